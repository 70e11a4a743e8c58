"""The values between layers: flat float32 arrays in the order (sample, row, column, channel).

Each has ``WIDTH`` spare zeros at its end, so that a vector may reach past the last entry.
"""

import numpy as np

from fedwireless.fast.kernels.lanes import WIDTH, constant, if_greater, load, store
from fedwireless.learning.kernels.jit import compiled

Index = int | np.int64
"""A constant is passed as np.int64, or Numba would compile the callee again for that value."""

Shape = tuple[int, int, int, int]
"""Samples, rows, columns and channels."""


@compiled
def size_of(shape: Shape) -> int:
    return shape[0] * shape[1] * shape[2] * shape[3]


@compiled
def zeros(shape: Shape) -> np.ndarray:
    return np.zeros(size_of(shape) + WIDTH, np.float32)


@compiled
def unwritten(size: int) -> np.ndarray:
    values = np.empty(size + WIDTH, np.float32)
    store(values, len(values) - WIDTH, constant(values, 0))
    return values


@compiled
def framed(x: np.ndarray, shape: Shape, border: int) -> np.ndarray:
    """``x`` with a border of zeros; a negative border cuts."""
    if not border:
        return x
    samples, height, width, channels = shape
    rows, columns, cut = height + 2 * border, width + 2 * border, max(-border, 0)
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
    result = unwritten(count * rows * columns)
    for first in range(0, count * rows * columns, rows * columns):
        for i in range(rows):
            for j in range(columns):
                result[np.uint64(first + j * rows + i)] = source[np.uint64(first + i * columns + j)]
    return result


@compiled
def rectify(x: np.ndarray) -> None:
    zero = constant(x, 0)
    for j in range(0, len(x) - WIDTH, WIDTH):
        store(x, j, if_greater(zero, load(x, j), zero, load(x, j)))


@compiled
def keep_where_positive(slopes: np.ndarray, result: np.ndarray) -> None:
    """The backward pass of ReLU."""
    zero = constant(slopes, 0)
    for j in range(0, len(slopes) - WIDTH, WIDTH):
        store(slopes, j, if_greater(load(result, j), zero, load(slopes, j), zero))
