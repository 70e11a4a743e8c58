"""Compiled rounds of FedAvg on sparse samples, in which an SGD step touches only a sample's nonzero features.

The penalty's gradient is taken at the broadcast model, so it is the same in every step. After s steps a local model is
therefore the broadcast one, less s·lr times that gradient, plus a change that is as sparse as the UE's samples.
"""

from typing import Any

import numpy as np

from fedwireless.fast.kernels import losses, optimiser
from fedwireless.fast.kernels.samples import add, dot, penalty_slope
from fedwireless.learning.kernels import draws
from fedwireless.learning.kernels.jit import compiled
from fedwireless.learning.kernels.linear_constants import NEAREST_CENTRE
from fedwireless.learning.task import LocalSgd, Penalty


@compiled
def applies(loss: int, sgd: LocalSgd) -> bool:
    """Whether this module can do the training: a linear model, with bare SGD and the same penalty in every step."""
    return loss != NEAREST_CENTRE and optimiser.is_bare(sgd) and not (sgd.prox or sgd.regularise_locally)


@compiled
def _train_ue(
    data: Any,
    ue: int,
    key: int,
    sgd: LocalSgd,
    weights: np.ndarray,
    penalty_gradient: np.ndarray,
    change: np.ndarray,
) -> int:
    """Run one UE's local SGD from ``weights``, and return the number of steps.

    The sparse part of its update is written into ``change``, which must hold zeros at first.
    """
    x, rows, y, offsets, loss = data
    batches = draws.batches(key, offsets[ue + 1] - offsets[ue], sgd.batch_size, sgd.steps, sgd.epochs)
    slopes = np.empty(batches.shape[1])
    for step in range(len(batches)):
        samples = offsets[ue] + batches[step][batches[step] >= 0]
        for c in range(len(weights)):
            for slot, i in enumerate(samples):
                score = dot(x, rows[i], weights, c) + dot(x, rows[i], change, c)
                score -= step * sgd.lr * dot(x, rows[i], penalty_gradient, c)
                slopes[slot] = losses.slope(loss, score, y[i, c])
            for slot, i in enumerate(samples):
                add(change, c, -sgd.lr * slopes[slot] / len(samples), x, rows[i])
    return len(batches)


@compiled
def _collect_change(data: Any, ue: int, share: float, change: np.ndarray, total: np.ndarray) -> None:
    """Add ``share`` times the UE's ``change`` to ``total``, and set ``change`` back to zeros."""
    x = data.x
    for row in data.rows[data.offsets[ue] : data.offsets[ue + 1]]:
        for c in range(len(change)):
            for column in x.columns[x.starts[row] : x.starts[row + 1]]:
                total[c, column] += share * change[c, column]
                change[c, column] = 0.0


@compiled
def fedavg_rounds(
    data: Any,
    ues: np.ndarray,
    decoded: np.ndarray,
    key: int,
    aggregation: int,
    sgd: LocalSgd,
    penalty: Penalty,
    weights: np.ndarray,
) -> None:
    """Run FedAvg on ``weights``, in place, for an aggregation in each row of ``ues`` and ``decoded``."""
    penalty_gradient = np.empty_like(weights)
    change = np.zeros_like(weights)
    total = np.zeros_like(weights)
    for row in range(len(ues)):
        heard = ues[row][decoded[row]]
        if len(heard) == 0:
            continue
        for c in range(weights.shape[0]):
            for j in range(weights.shape[1]):
                penalty_gradient[c, j] = penalty_slope(penalty, weights[c, j])
        sizes = data.offsets[heard + 1] - data.offsets[heard]
        shares = sizes / sizes.sum()
        mean_steps = 0.0
        for slot, ue in enumerate(heard):
            ue_key = draws.ue_key(key, aggregation + row, ue)
            steps = _train_ue(data, ue, ue_key, sgd, weights, penalty_gradient, change)
            mean_steps += shares[slot] * steps
            _collect_change(data, ue, shares[slot], change, total)
        for c in range(weights.shape[0]):
            for j in range(weights.shape[1]):
                weights[c, j] += total[c, j] - mean_steps * sgd.lr * penalty_gradient[c, j]
                total[c, j] = 0.0
