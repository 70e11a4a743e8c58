"""Affine feature scaling, fitted on training data."""

from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from numpy.typing import DTypeLike
from scipy.sparse import issparse

from fedwireless.core.errors import DataError

Scale = Literal["auto", "none", "pixels", "standard", "global", "max_abs"]


@dataclass(frozen=True, eq=False)
class Scaler:
    """The map x → (x − shift) / scale. Both are float64 arrays that broadcast to one sample."""

    shift: np.ndarray
    scale: np.ndarray

    def __call__(self, x: Any, dtype: DTypeLike = np.float64) -> np.ndarray:
        """A scaled copy of ``x``. A CSR array stays one, unless there is a shift."""
        if issparse(x) and not self.shift.any():
            matrix = x.copy()
            matrix.data /= np.broadcast_to(self.scale, x.shape[1:])[x.indices]
            return matrix.astype(dtype, copy=False)
        # Narrowing comes last, since float32 would lose small differences between large raw values.
        x = x.toarray() if issparse(x) else np.asarray(x)
        scaled = x.astype(np.result_type(x.dtype, dtype), order="C")
        scaled -= self.shift
        scaled /= self.scale
        return scaled.astype(dtype, copy=False)

    def after_undoing(self, coding: "Scaler") -> "Scaler":
        """The scaler that gives the same result from ``coding(x)`` as this one does from ``x``."""
        return Scaler((self.shift - coding.shift) / coding.scale, self.scale / coding.scale)


def fit_scaler(x: np.ndarray, mode: Scale) -> Scaler:
    """The scaler of any mode but ``auto``, for samples ``x`` of shape (n, *sample_shape)."""
    with np.errstate(over="ignore", invalid="ignore"):
        shift, scale = (np.asarray(part, np.float64) for part in _fit(x, mode))
    if not (np.isfinite(shift).all() and np.isfinite(scale).all()):
        raise DataError(f"The features are too large for data.scale={mode}. Use data.scale=max_abs.")
    return Scaler(shift, np.where(scale > 0, scale, 1.0))


def _fit(x: Any, mode: Scale) -> tuple[np.ndarray | float, np.ndarray | float]:
    if mode == "standard":
        return _moments(x, axis=0)
    if mode == "global":
        return _moments(x, axis=None)
    if mode == "max_abs" and issparse(x):
        largest = np.zeros(x.shape[1])
        np.maximum.at(largest, x.indices, np.abs(x.data))
        return 0.0, largest
    if mode == "max_abs":
        return 0.0, np.maximum(x.max(axis=0).astype(float), -x.min(axis=0).astype(float))
    return 0.0, 255.0 if mode == "pixels" else 1.0


def _moments(x: np.ndarray, axis: int | None) -> tuple[np.ndarray, np.ndarray]:
    """Mean and standard deviation, in blocks, so that images are never copied whole as floats."""
    blocks = np.array_split(x, min(len(x), 1 + x.size // 2**17))
    low, high = x.min(axis=axis), x.max(axis=axis)
    # A constant's mean is taken as is: its rounding error would otherwise be scaled up to 1.
    mean = np.where(low == high, low, x.mean(axis=axis, dtype=np.float64))
    squares = sum(np.square(np.subtract(block, mean, dtype=np.float64)).sum(axis=axis) for block in blocks)
    return mean, np.sqrt(squares / (len(x) if axis == 0 else x.size))
