"""Samples with several inputs. They are kept as one NumPy structured array, with a field for each input.

The inputs of a dict keep their keys as names, and those of a tuple are named "0", "1" and so on.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from fedwireless.core.errors import DataError


def named_inputs(value: Any) -> dict[str, Any] | None:
    """Return the inputs by name if ``value`` is a dict of inputs or a tuple of arrays, and otherwise None."""
    if isinstance(value, Mapping):
        return {str(name): item for name, item in value.items()}
    # A tuple of plain numbers is one input.
    if isinstance(value, tuple) and len(value) > 1 and any(getattr(item, "ndim", 0) for item in value):
        return {str(number): item for number, item in enumerate(value)}
    return None


def pack(inputs: Mapping[str, np.ndarray]) -> np.ndarray:
    """Join inputs of shape (n, ...) into one structured array of shape (n,)."""
    lengths = {name: len(array) if array.ndim else 0 for name, array in inputs.items()}
    if len(set(lengths.values())) != 1:
        raise DataError(f"The inputs must each have a row for every sample, but they have {lengths}.")
    for name, array in inputs.items():
        if array.dtype.kind not in "biuf":
            raise DataError(f"The input '{name}' must be numbers, not {array.dtype}. Encode it, or leave it out.")

    dtype = [(name, array.dtype, array.shape[1:]) for name, array in inputs.items()]
    samples = np.empty(max(lengths.values()), dtype)
    for name, array in inputs.items():
        samples[name] = array
    return samples


def has_fields(x: Any) -> bool:
    """Whether the samples ``x`` have several inputs, and so are a structured array."""
    return bool(x.dtype.names)


def layout_of(x: np.ndarray) -> list[Any]:
    """List the name, the number type and the shape of each input, in a form that JSON can store."""
    return [[name, x[name].dtype.str, x[name].shape[1:]] for name in x.dtype.names or ()]


def zeros(count: int, layout: list[Any]) -> np.ndarray:
    """Make ``count`` samples of zeros, with the inputs that :func:`layout_of` listed."""
    return np.zeros(count, [(name, dtype, tuple(shape)) for name, dtype, shape in layout])
