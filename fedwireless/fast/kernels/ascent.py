"""Compiled coordinate ascent on a UE's dual subproblem, and whole rounds of ``cocoa`` with ``damping=fixed``.

``learning/linear_solver.py`` has the plain form, and its ``Subproblems`` defines the subproblem, its stiffness, its
gain and the error level β. Dual variables have shape (n, C), and weights (C, d).
"""

import math

import numpy as np

from fedwireless.fast.kernels import losses
from fedwireless.fast.kernels.samples import KernelSamples, add, dot
from fedwireless.learning.kernels import draws
from fedwireless.learning.kernels.jit import compiled
from fedwireless.learning.kernels.linear_constants import MOST_PASSES, NEGLIGIBLE_GAIN

_LARGEST_GRAM = 128  # Past this many samples a UE works on its weights, at a cost linear in its samples.


@compiled
def ascend(
    data: KernelSamples,
    ue: int,
    key: int,
    weights: np.ndarray,
    duals: np.ndarray,
    stiffness: float,
    passes: int,
    target_gain: float,
    tolerance: float,
) -> tuple[np.ndarray, float, int]:
    """Maximise one UE's subproblem, over one dual variable at a time. ``key`` seeds the order of its samples.

    It stops after ``passes``, or at ``target_gain``, or when the subproblem's own duality gap is at most a positive
    ``tolerance`` times the gain.

    Returns:
        The UE's new dual variables; their gain, which is tracked only for a finite ``target_gain`` or a positive
        ``tolerance``; and the number of samples visited.
    """
    x, all_rows, all_y, offsets, loss = data
    first, end = offsets[ue], offsets[ue + 1]
    size = end - first
    outputs = len(weights)
    rows = all_rows[first:end]
    y = all_y[first:end]
    a = duals[first:end].copy()
    tracks_gain = target_gain < math.inf or tolerance > 0

    # Each step needs a score x_iᵀ(w + stiffness·XΔa). A UE with few samples keeps all its scores up to date through
    # its Gram matrix. Any other keeps `local` equal to w + stiffness·XΔa, and computes a score from that.
    use_gram = size <= min(_LARGEST_GRAM, 4 * passes * outputs)
    gram = np.empty((size if use_gram else 0, size))
    scores = np.empty((outputs, size))
    local = weights if use_gram else weights.copy()
    curvature = np.empty(size)
    for i in range(size):
        curvature[i] = stiffness * dot(x, rows[i], x, rows[i])
        if use_gram:
            gram[i, i] = curvature[i]
            for k in range(i):
                gram[i, k] = gram[k, i] = stiffness * dot(x, rows[i], x, rows[k])
            for c in range(outputs):
                scores[c, i] = dot(x, rows[i], weights, c)

    order = np.arange(size)
    gain = 0.0
    visits = 0
    for pass_number in range(passes):
        draws.shuffle(order, size, key, pass_number)
        for i in order:
            visits += 1
            for c in range(outputs):
                score = scores[c, i] if use_gram else dot(x, rows[i], local, c)
                old = a[i, c]
                a[i, c] = losses.best_dual(loss, old, score, y[i, c], curvature[i])
                move = a[i, c] - old
                if use_gram:
                    add(scores, c, move, gram, i)
                else:
                    add(local, c, stiffness * move, x, rows[i])
                if tracks_gain:
                    gain += losses.conjugate(loss, old, y[i, c]) - losses.conjugate(loss, a[i, c], y[i, c])
                    gain -= move * (score + curvature[i] * move / 2)
            if gain >= target_gain:
                return a, gain, visits
        if tolerance > 0:
            gap = 0.0
            for i in range(size):
                for c in range(outputs):
                    score = scores[c, i] if use_gram else dot(x, rows[i], local, c)
                    gap += losses.value(loss, score, y[i, c]) + losses.conjugate(loss, a[i, c], y[i, c])
                    gap += a[i, c] * score
            if gap <= max(tolerance * gain, NEGLIGIBLE_GAIN * a.size / 100):
                break
    return a, gain, visits


