"""Many linear models at once: keeping them during a block of rounds, and scoring them afterwards.

A model's figures must not depend on the models beside it, since the lengths of blocks follow the clock. BLAS does not
promise that, so every sum here has one fixed order. ``marks`` counts the aggregations before each model, ascending.
"""

import numpy as np

from fedwireless.fast.kernels.ascent import consistent_rounds
from fedwireless.fast.kernels.lanes import WIDTH, constant, load, multiply_add, spread, store
from fedwireless.fast.kernels.samples import Samples, copy
from fedwireless.fast.kernels.search import searched_rounds
from fedwireless.fast.kernels.sgd import average_rounds
from fedwireless.learning.kernels import losses
from fedwireless.learning.kernels.jit import compiled
from fedwireless.learning.task import LocalSgd, Penalty

_SAMPLES_AT_ONCE = 64  # They stay in the processor's cache while the models pass.


@compiled
def averaged_models(
    data: Samples,
    ues: np.ndarray,
    decoded: np.ndarray,
    marks: np.ndarray,
    key: int,
    aggregation: int,
    sgd: LocalSgd,
    penalty: Penalty,
    weights: np.ndarray,
) -> np.ndarray:
    """:func:`average_rounds` up to the last mark. Returns the weights at each."""
    models, done = np.empty((len(marks), *weights.shape)), 0
    for slot, mark in enumerate(marks):
        average_rounds(data, ues[done:mark], decoded[done:mark], key, aggregation + done, sgd, penalty, weights)
        copy(models[slot], weights)
        done = mark
    return models


@compiled
def consistent_models(
    data: Samples,
    ues: np.ndarray,
    decoded: np.ndarray,
    marks: np.ndarray,
    key: int,
    aggregation: int,
    expected: np.ndarray,
    xi: float,
    zeta: float,
    passes: int,
    shared: np.ndarray,
    duals: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """:func:`consistent_rounds` up to the last mark. Returns v and Σ ℓ*(−a) at each."""
    vectors, conjugates, done = np.empty((len(marks), *shared.shape)), np.empty(len(marks)), 0
    for slot, mark in enumerate(marks):
        own = slice(done, mark)
        consistent_rounds(
            data, ues[own], decoded[own], key, aggregation + done, expected[own], xi, zeta, passes, shared, duals
        )
        copy(vectors[slot], shared)
        conjugates[slot] = losses.total_conjugate(data.loss, duals.ravel(), data.y.ravel())
        done = mark
    return vectors, conjugates


@compiled
def searched_models(
    data: Samples,
    ues: np.ndarray,
    decoded: np.ndarray,
    marks: np.ndarray,
    key: int,
    aggregation: int,
    xi: float,
    zeta: float,
    passes: int,
    shared: np.ndarray,
    duals: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """The same for :func:`searched_rounds`. It is a kernel of its own, so that a run compiles only what it uses."""
    vectors, conjugates, done = np.empty((len(marks), *shared.shape)), np.empty(len(marks)), 0
    for slot, mark in enumerate(marks):
        own = slice(done, mark)
        searched_rounds(data, ues[own], decoded[own], key, aggregation + done, xi, zeta, passes, shared, duals)
        copy(vectors[slot], shared)
        conjugates[slot] = losses.total_conjugate(data.loss, duals.ravel(), data.y.ravel())
        done = mark
    return vectors, conjugates


@compiled
def in_panels(weights: np.ndarray) -> np.ndarray:
    """Rows of ``weights`` side by side, shape (panels, d, WIDTH). Zeros fill the last panel."""
    panels = np.zeros((-(-len(weights) // WIDTH), weights.shape[1], WIDTH))
    for row in range(len(weights)):
        for j in range(weights.shape[1]):
            panels[row // WIDTH, j, row % WIDTH] = weights[row, j]
    return panels


@compiled
def products(x: np.ndarray, panels: np.ndarray) -> np.ndarray:
    """x·w for each sample and each w, shape (n, panels·WIDTH). It skips features of 0, as most pixels of digits are."""
    features, width = x.shape[1], len(panels) * WIDTH
    result = np.empty((len(x), width))
    values, places = np.empty(_SAMPLES_AT_ONCE * features), np.empty(_SAMPLES_AT_ONCE * features, np.uint32)
    ends = np.zeros(_SAMPLES_AT_ONCE + 1, np.uint64)
    for first in range(0, len(x), _SAMPLES_AT_ONCE):
        samples, count = min(_SAMPLES_AT_ONCE, len(x) - first), np.uint64(0)
        for i in range(samples):
            sample = x[first + i]
            for j in range(features):
                values[count], places[count] = sample[j], j
                count += np.uint64(sample[j] != 0)
            ends[i + 1] = count
        for number in range(len(panels)):
            panel = panels[number]
            for i in range(samples):
                sums = constant(x, 0)
                for k in range(ends[i], ends[i + 1]):
                    sums = multiply_add(spread(values, k), load(panel, places[k] * WIDTH), sums)
                store(result, (first + i) * width + number * WIDTH, sums)
    return result


@compiled
def mean_losses(data: Samples, scores: np.ndarray, models: int) -> np.ndarray:
    """Each model's mean loss. ``scores`` has a row for each of ``data.x``: the outputs of model after model."""
    totals, (samples, outputs) = np.zeros(models), data.y.shape
    for i in range(samples):
        own = scores[data.rows[i]]
        for c in range(outputs):
            target = data.y[i, c]
            for model in range(models):
                totals[model] += losses.value(data.loss, own[model * outputs + c], target)
    return totals / samples
