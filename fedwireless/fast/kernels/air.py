"""Compiled rounds of FedAvg over the air, where the AP receives only a noisy sum of the updates.

The plain form is ``sum_over_the_air``, in ``learning/algorithms/``.
"""

import math

import numpy as np

from fedwireless.fast.kernels.samples import KernelSamples, add, dot
from fedwireless.fast.kernels.sgd import train_each
from fedwireless.learning.kernels.jit import compiled
from fedwireless.learning.task import LocalSgd, Penalty

# The rows of the array `sums`.
_TRUE_SUM, _ERROR, _IMAGINARY_ERROR = range(3)


@compiled
def over_the_air_rounds(
    data: KernelSamples,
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
    """Run FedAvg over the air on ``weights``, in place, for an aggregation in each row of ``ues`` and ``decoded``.

    Args:
        gains, imaginary_gains: The real and the imaginary part of the gain with which each update arrives, in the
            shape of ``ues``. A perfect gain is 1.
        noise: The standard deviation of each round's noise, over the root mean square of its largest weighted update.
        normals: A row of standard normal draws for each round in which a UE is heard.
        errors: Two running totals, to which the squared lengths of the error and of the true sum are added.

    Returns:
        The mean square of each weighted update, over the largest of its round, in the shape of ``ues``. It is 1 for a
        UE that was not heard.
    """
    relative_power = np.ones(ues.shape)
    flat_weights = weights.reshape(1, -1)
    sums = np.empty((3, weights.size))
    normals_used = 0
    for row in range(len(ues)):
        slots = np.flatnonzero(decoded[row])
        if len(slots) == 0:
            continue
        heard = ues[row][slots]
        sizes = data.offsets[heard + 1] - data.offsets[heard]
        shares = sizes / sizes.sum()
        no_corrections = np.empty((0, *weights.shape))
        models = train_each(data, heard, key, aggregation + row, sgd, penalty, weights, no_corrections)

        updates = models.reshape(len(heard), -1)
        squares = np.empty(len(heard))
        sums.fill(0.0)
        for k, slot in enumerate(slots):
            add(updates, k, -1.0, flat_weights, 0)  # The local model becomes an update.
            squares[k] = shares[k] ** 2 * dot(updates, k, updates, k) / weights.size
            add(sums, _TRUE_SUM, shares[k], updates, k)
            add(sums, _ERROR, shares[k] * (gains[row, slot] - 1), updates, k)
            if imaginary_gains[row, slot]:
                add(sums, _IMAGINARY_ERROR, shares[k] * imaginary_gains[row, slot], updates, k)
        # Two weights travel as one complex symbol, which an imaginary gain turns by a right angle.
        for j in range(0, weights.size - 1, 2):
            sums[_ERROR, j] -= sums[_IMAGINARY_ERROR, j + 1]
            sums[_ERROR, j + 1] += sums[_IMAGINARY_ERROR, j]

        largest = squares.max()
        for k, slot in enumerate(slots):
            relative_power[row, slot] = squares[k] / largest if largest else 0.0
        add(sums, _ERROR, math.sqrt(largest) * noise[row], normals, normals_used)
        normals_used += 1
        errors[0] += dot(sums, _ERROR, sums, _ERROR)
        errors[1] += dot(sums, _TRUE_SUM, sums, _TRUE_SUM)
        add(flat_weights, 0, 1.0, sums, _TRUE_SUM)
        add(flat_weights, 0, 1.0, sums, _ERROR)
    return relative_power
