"""Local SGD and averaging for linear models and k-means: Algorithm 1. Weights have shape (C, d)."""

import math
from typing import Any

import numpy as np
from numba import types

from fedwireless.fast.kernels import optimiser, sparse_sgd
from fedwireless.fast.kernels.samples import Samples, add, copy, dot, penalty_slope
from fedwireless.learning.kernels import draws, losses
from fedwireless.learning.kernels.jit import by_types, compiled
from fedwireless.learning.task import LocalSgd, Penalty


@compiled
def _penalty_gradient(penalty: Penalty, weights: np.ndarray, out: np.ndarray) -> None:
    for c in range(weights.shape[0]):
        for j in range(weights.shape[1]):
            out[c, j] = penalty_slope(penalty, weights[c, j])


@compiled
def _nearest(x: Any, row: int, centres: np.ndarray) -> int:
    best, least = 0, math.inf
    for c in range(len(centres)):
        distance = dot(centres, c, centres, c) - 2 * dot(x, row, centres, c)
        if distance < least:
            best, least = c, distance
    return best


@compiled
def _train(
    data: Samples,
    ue: int,
    key: int,
    sgd: LocalSgd,
    penalty: Penalty,
    start: np.ndarray,
    pull: np.ndarray,
    correction: np.ndarray,
    local: np.ndarray,
) -> None:
    """Train ``local`` from ``start``. ``pull`` holds the penalty's gradient at ``start``.

    ``correction`` is added to every gradient, unless it is empty.
    """
    x, rows, y, offsets, loss = data
    first, outputs = offsets[ue], len(start)
    batches = draws.batches(key, offsets[ue + 1] - first, sgd.batch_size, sgd.steps, sgd.epochs)
    slopes = np.empty((outputs, batches.shape[1]))
    is_bare = optimiser.is_bare(sgd)
    moments = np.zeros((2, 0 if is_bare else start.size))
    copy(local, start)
    for step in range(len(batches)):
        count = 0
        while count < batches.shape[1] and batches[step, count] >= 0:
            i = first + batches[step, count]
            if loss == losses.NEAREST_CENTRE:
                slopes[:, count] = 0.0
                slopes[_nearest(x, rows[i], local), count] = -1.0
            else:
                for c in range(outputs):
                    slopes[c, count] = losses.slope(loss, dot(x, rows[i], local, c), y[i, c])
            count += 1
        if not is_bare:
            gradient = np.zeros_like(local)
            for c in range(outputs):
                for b in range(count):
                    add(gradient, c, slopes[c, b] / count, x, rows[first + batches[step, b]])
                    if loss == losses.NEAREST_CENTRE:
                        add(gradient, c, -slopes[c, b] / count, local, c)
            flat = (local.reshape(-1), gradient.reshape(-1), start.reshape(-1), correction.reshape(-1))
            optimiser.descend(*flat, moments, step, sgd, penalty)
            continue
        if sgd.regularise_locally:
            _penalty_gradient(penalty, local, pull)
        for c in range(outputs):
            # A centre's gradient is w − x for each sample nearest to it; `own` is the share that carries w.
            own = -slopes[c, :count].sum() / count if loss == losses.NEAREST_CENTRE else 0.0
            if own or sgd.prox:
                for j in range(start.shape[1]):
                    local[c, j] -= sgd.lr * (own * local[c, j] + sgd.prox * (local[c, j] - start[c, j]))
            add(local, c, -sgd.lr, pull, c)
            if len(correction):
                add(local, c, -sgd.lr, correction, c)
            for b in range(count):
                add(local, c, -sgd.lr * slopes[c, b] / count, x, rows[first + batches[step, b]])


@compiled
def train_each(
    data: Samples,
    ues: np.ndarray,
    key: int,
    aggregation: int,
    sgd: LocalSgd,
    penalty: Penalty,
    start: np.ndarray,
    corrections: np.ndarray,
) -> np.ndarray:
    """The local models of ``ues``, shape (len(ues), C, d). ``corrections`` has that shape, or is empty."""
    models, pull = np.empty((len(ues), *start.shape)), np.empty_like(start)
    _penalty_gradient(penalty, start, pull)
    for slot, ue in enumerate(ues):
        correction = corrections[slot] if len(corrections) else pull[:0]
        _train(data, ue, draws.ue_key(key, aggregation, ue), sgd, penalty, start, pull, correction, models[slot])
    return models


@compiled
def stale_sum(
    data: Samples,
    jobs: np.ndarray,
    models: np.ndarray,
    version: int,
    decay: float,
    key: int,
    sgd: LocalSgd,
    penalty: Penalty,
) -> np.ndarray:
    """Σ n_k·(1 + τ_k)^−decay·Δ_k / Σ n_k. A row of ``jobs`` has a UE, a version, a round and a row of ``models``."""
    local, pull, total = np.empty_like(models[0]), np.empty_like(models[0]), np.zeros_like(models[0])
    samples = (data.offsets[jobs[:, 0] + 1] - data.offsets[jobs[:, 0]]).sum()
    for ue, given, round, slot in jobs:
        _penalty_gradient(penalty, models[slot], pull)
        _train(data, ue, draws.ue_key(key, round, ue), sgd, penalty, models[slot], pull, pull[:0], local)
        share = (data.offsets[ue + 1] - data.offsets[ue]) / samples * (1.0 + version - given) ** -decay
        for c in range(len(total)):
            add(local, c, -1.0, models[slot], c)
            add(total, c, share, local, c)
    return total


@compiled
def linear_losses(data: Samples, samples: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The loss on each of ``samples``, summed over the outputs."""
    result = np.zeros(len(samples))
    for slot, i in enumerate(samples):
        for c in range(len(weights)):
            result[slot] += losses.value(data.loss, dot(data.x, data.rows[i], weights, c), data.y[i, c])
    return result


@by_types
def _took_shortcut(x: Any, arguments: Any) -> Any:
    """Do the work of :func:`average_rounds` by the steps for sparse samples, where they apply."""

    def never(x: Any, arguments: Any) -> bool:
        return False

    def sparsely(x: Any, arguments: Any) -> bool:
        data, _, _, _, _, sgd, _, _ = arguments
        applies = sparse_sgd.applies(data.loss, sgd)
        if applies:
            sparse_sgd.average_rounds(*arguments)
        return applies

    return never if isinstance(x, types.Array) else sparsely


@compiled
def average_rounds(
    data: Samples,
    ues: np.ndarray,
    decoded: np.ndarray,
    key: int,
    aggregation: int,
    sgd: LocalSgd,
    penalty: Penalty,
    weights: np.ndarray,
) -> None:
    """Plain FedAvg on ``weights``, in place: an aggregation for each row of ``ues`` and ``decoded``."""
    if _took_shortcut(data.x, (data, ues, decoded, key, aggregation, sgd, penalty, weights)):
        return
    local, pull, total = np.empty_like(weights), np.empty_like(weights), np.empty_like(weights)
    for row in range(len(ues)):
        heard = ues[row][decoded[row]]
        if len(heard) == 0:
            continue
        sizes = data.offsets[heard + 1] - data.offsets[heard]
        _penalty_gradient(penalty, weights, pull)
        total.fill(0.0)
        samples = sizes.sum()
        for slot, ue in enumerate(heard):
            _train(data, ue, draws.ue_key(key, aggregation + row, ue), sgd, penalty, weights, pull, pull[:0], local)
            for c in range(len(weights)):
                add(total, c, sizes[slot] / samples, local, c)
        copy(weights, total)
