"""Samples with several inputs. They are kept as one structured array, with a field for each input.

The inputs of a tuple have the names "0", "1" and so on.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from fedwireless.core.errors import DataError


def named_inputs(value: Any) -> dict[str, Any] | None:
    """The inputs by name, if ``value`` is a dict of them, or a tuple of arrays."""
    if isinstance(value, Mapping):
        return {str(name): item for name, item in value.items()}
    if isinstance(value, tuple) and len(value) > 1 and any(getattr(item, "ndim", 0) for item in value):
        return {str(number): item for number, item in enumerate(value)}
    return None


def packed(inputs: Mapping[str, np.ndarray]) -> np.ndarray:
    """One array from those of each input, which have a row for each sample."""
    lengths = {name: len(array) if array.ndim else 0 for name, array in inputs.items()}
    if len(set(lengths.values())) != 1:
        raise DataError(f"The inputs must each have a row for every sample, but they have {lengths}.")
    for name, array in inputs.items():
        if array.dtype.kind not in "biuf":
            raise DataError(f"The input '{name}' must be numbers, not {array.dtype}. Encode it, or leave it out.")
    samples = np.empty(max(lengths.values()), [(name, own.dtype, own.shape[1:]) for name, own in inputs.items()])
    for name, array in inputs.items():
        samples[name] = array
    return samples


def has_fields(x: Any) -> bool:
    return bool(x.dtype.names)


def layout_of(x: np.ndarray) -> list[Any]:
    """The fields as JSON, from which :func:`zeros` makes such samples again."""
    return [[name, x[name].dtype.str, x[name].shape[1:]] for name in x.dtype.names or ()]


def zeros(count: int, layout: list[Any]) -> np.ndarray:
    return np.zeros(count, [(name, kind, tuple(shape)) for name, kind, shape in layout])
