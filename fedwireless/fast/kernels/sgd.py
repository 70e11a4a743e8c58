"""Compiled local SGD for linear models and k-means, and whole rounds of FedAvg (Algorithm 1).

``PlainSolver.train`` and ``FedAvg`` are the plain forms. Weights have shape (C, d).
"""

import math
from typing import Any

import numpy as np
from numba import types

from fedwireless.fast.kernels import losses, optimiser, sparse_sgd
from fedwireless.fast.kernels.samples import KernelSamples, add, copy, dot, penalty_slope
from fedwireless.learning.kernels import draws
from fedwireless.learning.kernels.jit import by_types, compiled
from fedwireless.learning.kernels.linear_constants import NEAREST_CENTRE
from fedwireless.learning.task import LocalSgd, Penalty


@compiled
def _write_penalty_gradient(penalty: Penalty, weights: np.ndarray, out: np.ndarray) -> None:
    """Write the gradient of ξ·r at ``weights`` into ``out``."""
    for c in range(weights.shape[0]):
        for j in range(weights.shape[1]):
            out[c, j] = penalty_slope(penalty, weights[c, j])


@compiled
def _nearest_centre(x: Any, row: int, centres: np.ndarray) -> int:
    """Return the index of the centre that is nearest to the sample x[row]."""
    best, least = 0, math.inf
    for c in range(len(centres)):
        distance = dot(centres, c, centres, c) - 2 * dot(x, row, centres, c)  # ‖x‖² is the same for all centres.
        if distance < least:
            best, least = c, distance
    return best


@compiled
def _train_ue(
    data: KernelSamples,
    ue: int,
    key: int,
    sgd: LocalSgd,
    penalty: Penalty,
    start: np.ndarray,
    penalty_gradient: np.ndarray,
    correction: np.ndarray,
    local: np.ndarray,
) -> None:
    """Run one UE's local SGD from the model ``start``, and write the result into ``local``.

    Args:
        key: Seeds the UE's batches.
        penalty_gradient: The penalty's gradient at ``start``. Under ``sgd.regularise_locally`` it is overwritten.
        correction: Is added to every gradient, unless it is empty.
    """
    x, rows, y, offsets, loss = data
    first = offsets[ue]
    outputs = len(start)
    batches = draws.batches(key, offsets[ue + 1] - first, sgd.batch_size, sgd.steps, sgd.epochs)
    slopes = np.empty((outputs, batches.shape[1]))
    is_bare = optimiser.is_bare(sgd)
    moments = np.zeros((2, 0 if is_bare else start.size))
    copy(local, start)
    for step in range(len(batches)):
        # Find the derivative of the loss in each score of the batch, whose `count` samples may be followed by −1s.
        count = 0
        while count < batches.shape[1] and batches[step, count] >= 0:
            i = first + batches[step, count]
            if loss == NEAREST_CENTRE:
                slopes[:, count] = 0.0
                slopes[_nearest_centre(x, rows[i], local), count] = -1.0
            else:
                for c in range(outputs):
                    slopes[c, count] = losses.slope(loss, dot(x, rows[i], local, c), y[i, c])
            count += 1

        if not is_bare:  # Momentum, Adam, clipping and weight decay need the whole gradient at once.
            gradient = np.zeros_like(local)
            for c in range(outputs):
                for b in range(count):
                    add(gradient, c, slopes[c, b] / count, x, rows[first + batches[step, b]])
                    if loss == NEAREST_CENTRE:
                        add(gradient, c, -slopes[c, b] / count, local, c)
            flat = (local.reshape(-1), gradient.reshape(-1), start.reshape(-1), correction.reshape(-1))
            optimiser.descend(*flat, moments, step, sgd, penalty)
            continue

        # Bare SGD subtracts each term of the gradient straight from the weights.
        if sgd.regularise_locally:
            _write_penalty_gradient(penalty, local, penalty_gradient)
        for c in range(outputs):
            # A centre's gradient is w − x for each sample nearest to it, so w counts by their share of the batch.
            nearest_share = -slopes[c, :count].sum() / count if loss == NEAREST_CENTRE else 0.0
            if nearest_share or sgd.prox:
                for j in range(start.shape[1]):
                    local[c, j] -= sgd.lr * (nearest_share * local[c, j] + sgd.prox * (local[c, j] - start[c, j]))
            add(local, c, -sgd.lr, penalty_gradient, c)
            if len(correction):
                add(local, c, -sgd.lr, correction, c)
            for b in range(count):
                add(local, c, -sgd.lr * slopes[c, b] / count, x, rows[first + batches[step, b]])


