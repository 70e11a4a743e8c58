"""Converts a user's NumPy arrays, tensors and data frames to ``Rows``, and refuses those that are no valid data."""

from typing import Any

import numpy as np
from scipy.sparse import issparse

from fedwireless.core.errors import DataError
from fedwireless.data import fields, sparse
from fedwireless.data.dataset import Rows, Target
from fedwireless.data.labels import tidy

_NUMBER_KINDS = "biuf"  # NumPy's kinds of dtype for booleans, integers, unsigned integers and floats.


def as_array(value: Any) -> np.ndarray:
    """Convert an array, a tensor or a list to a NumPy array of the same number type, without a copy if possible."""
    if hasattr(value, "toarray") or getattr(value, "is_sparse", False):
        raise DataError(
            "Only features can be sparse, as one SciPy matrix. Convert them to that, or make the data dense."
        )
    if hasattr(value, "detach"):
        tensor = value.detach().cpu()
        if str(tensor.dtype) == "torch.bfloat16":  # NumPy has no such type.
            tensor = tensor.float()
        return tensor.numpy()
    try:
        return np.asarray(value)
    except (ValueError, TypeError, RuntimeError):
        raise DataError("The data does not form one array. Pad or resize its samples to one shape.") from None


def checked_rows(x: Any, y: Any, part: str, target: Target) -> Rows:
    """Check features and labels, and return them as Rows.

    Args:
        x: The features of n samples: an array, a SciPy sparse matrix, or a dict or a tuple of arrays.
        y: One label for each sample; or targets of shape (n, ...), with several numbers for each; or None.
        part: The name of these samples in messages, such as "training" or "test".
        target: What the model needs from the labels.
    """
    features = _checked_sparse_features(x, part) if issparse(x) else _checked_features(as_samples(x), part)
    if y is None:
        return Rows(features)

    num_samples = features.shape[0]
    stored = as_array(y)
    is_numeric = stored.dtype.kind in _NUMBER_KINDS
    has_several_for_each = stored.ndim > 1 and len(stored) == num_samples and stored.size > num_samples
    if is_numeric and has_several_for_each:
        _check_finite(stored, f"{part} target")
        return Rows(features, targets=stored)
    labels = _checked_labels(stored, num_samples, part, target)
    return Rows(features, labels, targets=stored if is_numeric else None)


def as_samples(x: Any) -> np.ndarray:
    """Convert features to one NumPy array. A dict or a tuple of inputs becomes a structured array."""
    inputs = fields.named_inputs(x)
    if inputs is None:
        return as_array(x)
    return fields.pack({name: as_array(values) for name, values in inputs.items()})


def check_alike(train: Rows, test: Rows) -> None:
    """Refuse test rows whose features or labels have another form than those of the training rows."""
    if issparse(train.x) != issparse(test.x):
        raise DataError("The training and test samples must both be sparse, or both dense. Convert one of them.")
    if fields.has_fields(train.x) and fields.layout_of(train.x) != fields.layout_of(test.x):
        raise DataError(f"A test sample has the inputs {test.x.dtype}, but a training sample has {train.x.dtype}.")
    if _target_shape(train) != _target_shape(test):
        raise DataError(
            f"A test target has shape {_target_shape(test)}, but a training target has {_target_shape(train)}."
        )
    if train.x.shape[1:] != test.x.shape[1:]:
        raise DataError(f"A test sample has shape {test.x.shape[1:]}, but a training sample has {train.x.shape[1:]}.")
    if _label_kind(train) != _label_kind(test):
        raise DataError("The training and test labels must both be numbers, or both words.")


def _target_shape(rows: Rows) -> tuple[int, ...]:
    """Return the shape of one sample's target. It is () for a single label, and for none."""
    if rows.labels is None and rows.targets is not None:
        return rows.targets.shape[1:]
    return ()


def _label_kind(rows: Rows) -> str:
    if rows.labels is None:
        return "none"
    return "words" if rows.labels.dtype.kind == "U" else "numbers"


def _checked_sparse_features(x: Any, part: str) -> Any:
    if x.dtype.kind not in _NUMBER_KINDS or not np.isfinite(x.tocoo().data).all() or 0 in x.shape:
        raise DataError(f"The {part} samples must be finite real numbers, with at least one row and one column.")
    return sparse.canonical(x, f"The matrix of {part} samples")


def _checked_features(x: np.ndarray, part: str) -> np.ndarray:
    """Return ``x`` as a contiguous array of finite numbers with at least two axes, or as it is if it is structured."""
    if not x.ndim or not x.size:
        raise DataError(f"The {part} samples have shape {x.shape}, and so no rows of data.")
    if fields.has_fields(x):
        for name in x.dtype.names or ():
            _check_finite(x[name], f"input '{name}' of the {part} sample")
        return x
    if x.dtype.kind == "O" and all(isinstance(value, int | float) for value in x.flat):
        x = x.astype(float)  # A data frame whose columns have several number types gives an array of objects.
    if x.dtype.kind not in _NUMBER_KINDS:
        raise DataError(f"The {part} samples must be real numbers of one shape, not {x.dtype}. Encode or pad them.")
    if x.ndim == 1:
        x = x[:, None]
    dtype = np.uint8 if x.dtype == bool else x.dtype.newbyteorder("=")  # "=" is this machine's byte order.
    x = np.ascontiguousarray(x, dtype)
    _check_finite(x, f"{part} sample")
    return x


def _checked_labels(y: np.ndarray, count: int, part: str, target: Target) -> np.ndarray:
    """Return ``y`` as strings, int64 or float64, shape (count,). Strings are refused for regression."""
    if y.shape not in ((count,), (count, 1)):
        raise DataError(
            f"The {part} labels have shape {y.shape}, but need one entry for each of {count:,} samples. The order is "
            "data=(x, y) or data=(x, y, x_test, y_test)."
        )
    y = y.ravel()
    if y.dtype.kind in "OT":  # Python objects, or strings of variable length.
        is_word = [isinstance(label, str) for label in y]
        if any(is_word) and not all(is_word):
            raise DataError(f"The {part} labels mix words with numbers or missing values. Mend them.")
        y = as_array(y.tolist())
    if y.dtype.kind in "SU" and target != "value":
        return y.astype(str)
    if y.dtype.kind not in _NUMBER_KINDS:
        raise DataError(f"The {part} labels must be numbers{'' if target == 'value' else ' or words'}, not {y.dtype}.")
    _check_finite(y, f"{part} label")
    return tidy(y)


def _check_finite(values: np.ndarray, what: str) -> None:
    """Refuse NaN and infinity, and name the first row that has one. Either would show in the extremes."""
    if values.dtype.kind == "f" and not np.isfinite([values.min(), values.max()]).all():
        row = next(index for index, value in enumerate(values) if not np.isfinite(value).all())
        raise DataError(f"The {what} at index {row} is NaN or infinite. Fill it in or remove it.")
