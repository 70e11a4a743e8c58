"""Kernels for learning curves: they keep the linear models that a block of rounds passes, and score them together.

``marks`` says which models to keep. It lists, in ascending order, how many aggregations of the block precede each.

The length of a block depends on the wall clock, so a model's metrics must not depend on the models that are scored
with it. BLAS does not promise that, so every sum here has one fixed order.
"""

import numpy as np

from fedwireless.fast.kernels import losses
from fedwireless.fast.kernels.ascent import cocoa_fixed_rounds
from fedwireless.fast.kernels.lanes import WIDTH, constant, load, multiply_add, spread, store
from fedwireless.fast.kernels.samples import KernelSamples, copy
from fedwireless.fast.kernels.search import cocoa_search_rounds
from fedwireless.fast.kernels.sgd import fedavg_rounds
from fedwireless.learning.kernels.jit import compiled
from fedwireless.learning.task import LocalSgd, Penalty

_SAMPLES_AT_ONCE = 64  # They stay in the processor's cache while the models pass.


@compiled
def fedavg_models(
    data: KernelSamples,
    ues: np.ndarray,
    decoded: np.ndarray,
    marks: np.ndarray,
    key: int,
    aggregation: int,
    sgd: LocalSgd,
    penalty: Penalty,
    weights: np.ndarray,
) -> np.ndarray:
    """Run :func:`fedavg_rounds` up to the last mark, and return the weights at each mark."""
    models = np.empty((len(marks), *weights.shape))
    done = 0
    for slot, mark in enumerate(marks):
        fedavg_rounds(data, ues[done:mark], decoded[done:mark], key, aggregation + done, sgd, penalty, weights)
        copy(models[slot], weights)
        done = mark
    return models


@compiled
def cocoa_fixed_models(
    data: KernelSamples,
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
    """Run :func:`cocoa_fixed_rounds` up to the last mark, and return v and Σ ℓ*(−a) at each mark."""
    vectors = np.empty((len(marks), *shared.shape))
    conjugates = np.empty(len(marks))
    done = 0
    for slot, mark in enumerate(marks):
        rows = slice(done, mark)
        cocoa_fixed_rounds(
            data, ues[rows], decoded[rows], key, aggregation + done, expected[rows], xi, zeta, passes, shared, duals
        )
        copy(vectors[slot], shared)
        conjugates[slot] = losses.total_conjugate(data.loss, duals.ravel(), data.y.ravel())
        done = mark
    return vectors, conjugates


@compiled
def cocoa_search_models(
    data: KernelSamples,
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
    """Run :func:`cocoa_search_rounds` up to the last mark, and return v and Σ ℓ*(−a) at each mark.

    It is apart from :func:`cocoa_fixed_models` so that a run compiles only what it uses.
    """
    vectors = np.empty((len(marks), *shared.shape))
    conjugates = np.empty(len(marks))
    done = 0
    for slot, mark in enumerate(marks):
        rows = slice(done, mark)
        cocoa_search_rounds(data, ues[rows], decoded[rows], key, aggregation + done, xi, zeta, passes, shared, duals)
        copy(vectors[slot], shared)
        conjugates[slot] = losses.total_conjugate(data.loss, duals.ravel(), data.y.ravel())
        done = mark
    return vectors, conjugates


@compiled
def in_panels(weights: np.ndarray) -> np.ndarray:
    """Regroup the rows of ``weights`` into panels of ``WIDTH``, so that one vector holds a weight of each of them.

    The result has shape (panels, d, WIDTH). Zeros fill the last panel.
    """
    num_panels = (len(weights) + WIDTH - 1) // WIDTH
    panels = np.zeros((num_panels, weights.shape[1], WIDTH))
    for row in range(len(weights)):
        for j in range(weights.shape[1]):
            panels[row // WIDTH, j, row % WIDTH] = weights[row, j]
    return panels


@compiled
def panel_scores(x: np.ndarray, panels: np.ndarray) -> np.ndarray:
    """Return x·w for each dense sample and each w in ``panels``, shape (n, panels·WIDTH).

    It skips features that are 0, as most pixels of digits are.
    """
    features = x.shape[1]
    width = len(panels) * WIDTH
    result = np.empty((len(x), width))
    # A few samples at a time are packed as in a CSR matrix. Sample i has the entries from ends[i] up to ends[i + 1].
    values = np.empty(_SAMPLES_AT_ONCE * features)
    columns = np.empty(_SAMPLES_AT_ONCE * features, np.uint32)
    ends = np.zeros(_SAMPLES_AT_ONCE + 1, np.uint64)
    for first in range(0, len(x), _SAMPLES_AT_ONCE):
        samples = min(_SAMPLES_AT_ONCE, len(x) - first)
        count = np.uint64(0)
        for i in range(samples):
            sample = x[first + i]
            for j in range(features):
                # A 0 is overwritten by the next value. An `if` would be slower, as its outcome is unpredictable.
                values[count], columns[count] = sample[j], j
                count += np.uint64(sample[j] != 0)
            ends[i + 1] = count
        for number in range(len(panels)):
            panel = panels[number]
            for i in range(samples):
                sums = constant(x, 0)
                for k in range(ends[i], ends[i + 1]):
                    sums = multiply_add(spread(values, k), load(panel, columns[k] * WIDTH), sums)
                store(result, (first + i) * width + number * WIDTH, sums)
    return result


@compiled
def mean_losses(data: KernelSamples, scores: np.ndarray, num_models: int) -> np.ndarray:
    """Return the mean loss of each model on the samples that the UEs hold.

    ``scores`` has a row for each row of ``data.x``, which lists the outputs of the first model, then the second's.
    """
    samples, outputs = data.y.shape
    totals = np.zeros(num_models)
    for i in range(samples):
        sample_scores = scores[data.rows[i]]
        for c in range(outputs):
            target = data.y[i, c]
            for model in range(num_models):
                totals[model] += losses.value(data.loss, sample_scores[model * outputs + c], target)
    return totals / samples