@compiled
def train_each(
    data: KernelSamples,
    ues: np.ndarray,
    key: int,
    aggregation: int,
    sgd: LocalSgd,
    penalty: Penalty,
    start: np.ndarray,
    corrections: np.ndarray,
) -> np.ndarray:
    """Run local SGD from ``start`` on each of ``ues``, and return their models, shape (len(ues), C, d).

    ``corrections`` has that shape too, or is empty.
    """
    models = np.empty((len(ues), *start.shape))
    penalty_gradient = np.empty_like(start)
    _write_penalty_gradient(penalty, start, penalty_gradient)
    for slot, ue in enumerate(ues):
        correction = corrections[slot] if len(corrections) else penalty_gradient[:0]
        ue_key = draws.ue_key(key, aggregation, ue)
        _train_ue(data, ue, ue_key, sgd, penalty, start, penalty_gradient, correction, models[slot])
    return models


@compiled
def buffered_update(
    data: KernelSamples,
    jobs: np.ndarray,
    models: np.ndarray,
    version: int,
    decay: float,
    key: int,
    sgd: LocalSgd,
    penalty: Penalty,
) -> np.ndarray:
    """Train the UEs of one full buffer, and return their combined update Σ n_k·(1 + τ_k)^−decay·Δ_k / Σ n_k.

    Args:
        jobs: A row for each upload: the UE, the version of the model that it was given, the round that seeds its
            batches, and the index of that model in ``models``.
        version: The AP's present version. The staleness τ_k is how far a UE's version is behind it.
    """
    local = np.empty_like(models[0])
    penalty_gradient = np.empty_like(models[0])
    total = np.zeros_like(models[0])
    total_samples = (data.offsets[jobs[:, 0] + 1] - data.offsets[jobs[:, 0]]).sum()
    for ue, ue_version, round, slot in jobs:
        _write_penalty_gradient(penalty, models[slot], penalty_gradient)
        ue_key = draws.ue_key(key, round, ue)
        _train_ue(data, ue, ue_key, sgd, penalty, models[slot], penalty_gradient, penalty_gradient[:0], local)
        size = data.offsets[ue + 1] - data.offsets[ue]
        share = size / total_samples * (1.0 + version - ue_version) ** -decay
        for c in range(len(total)):
            add(local, c, -1.0, models[slot], c)
            add(total, c, share, local, c)
    return total


@compiled
def linear_losses(data: KernelSamples, positions: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Return a linear model's loss on the samples at ``positions``, summed over the outputs."""
    result = np.zeros(len(positions))
    for slot, i in enumerate(positions):
        for c in range(len(weights)):
            result[slot] += losses.value(data.loss, dot(data.x, data.rows[i], weights, c), data.y[i, c])
    return result


@by_types
def _try_sparse_rounds(x: Any, arguments: Any) -> Any:
    """Run :func:`sparse_sgd.fedavg_rounds` if the samples ``x`` and the options allow it. Return whether it ran."""

    def for_dense(x: Any, arguments: Any) -> bool:
        return False

    def for_sparse(x: Any, arguments: Any) -> bool:
        data, _, _, _, _, sgd, _, _ = arguments
        applies = sparse_sgd.applies(data.loss, sgd)
        if applies:
            sparse_sgd.fedavg_rounds(*arguments)
        return applies

    return for_dense if isinstance(x, types.Array) else for_sparse


@compiled
def fedavg_rounds(
    data: KernelSamples,
    ues: np.ndarray,
    decoded: np.ndarray,
    key: int,
    aggregation: int,
    sgd: LocalSgd,
    penalty: Penalty,
    weights: np.ndarray,
) -> None:
    """Run FedAvg on ``weights``, in place, for an aggregation in each row of ``ues`` and ``decoded``."""
    if _try_sparse_rounds(data.x, (data, ues, decoded, key, aggregation, sgd, penalty, weights)):
        return
    local = np.empty_like(weights)
    penalty_gradient = np.empty_like(weights)
    total = np.empty_like(weights)
    for row in range(len(ues)):
        heard = ues[row][decoded[row]]
        if len(heard) == 0:
            continue
        sizes = data.offsets[heard + 1] - data.offsets[heard]
        _write_penalty_gradient(penalty, weights, penalty_gradient)
        total.fill(0.0)
        total_samples = sizes.sum()
        for slot, ue in enumerate(heard):
            ue_key = draws.ue_key(key, aggregation + row, ue)
            _train_ue(data, ue, ue_key, sgd, penalty, weights, penalty_gradient, penalty_gradient[:0], local)
            for c in range(len(weights)):
                add(total, c, sizes[slot] / total_samples, local, c)
        copy(weights, total)
