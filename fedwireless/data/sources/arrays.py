"""Samples that are in memory already: NumPy arrays, tensors and data frames."""

from typing import Any

import numpy as np
from scipy.sparse import issparse

from fedwireless.core.errors import DataError
from fedwireless.data import fields, sparse
from fedwireless.data.dataset import Rows, Target
from fedwireless.data.labels import tidy


def as_array(value: Any) -> np.ndarray:
    """``value`` in its own number type, and without a copy where that is possible."""
    if hasattr(value, "toarray") or getattr(value, "is_sparse", False):
        raise DataError(
            "Only features can be sparse, as one SciPy matrix. Convert them to that, or make the data dense."
        )
    if hasattr(value, "detach"):
        tensor = value.detach().cpu()
        return (tensor.float() if str(tensor.dtype) == "torch.bfloat16" else tensor).numpy()
    try:
        return np.asarray(value)
    except (ValueError, TypeError, RuntimeError):
        raise DataError("The data does not form one array. Pad or resize its samples to one shape.") from None


def checked_rows(x: Any, y: Any, part: str, target: Target) -> Rows:
    """Features ``x`` and any labels ``y`` of the training or test ``part``."""
    features = _sparse_features(x, part) if issparse(x) else _features(as_samples(x), part)
    if y is None:
        return Rows(features)
    stored, count = as_array(y), features.shape[0]
    if stored.ndim > 1 and len(stored) == count < stored.size and stored.dtype.kind in "biuf":
        _check_finite(stored, f"{part} target")
        return Rows(features, targets=stored)
    labels = _labels(stored, count, part, target)
    return Rows(features, labels, targets=stored if stored.dtype.kind in "biuf" else None)


def as_samples(x: Any) -> np.ndarray:
    """An array, which has fields if ``x`` is a dict or a tuple of inputs."""
    inputs = fields.named_inputs(x)
    return as_array(x) if inputs is None else fields.pack({name: as_array(own) for name, own in inputs.items()})


def check_alike(train: Rows, test: Rows) -> None:
    if issparse(train.x) != issparse(test.x):
        raise DataError("The training and test samples must both be sparse, or both dense. Convert one of them.")
    if fields.has_fields(train.x) and fields.layout_of(train.x) != fields.layout_of(test.x):
        raise DataError(f"A test sample has the inputs {test.x.dtype}, but a training sample has {train.x.dtype}.")
    shapes = [
        rows.targets.shape[1:] if rows.labels is None and rows.targets is not None else () for rows in (train, test)
    ]
    if shapes[0] != shapes[1]:
        raise DataError(f"A test target has shape {shapes[1]}, but a training target has {shapes[0]}.")
    if train.x.shape[1:] != test.x.shape[1:]:
        raise DataError(f"A test sample has shape {test.x.shape[1:]}, but a training sample has {train.x.shape[1:]}.")
    if len({None if rows.labels is None else rows.labels.dtype.kind == "U" for rows in (train, test)}) > 1:
        raise DataError("The training and test labels must both be numbers, or both words.")


def _sparse_features(x: Any, part: str) -> Any:
    if x.dtype.kind not in "biuf" or not np.isfinite(x.tocoo().data).all() or not min(x.shape):
        raise DataError(f"The {part} samples must be finite real numbers, with at least one row and one column.")
    return sparse.canonical(x, f"The matrix of {part} samples")


def _features(x: np.ndarray, part: str) -> np.ndarray:
    if not x.ndim or not x.size:
        raise DataError(f"The {part} samples have shape {x.shape}, and so no rows of data.")
    if fields.has_fields(x):
        for name in x.dtype.names or ():
            _check_finite(x[name], f"input '{name}' of the {part} sample")
        return x
    if x.dtype.kind == "O" and all(isinstance(value, int | float) for value in x.flat):
        x = x.astype(float)  # A frame with columns of several types.
    if x.dtype.kind not in "biuf":
        raise DataError(f"The {part} samples must be real numbers of one shape, not {x.dtype}. Encode or pad them.")
    x = x[:, None] if x.ndim == 1 else x
    x = np.ascontiguousarray(x, np.uint8 if x.dtype == bool else x.dtype.newbyteorder("="))
    _check_finite(x, f"{part} sample")
    return x


def _labels(y: np.ndarray, count: int, part: str, target: Target) -> np.ndarray:
    if y.shape not in ((count,), (count, 1)):
        raise DataError(
            f"The {part} labels have shape {y.shape}, but need one entry for each of {count:,} samples. The order is "
            "data=(x, y) or data=(x, y, x_test, y_test)."
        )
    y = y.ravel()
    if y.dtype.kind in "OT":
        if len({isinstance(label, str) for label in y}) > 1:
            raise DataError(f"The {part} labels mix words with numbers or missing values. Mend them.")
        y = as_array(y.tolist())
    if y.dtype.kind in "SU" and target != "value":
        return y.astype(str)
    if y.dtype.kind not in "biuf":
        raise DataError(f"The {part} labels must be numbers{'' if target == 'value' else ' or words'}, not {y.dtype}.")
    _check_finite(y, f"{part} label")
    return tidy(y)


def _check_finite(values: np.ndarray, what: str) -> None:
    if values.dtype.kind == "f" and not np.isfinite([values.min(), values.max()]).all():
        row = next(index for index, value in enumerate(values) if not np.isfinite(value).all())
        raise DataError(f"The {what} at index {row} is NaN or infinite. Fill it in or remove it.")
