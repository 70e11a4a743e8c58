"""Plain FedAvg over the air. ``Intake.sum_over_the_air`` is the definition."""

import math

import numpy as np

from fedwireless.fast.kernels.samples import Samples, add, dot
from fedwireless.fast.kernels.sgd import train_each
from fedwireless.learning.kernels.jit import compiled
from fedwireless.learning.task import LocalSgd, Penalty


@compiled
def summed_rounds(
    data: Samples,
    ues: np.ndarray,
    decoded: np.ndarray,
    key: int,
    aggregation: int,
    sgd: LocalSgd,
    penalty: Penalty,
    weights: np.ndarray,
    gains: np.ndarray,
    imaginary_gains: np.ndarray,
    noise: np.ndarray,
    normals: np.ndarray,
    errors: np.ndarray,
) -> np.ndarray:
    """An aggregation for each row of ``ues``. Returns each update's mean square over the largest of its round.

    Args:
        normals: A row of z for each round in which a UE is heard.
        errors: Gets the squared lengths of the error and of the true sum added.
    """
    loudness = np.ones(ues.shape)
    flat, sums, drawn = weights.reshape(1, -1), np.empty((3, weights.size)), 0
    for row in range(len(ues)):
        slots = np.flatnonzero(decoded[row])
        if len(slots) == 0:
            continue
        heard = ues[row][slots]
        sizes = data.offsets[heard + 1] - data.offsets[heard]
        shares, squares = sizes / sizes.sum(), np.empty(len(heard))
        models = train_each(data, heard, key, aggregation + row, sgd, penalty, weights, np.empty((0, *weights.shape)))
        updates = models.reshape(len(heard), -1)
        sums.fill(0.0)  # The true sum, its error, and what is yet to be turned by a right angle.
        for k, slot in enumerate(slots):
            add(updates, k, -1.0, flat, 0)
            squares[k] = shares[k] ** 2 * dot(updates, k, updates, k) / weights.size
            add(sums, 0, shares[k], updates, k)
            add(sums, 1, shares[k] * (gains[row, slot] - 1), updates, k)
            if imaginary_gains[row, slot]:
                add(sums, 2, shares[k] * imaginary_gains[row, slot], updates, k)
        for j in range(0, weights.size - 1, 2):
            sums[1, j] -= sums[2, j + 1]
            sums[1, j + 1] += sums[2, j]
        largest = squares.max()
        for k, slot in enumerate(slots):
            loudness[row, slot] = squares[k] / largest if largest else 0.0
        add(sums, 1, math.sqrt(largest) * noise[row], normals, drawn)
        drawn += 1
        errors[0] += dot(sums, 1, sums, 1)
        errors[1] += dot(sums, 0, sums, 0)
        add(flat, 0, 1.0, sums, 0)
        add(flat, 0, 1.0, sums, 1)
    return loudness