@compiled
def solve_each(
    data: KernelSamples,
    ues: np.ndarray,
    key: int,
    aggregation: int,
    weights: np.ndarray,
    duals: np.ndarray,
    stiffness: float,
    passes: int,
    error_level: float,
    measure: bool,
    moves: np.ndarray,
    visits: np.ndarray,
) -> np.ndarray:
    """Write Δa of ``ues`` into their rows of ``moves``, and return the error level β of each.

    With ``measure``, each subproblem is first solved to the end. A positive ``error_level`` then takes the place of
    ``passes``, and the number of samples that each UE visited is written into ``visits``. β is NaN where it is not
    measured, or nothing is left to gain.
    """
    levels = np.full(len(ues), np.nan)
    for slot, ue in enumerate(ues):
        ue_key = draws.ue_key(key, aggregation, ue)
        first, end = data.offsets[ue], data.offsets[ue + 1]

        best_gain = 0.0
        if measure:
            tolerance = 1e-3 * error_level if error_level else 1e-8
            best_gain = ascend(data, ue, ue_key, weights, duals, stiffness, MOST_PASSES, math.inf, tolerance)[1]
        is_measurable = best_gain > 1e3 * NEGLIGIBLE_GAIN * (end - first) * len(weights)

        most_passes = passes
        target_gain = math.inf
        if is_measurable and error_level:
            most_passes = MOST_PASSES
            target_gain = (1 - error_level) * best_gain
        elif is_measurable:
            target_gain = 2 * best_gain  # It is never reached, but being finite, it makes `ascend` track the gain.
        a, gain, visited = ascend(data, ue, ue_key, weights, duals, stiffness, most_passes, target_gain, 0.0)

        if error_level:
            visits[ue] = visited
        if is_measurable:
            levels[slot] = max(1 - gain / best_gain, 0.0)
        for i in range(first, end):
            for c in range(len(weights)):
                moves[i, c] = a[i - first, c] - duals[i, c]
    return levels


@compiled
def feature_sums(data: KernelSamples, ues: np.ndarray, duals: np.ndarray) -> np.ndarray:
    """Return X_[k]·a_[k] = Σ a_i·x_i over the samples of each of ``ues``, shape (len(ues), C, d)."""
    result = np.zeros((len(ues), duals.shape[1], data.x.shape[1]))
    for slot, ue in enumerate(ues):
        total = result[slot]
        for i in range(data.offsets[ue], data.offsets[ue + 1]):
            for c in range(len(total)):
                add(total, c, duals[i, c], data.x, data.rows[i])
    return result


@compiled
def move_duals(offsets: np.ndarray, ues: np.ndarray, damping: float, moves: np.ndarray, duals: np.ndarray) -> None:
    """Add ``damping`` times ``moves`` to the rows of ``duals`` that ``ues`` hold."""
    for ue in ues:
        for i in range(offsets[ue], offsets[ue + 1]):
            for c in range(duals.shape[1]):
                duals[i, c] += damping * moves[i, c]


@compiled
def expected_updates(decoded: np.ndarray, aggregation: int, total_decoded: int, slots: int) -> np.ndarray:
    """Return ``Cocoa.expected`` (κζ) before each aggregation, of which the mask ``decoded`` has one in each row.

    That is the mean number of uploads decoded in the earlier aggregations, and at least 1. At first it is ``slots``.
    """
    expected = np.empty(len(decoded))
    for row in range(len(decoded)):
        if aggregation + row == 0:
            expected[row] = slots
        else:
            expected[row] = max(total_decoded / (aggregation + row), 1.0)
        for is_heard in decoded[row]:
            total_decoded += is_heard
    return expected


@compiled
def to_primal(shared: np.ndarray, zeta: float, weights: np.ndarray) -> None:
    """Write the model w = ∇r*(v) into ``weights``. For r = ζ‖w‖²/2 + (1 − ζ)‖w‖₁, that is soft thresholding."""
    for c in range(shared.shape[0]):
        for j in range(shared.shape[1]):
            v = shared[c, j]
            weights[c, j] = (v - min(max(v, zeta - 1), 1 - zeta)) * (1 / zeta)


@compiled
def cocoa_fixed_rounds(
    data: KernelSamples,
    ues: np.ndarray,
    decoded: np.ndarray,
    key: int,
    aggregation: int,
    expected: np.ndarray,
    xi: float,
    zeta: float,
    passes: int,
    shared: np.ndarray,
    duals: np.ndarray,
) -> None:
    """Run ``cocoa`` with ``damping=fixed`` for an aggregation in each row of ``ues`` and ``decoded``.

    It changes ``shared`` (v) and ``duals`` in place. ``expected`` holds κζ for each row.
    """
    weights = np.empty_like(shared)
    scale = 1 / (xi * len(duals))
    for row in range(len(ues)):
        heard = ues[row][decoded[row]]
        if len(heard) == 0:
            continue
        to_primal(shared, zeta, weights)
        stiffness = scale * expected[row] / zeta
        damping = min(1.0, expected[row] / len(heard))
        for ue in heard:
            ue_key = draws.ue_key(key, aggregation + row, ue)
            first = data.offsets[ue]
            a = ascend(data, ue, ue_key, weights, duals, stiffness, passes, math.inf, 0.0)[0]
            for i in range(len(a)):
                for c in range(len(shared)):
                    move = damping * (a[i, c] - duals[first + i, c])
                    duals[first + i, c] += move
                    add(shared, c, scale * move, data.x, data.rows[first + i])
