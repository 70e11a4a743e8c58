"""Affine feature scaling, fitted on training data."""

from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from numpy.typing import DTypeLike
from scipy.sparse import issparse

from fedwireless.core.errors import DataError

Scale = Literal["auto", "none", "pixels", "standard", "global", "max_abs"]
"""The choices of ``data.scale``."""

_VALUES_PER_BLOCK = 2**17


@dataclass(frozen=True, eq=False)
class Scaler:
    """The map x → (x − shift) / scale. Call it on samples to scale them.

    Attributes:
        shift: What is subtracted: a float64 array that broadcasts to the shape of one sample.
        scale: What the difference is divided by: a float64 array that broadcasts likewise.
    """

    shift: np.ndarray
    scale: np.ndarray

    def __call__(self, x: Any, dtype: DTypeLike = np.float64) -> np.ndarray:
        """Return a scaled copy of ``x``, shape ``(n, *sample_shape)``. A CSR array stays sparse if the shift is 0."""
        if issparse(x) and not self.shift.any():
            matrix = x.copy()
            matrix.data /= np.broadcast_to(self.scale, x.shape[1:])[x.indices]
            return matrix.astype(dtype, copy=False)
        x = x.toarray() if issparse(x) else np.asarray(x)
        # The cast to dtype comes last, since float32 would lose small differences between large raw values.
        scaled = x.astype(np.result_type(x.dtype, dtype), order="C")
        scaled -= self.shift
        scaled /= self.scale
        return scaled.astype(dtype, copy=False)

    def after_undoing(self, coding: "Scaler") -> "Scaler":
        """Return the scaler that gives the same result from ``coding(x)`` as this one does from ``x``."""
        return Scaler((self.shift - coding.shift) / coding.scale, self.scale / coding.scale)


def fit_scaler(x: np.ndarray, mode: Scale) -> Scaler:
    """Fit a scaler on the samples ``x``, of shape (n, *sample_shape). ``mode`` is any choice but ``auto``."""
    with np.errstate(over="ignore", invalid="ignore"):
        shift, scale = _shift_and_scale(x, mode)
        shift = np.asarray(shift, np.float64)
        scale = np.asarray(scale, np.float64)
    if not (np.isfinite(shift).all() and np.isfinite(scale).all()):
        raise DataError(f"The features are too large for data.scale={mode}. Use data.scale=max_abs.")
    # A constant feature can have a scale of 0, and is then not divided.
    return Scaler(shift, np.where(scale > 0, scale, 1.0))


def _shift_and_scale(x: Any, mode: Scale) -> tuple[np.ndarray | float, np.ndarray | float]:
    if mode == "standard":
        return _mean_and_deviation(x, axis=0)
    if mode == "global":
        return _mean_and_deviation(x, axis=None)
    if mode == "max_abs":
        return 0.0, _largest_magnitudes(x)
    if mode == "pixels":
        return 0.0, 255.0
    return 0.0, 1.0


def _largest_magnitudes(x: Any) -> np.ndarray:
    """Return the largest absolute value of each feature."""
    if issparse(x):
        largest = np.zeros(x.shape[1])
        np.maximum.at(largest, x.indices, np.abs(x.data))
        return largest
    return np.maximum(x.max(axis=0).astype(float), -x.min(axis=0).astype(float))


def _mean_and_deviation(x: np.ndarray, axis: int | None) -> tuple[np.ndarray, np.ndarray]:
    """Return the mean and the standard deviation of each feature (``axis=0``), or of all values (``axis=None``)."""
    lowest = x.min(axis=axis)
    highest = x.max(axis=axis)
    # A constant is its own mean. The rounding error of a computed mean would be scaled up to 1.
    mean = np.where(lowest == highest, lowest, x.mean(axis=axis, dtype=np.float64))

    # The squares are summed in blocks, so that images are never copied whole as floats.
    blocks = np.array_split(x, min(len(x), 1 + x.size // _VALUES_PER_BLOCK))
    squares = sum(np.square(np.subtract(block, mean, dtype=np.float64)).sum(axis=axis) for block in blocks)
    count = len(x) if axis == 0 else x.size
    return mean, np.sqrt(squares / count)
