"""Plain FedAvg on sparse samples, with steps that cost only the values of a sample.

The penalty's gradient is taken at the broadcast model, so it is the same in every step. After s steps a local model is
therefore the broadcast one, less s·lr times that gradient, plus a change that is as sparse as the UE's samples.
"""

from typing import Any

import numpy as np

from fedwireless.fast.kernels import optimiser
from fedwireless.fast.kernels.samples import add, dot, penalty_slope
from fedwireless.learning.kernels import draws, losses
from fedwireless.learning.kernels.jit import compiled
from fedwireless.learning.task import LocalSgd, Penalty


@compiled
def applies(loss: int, sgd: LocalSgd) -> bool:
    return loss != losses.NEAREST_CENTRE and optimiser.is_bare(sgd) and not (sgd.prox or sgd.regularise_locally)


@compiled
def _train(
    data: Any,
    ue: int,
    key: int,
    sgd: LocalSgd,
    weights: np.ndarray,
    pull: np.ndarray,
    change: np.ndarray,
) -> int:
    """Fill the zeros of ``change``, and return the steps taken."""
    x, rows, y, offsets, loss = data
    batches = draws.batches(key, offsets[ue + 1] - offsets[ue], sgd.batch_size, sgd.steps, sgd.epochs)
    slopes = np.empty(batches.shape[1])
    for step in range(len(batches)):
        samples = offsets[ue] + batches[step][batches[step] >= 0]
        for c in range(len(weights)):
            for slot, i in enumerate(samples):
                score = dot(x, rows[i], weights, c) + dot(x, rows[i], change, c)
                slopes[slot] = losses.slope(loss, score - step * sgd.lr * dot(x, rows[i], pull, c), y[i, c])
            for slot, i in enumerate(samples):
                add(change, c, -sgd.lr * slopes[slot] / len(samples), x, rows[i])
    return len(batches)


@compiled
def _move(data: Any, ue: int, share: float, change: np.ndarray, total: np.ndarray) -> None:
    """Add ``share`` times the UE's ``change`` to ``total``, and leave zeros."""
    x = data.x
    for row in data.rows[data.offsets[ue] : data.offsets[ue + 1]]:
        for c in range(len(change)):
            for place in x.places[x.starts[row] : x.starts[row + 1]]:
                total[c, place] += share * change[c, place]
                change[c, place] = 0.0


@compiled
def average_rounds(
    data: Any,
    ues: np.ndarray,
    decoded: np.ndarray,
    key: int,
    aggregation: int,
    sgd: LocalSgd,
    penalty: Penalty,
    weights: np.ndarray,
) -> None:
    """As :func:`sgd.average_rounds`."""
    pull, change, total = np.empty_like(weights), np.zeros_like(weights), np.zeros_like(weights)
    for row in range(len(ues)):
        heard = ues[row][decoded[row]]
        if len(heard) == 0:
            continue
        for c in range(weights.shape[0]):
            for j in range(weights.shape[1]):
                pull[c, j] = penalty_slope(penalty, weights[c, j])
        sizes = data.offsets[heard + 1] - data.offsets[heard]
        shares, mean_steps = sizes / sizes.sum(), 0.0
        for slot, ue in enumerate(heard):
            steps = _train(data, ue, draws.ue_key(key, aggregation + row, ue), sgd, weights, pull, change)
            mean_steps += shares[slot] * steps
            _move(data, ue, shares[slot], change, total)
        for c in range(weights.shape[0]):
            for j in range(weights.shape[1]):
                weights[c, j] += total[c, j] - mean_steps * sgd.lr * pull[c, j]
                total[c, j] = 0.0
