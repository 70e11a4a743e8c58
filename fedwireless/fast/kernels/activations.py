"""Makes and changes the values between a network's layers, and applies ReLU to them.

The values are flat float32 arrays in the order (sample, row, column, channel). Each array has ``WIDTH`` spare zeros at
its end, so that a SIMD vector may reach past the last entry.

The kernels of networks cast indices to ``np.uint64``, which spares Numba's test for a negative index.
"""

import numpy as np

from fedwireless.fast.kernels.lanes import WIDTH, constant, if_greater, load, store
from fedwireless.learning.kernels.jit import compiled

Index = int | np.int64
"""An integer argument. Pass a constant as np.int64, or Numba compiles the callee again for that value."""

Shape = tuple[int, int, int, int]
"""Samples, rows, columns and channels."""


@compiled
def size_of(shape: Shape) -> int:
    """Return the number of values in ``shape``, without the spare ones."""
    return shape[0] * shape[1] * shape[2] * shape[3]


@compiled
def zeros(shape: Shape) -> np.ndarray:
    """Allocate values of ``shape`` that are all 0."""
    return np.zeros(size_of(shape) + WIDTH, np.float32)


@compiled
def unwritten(size: int) -> np.ndarray:
    """Allocate ``size`` values that are not initialised, followed by the spare zeros."""
    values = np.empty(size + WIDTH, np.float32)
    store(values, len(values) - WIDTH, constant(values, 0))
    return values


@compiled
def framed(x: np.ndarray, shape: Shape, border: int) -> np.ndarray:
    """Pad each image with ``border`` zeros on every side. A negative border crops the images instead."""
    if not border:
        return x
    samples, height, width, channels = shape
    rows = height + 2 * border
    columns = width + 2 * border
    cut = max(-border, 0)
    size = samples * rows * columns * channels
    result = np.zeros(size + WIDTH, np.float32) if border > 0 else unwritten(size)
    for sample in range(samples):
        for row in range(cut, height - cut):
            source = np.uint64(((sample * height + row) * width + cut) * channels)
            target = np.uint64(((sample * rows + row + border) * columns + cut + border) * channels)
            for j in range(np.uint64((width - 2 * cut) * channels)):
                result[target + j] = x[source + j]
    return result


@compiled
def transposed(source: np.ndarray, count: int, rows: int, columns: int) -> np.ndarray:
    """Transpose each of ``count`` matrices of shape (rows, columns), in a new array."""
    result = unwritten(count * rows * columns)
    for first in range(0, count * rows * columns, rows * columns):
        for i in range(rows):
            for j in range(columns):
                result[np.uint64(first + j * rows + i)] = source[np.uint64(first + i * columns + j)]
    return result


@compiled
def rectify(x: np.ndarray) -> None:
    """Apply ReLU in place."""
    zero = constant(x, 0)
    for j in range(0, len(x) - WIDTH, WIDTH):
        store(x, j, if_greater(zero, load(x, j), zero, load(x, j)))


@compiled
def keep_where_positive(gradient: np.ndarray, output: np.ndarray) -> None:
    """Run the backward pass of ReLU in place: set ``gradient`` to 0 wherever the ``output`` is not positive."""
    zero = constant(gradient, 0)
    for j in range(0, len(gradient) - WIDTH, WIDTH):
        store(gradient, j, if_greater(load(output, j), zero, load(gradient, j), zero))
