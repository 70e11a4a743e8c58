"""The training data as the kernels see it, and their vector arithmetic."""

import math
from typing import Any, NamedTuple

import numpy as np
from numba import types
from scipy.sparse import issparse

from fedwireless.fast.kernels.lanes import WIDTH, constant, lane_sum, load, multiply_add
from fedwireless.learning.kernels.jit import by_types, compiled
from fedwireless.learning.task import Penalty


class SparseRows(NamedTuple):
    """A CSR matrix. Row i has ``values`` at the rising ``places`` from ``starts[i]`` to ``starts[i + 1]``."""

    starts: np.ndarray
    places: np.ndarray
    values: np.ndarray
    shape: tuple[int, int]


def as_rows(x: Any) -> np.ndarray | SparseRows:
    """An array or a CSR array, as the kernels take it."""
    if not issparse(x):
        return x
    x.sort_indices()
    return SparseRows(x.indptr.astype(np.uint64), x.indices.astype(np.uint32), x.data, x.shape)


class Samples(NamedTuple):
    """n samples with d features and C outputs. UE k holds samples ``offsets[k]`` to ``offsets[k + 1]``.

    Attributes:
        x: The distinct feature vectors, shape (distinct, d). UEs that share a sample do not copy it.
        rows: Each sample's row of ``x``, shape (n,).
        y: Targets, shape (n, C).
        loss: A constant of :mod:`losses`.
    """

    x: np.ndarray | SparseRows
    rows: np.ndarray
    y: np.ndarray
    offsets: np.ndarray
    loss: int


@by_types
def dot(a: Any, i: int, b: Any, k: int) -> Any:
    """a[i]·b[k]; a may be sparse, and then b too. Rows go by index, since making a view costs as much as the sum."""
    if isinstance(a, types.Array):
        return _dense_dot
    return _mixed_dot if isinstance(b, types.Array) else _sparse_dot


def _dense_dot(a: Any, i: int, b: Any, k: int) -> float:
    size, sums = a.shape[1], constant(a, 0)
    whole = size - size % WIDTH
    for j in range(0, whole, WIDTH):
        sums = multiply_add(load(a, i * size + j), load(b, k * size + j), sums)
    total = lane_sum(sums)
    for j in range(whole, size):
        total += a[i, j] * b[k, j]
    return total


def _mixed_dot(a: Any, i: int, b: Any, k: int) -> float:
    total = 0.0
    for entry in range(a.starts[i], a.starts[i + 1]):
        total += a.values[entry] * b[k, a.places[entry]]
    return total


def _sparse_dot(a: Any, i: int, b: Any, k: int) -> float:
    total, left, right = 0.0, a.starts[i], b.starts[k]
    while left < a.starts[i + 1] and right < b.starts[k + 1]:
        left_place, right_place = a.places[left], b.places[right]
        if left_place == right_place:
            total += a.values[left] * b.values[right]
        left += np.uint64(left_place <= right_place)
        right += np.uint64(right_place <= left_place)
    return total


@by_types
def add(a: Any, i: int, factor: float, b: Any, k: int) -> Any:
    """a[i] += factor·b[k]; b may be sparse."""
    return _dense_add if isinstance(b, types.Array) else _sparse_add


def _dense_add(a: Any, i: int, factor: float, b: Any, k: int) -> None:
    if factor != 0:
        for j in range(a.shape[1]):
            a[i, j] += factor * b[k, j]


def _sparse_add(a: Any, i: int, factor: float, b: Any, k: int) -> None:
    if factor != 0:
        for entry in range(b.starts[k], b.starts[k + 1]):
            a[i, b.places[entry]] += factor * b.values[entry]


@compiled
def copy(a: np.ndarray, b: np.ndarray) -> None:
    """a[:] = b, without the checks for overlap that make Numba's own assignment slow."""
    for i in range(a.shape[0]):
        for j in range(a.shape[1]):
            a[i, j] = b[i, j]


@compiled
def penalty_slope(penalty: Penalty, w: float) -> float:
    """The derivative of ξ·r in one weight. At 0 it takes the subgradient 0."""
    sparse = max(penalty.l1 - penalty.concavity * abs(w), 0.0)
    return penalty.l2 * w + (math.copysign(sparse, w) if w != 0 else 0.0)
