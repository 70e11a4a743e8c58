"""The training data in the form that the kernels take, and arithmetic on dense or sparse rows."""

import math
from typing import Any, NamedTuple

import numpy as np
from numba import types
from scipy.sparse import issparse

from fedwireless.fast.kernels.lanes import WIDTH, constant, lane_sum, load, multiply_add
from fedwireless.learning.kernels.jit import by_types, compiled
from fedwireless.learning.task import Penalty


class SparseRows(NamedTuple):
    """A CSR matrix that a kernel can take.

    Attributes:
        starts: Row i has the entries from ``starts[i]`` up to ``starts[i + 1]``.
        columns: The column of each entry. They ascend within a row.
        values: The value of each entry.
    """

    starts: np.ndarray
    columns: np.ndarray
    values: np.ndarray
    shape: tuple[int, int]


def as_kernel_rows(x: Any) -> np.ndarray | SparseRows:
    """Wrap a CSR array as :class:`SparseRows`, after sorting its indices in place. A dense array stays as it is."""
    if not issparse(x):
        return x
    x.sort_indices()
    return SparseRows(x.indptr.astype(np.uint64), x.indices.astype(np.uint32), x.data, x.shape)


class KernelSamples(NamedTuple):
    """The n training samples, with d features and C outputs. It is ``linear_solver.Samples`` without SciPy's types.

    Attributes:
        x: The distinct feature vectors, shape (distinct, d). UEs that share a sample do not copy it.
        rows: Each sample's row of ``x``, shape (n,).
        y: Targets, shape (n, C).
        offsets: UE k holds the samples from ``offsets[k]`` up to ``offsets[k + 1]``.
        loss: The number of the loss, from ``learning/kernels/linear_constants.py``.
    """

    x: np.ndarray | SparseRows
    rows: np.ndarray
    y: np.ndarray
    offsets: np.ndarray
    loss: int


@by_types
def dot(a: Any, i: int, b: Any, k: int) -> Any:
    """Return the dot product of the rows a[i] and b[k]. ``a`` may be sparse, and if it is, so may ``b``.

    Rows are given by index, because making a view of one costs as much as the sum.
    """
    if isinstance(a, types.Array):
        return _dense_dot
    return _mixed_dot if isinstance(b, types.Array) else _sparse_dot


def _dense_dot(a: Any, i: int, b: Any, k: int) -> float:
    size = a.shape[1]
    sums = constant(a, 0)
    whole = size - size % WIDTH  # So many columns fill whole vectors.
    for j in range(0, whole, WIDTH):
        sums = multiply_add(load(a, i * size + j), load(b, k * size + j), sums)
    total = lane_sum(sums)
    for j in range(whole, size):
        total += a[i, j] * b[k, j]
    return total


def _mixed_dot(a: Any, i: int, b: Any, k: int) -> float:
    total = 0.0
    for entry in range(a.starts[i], a.starts[i + 1]):
        total += a.values[entry] * b[k, a.columns[entry]]
    return total


def _sparse_dot(a: Any, i: int, b: Any, k: int) -> float:
    total = 0.0
    left = a.starts[i]
    right = b.starts[k]
    while left < a.starts[i + 1] and right < b.starts[k + 1]:
        left_column, right_column = a.columns[left], b.columns[right]
        if left_column == right_column:
            total += a.values[left] * b.values[right]
        # Advance in the row that is behind, or in both. An `if` would be slower, as its outcome is unpredictable.
        left += np.uint64(left_column <= right_column)
        right += np.uint64(right_column <= left_column)
    return total


@by_types
def add(a: Any, i: int, factor: float, b: Any, k: int) -> Any:
    """Add ``factor`` times the row b[k] to the row a[i]. ``b`` may be sparse."""
    return _dense_add if isinstance(b, types.Array) else _sparse_add


def _dense_add(a: Any, i: int, factor: float, b: Any, k: int) -> None:
    if factor != 0:
        for j in range(a.shape[1]):
            a[i, j] += factor * b[k, j]


def _sparse_add(a: Any, i: int, factor: float, b: Any, k: int) -> None:
    if factor != 0:
        for entry in range(b.starts[k], b.starts[k + 1]):
            a[i, b.columns[entry]] += factor * b.values[entry]


@compiled
def copy(a: np.ndarray, b: np.ndarray) -> None:
    """Copy the matrix ``b`` into ``a``, without the checks for overlap that make Numba's own assignment slow."""
    for i in range(a.shape[0]):
        for j in range(a.shape[1]):
            a[i, j] = b[i, j]


@compiled
def penalty_slope(penalty: Penalty, w: float) -> float:
    """Return the derivative of the penalty ξ·r in one weight. At 0 it takes the subgradient 0."""
    l1_slope = max(penalty.l1 - penalty.concavity * abs(w), 0.0)
    return penalty.l2 * w + (math.copysign(l1_slope, w) if w != 0 else 0.0)
