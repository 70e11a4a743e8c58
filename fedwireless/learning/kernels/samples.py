"""The training data as the kernels see it, and their vector arithmetic."""

import math
from typing import NamedTuple

import numpy as np

from fedwireless.learning.kernels.jit import compiled
from fedwireless.learning.kernels.lanes import WIDTH, constant, lane_sum, load, multiply_add
from fedwireless.learning.task import Penalty


class Samples(NamedTuple):
    """n samples with d features and C outputs. UE k holds samples ``offsets[k]`` to ``offsets[k + 1]``.

    Attributes:
        x: The distinct feature vectors, shape (distinct, d). UEs that share a sample do not copy it.
        rows: Each sample's row of ``x``, shape (n,).
        y: Targets, shape (n, C).
        loss: A constant of :mod:`losses`.
    """

    x: np.ndarray
    rows: np.ndarray
    y: np.ndarray
    offsets: np.ndarray
    loss: int


@compiled
def dot(a: np.ndarray, i: int, b: np.ndarray, k: int) -> float:
    """a[i]·b[k]. Rows go by index, since making a view costs as much as the sum."""
    size, sums = a.shape[1], constant(a, 0)
    whole = size - size % WIDTH
    for j in range(0, whole, WIDTH):
        sums = multiply_add(load(a, i * size + j), load(b, k * size + j), sums)
    total = lane_sum(sums)
    for j in range(whole, size):
        total += a[i, j] * b[k, j]
    return total


@compiled
def add(a: np.ndarray, i: int, factor: float, b: np.ndarray, k: int) -> None:
    """a[i] += factor·b[k]."""
    if factor != 0:
        for j in range(a.shape[1]):
            a[i, j] += factor * b[k, j]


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
