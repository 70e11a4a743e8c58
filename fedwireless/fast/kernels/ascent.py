"""Coordinate ascent on a UE's dual subproblem: the local step of Algorithm 2.

Times n, and without its constant, the subproblem is to maximise over Δa

    −Σ ℓ*(−a_i − Δa_i) − Σ Δa_i·x_iᵀw − stiffness·‖XΔa‖²/2,   where stiffness = κ/(ξn).

Its *gain* is its value less that at Δa = 0. Duals have shape (n, C), and weights (C, d).
"""

import math

import numpy as np

from fedwireless.fast.kernels.samples import Samples, add, dot
from fedwireless.learning.kernels import draws, losses
from fedwireless.learning.kernels.jit import compiled

_LARGEST_GRAM = 128  # Past this many samples a UE works on its weights, at a cost linear in its samples.
_MOST_PASSES = 10_000
_ROUNDING = 1e-13  # Gains for each dual variable that are too small to tell from rounding.


@compiled
def ascend(
    data: Samples,
    ue: int,
    key: int,
    weights: np.ndarray,
    duals: np.ndarray,
    stiffness: float,
    passes: int,
    enough: float,
    tolerance: float,
) -> tuple[np.ndarray, float, int]:
    """The UE's new duals, their gain if ``enough`` is finite or ``tolerance`` is positive, and the samples visited.

    It stops after ``passes``, or once the gain is ``enough``, or once the subproblem's own duality gap
    is within ``tolerance`` times the gain.
    """
    x, all_rows, all_y, offsets, loss = data
    first, end, outputs = offsets[ue], offsets[ue + 1], len(weights)
    rows, y, a, size = all_rows[first:end], all_y[first:end], duals[first:end].copy(), end - first
    tracks_gain = enough < math.inf or tolerance > 0

    # The scores x_iᵀ(w + stiffness·XΔa) are kept up to date through a Gram matrix, or read off `local`.
    use_gram = size <= min(_LARGEST_GRAM, 4 * passes * outputs)
    gram, scores = np.empty((size if use_gram else 0, size)), np.empty((outputs, size))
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

    order, gain, visits = np.arange(size), 0.0, 0
    for turn in range(passes):
        draws.shuffle(order, size, key, turn)
        for i in order:
            visits += 1
            for c in range(outputs):
                score, old = scores[c, i] if use_gram else dot(x, rows[i], local, c), a[i, c]
                a[i, c] = losses.best_dual(loss, old, score, y[i, c], curvature[i])
                move = a[i, c] - old
                if use_gram:
                    add(scores, c, move, gram, i)
                else:
                    add(local, c, stiffness * move, x, rows[i])
                if tracks_gain:
                    gain += losses.conjugate(loss, old, y[i, c]) - losses.conjugate(loss, a[i, c], y[i, c])
                    gain -= move * (score + curvature[i] * move / 2)
            if gain >= enough:
                return a, gain, visits
        if tolerance > 0:
            gap = 0.0
            for i in range(size):
                for c in range(outputs):
                    score = scores[c, i] if use_gram else dot(x, rows[i], local, c)
                    gap += losses.value(loss, score, y[i, c]) + losses.conjugate(loss, a[i, c], y[i, c])
                    gap += a[i, c] * score
            if gap <= max(tolerance * gain, _ROUNDING * a.size / 100):
                break
    return a, gain, visits


@compiled
def solve_each(
    data: Samples,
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

    With ``measure``, each subproblem is first solved to the end. Then a positive ``error_level`` takes
    the place of ``passes``, and ``visits`` gets the samples that each UE visited. β is NaN where it is not measured,
    or nothing is left to gain.
    """
    levels = np.full(len(ues), np.nan)
    for slot, ue in enumerate(ues):
        own_key, most, enough, best = draws.ue_key(key, aggregation, ue), passes, math.inf, 0.0
        first, end = data.offsets[ue], data.offsets[ue + 1]
        if measure:
            tolerance = 1e-3 * error_level if error_level else 1e-8
            best = ascend(data, ue, own_key, weights, duals, stiffness, _MOST_PASSES, math.inf, tolerance)[1]
        is_measurable = best > 1e3 * _ROUNDING * (end - first) * len(weights)
        if is_measurable:
            most, enough = (_MOST_PASSES, (1 - error_level) * best) if error_level else (passes, 2 * best)
        a, gain, visited = ascend(data, ue, own_key, weights, duals, stiffness, most, enough, 0.0)
        if error_level:
            visits[ue] = visited
        if is_measurable:
            levels[slot] = max(1 - gain / best, 0.0)
        for i in range(first, end):
            for c in range(len(weights)):
                moves[i, c] = a[i - first, c] - duals[i, c]
    return levels


@compiled
def lift_each(data: Samples, ues: np.ndarray, duals: np.ndarray) -> np.ndarray:
    """X_[k]·a_[k] for each of ``ues``, shape (len(ues), C, d)."""
    result = np.zeros((len(ues), duals.shape[1], data.x.shape[1]))
    for slot, ue in enumerate(ues):
        total = result[slot]
        for i in range(data.offsets[ue], data.offsets[ue + 1]):
            for c in range(len(total)):
                add(total, c, duals[i, c], data.x, data.rows[i])
    return result


@compiled
def move_duals(offsets: np.ndarray, ues: np.ndarray, damping: float, moves: np.ndarray, duals: np.ndarray) -> None:
    for ue in ues:
        for i in range(offsets[ue], offsets[ue + 1]):
            for c in range(duals.shape[1]):
                duals[i, c] += damping * moves[i, c]


@compiled
def expected_updates(decoded: np.ndarray, aggregation: int, total_decoded: int, slots: int) -> np.ndarray:
    """κζ for each row of the mask ``decoded``: the mean of those heard before it, and at least 1."""
    expected = np.empty(len(decoded))
    for row in range(len(decoded)):
        expected[row] = max(total_decoded / (aggregation + row), 1.0) if aggregation + row else slots
        for is_heard in decoded[row]:
            total_decoded += is_heard
    return expected


@compiled
def to_primal(shared: np.ndarray, zeta: float, weights: np.ndarray) -> None:
    """w = ∇r*(v) for r = ζ‖w‖²/2 + (1 − ζ)‖w‖₁: soft thresholding."""
    for c in range(shared.shape[0]):
        for j in range(shared.shape[1]):
            v = shared[c, j]
            weights[c, j] = (v - min(max(v, zeta - 1), 1 - zeta)) * (1 / zeta)


@compiled
def consistent_rounds(
    data: Samples,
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
    """``cocoa`` on ``shared`` (v) and ``duals``, in place. ``expected`` holds κζ for each row of ``ues``."""
    weights, scale = np.empty_like(shared), 1 / (xi * len(duals))
    for row in range(len(ues)):
        heard = ues[row][decoded[row]]
        if len(heard) == 0:
            continue
        to_primal(shared, zeta, weights)
        stiffness, damping = scale * expected[row] / zeta, min(1.0, expected[row] / len(heard))
        for ue in heard:
            own_key, first = draws.ue_key(key, aggregation + row, ue), data.offsets[ue]
            a = ascend(data, ue, own_key, weights, duals, stiffness, passes, math.inf, 0.0)[0]
            for i in range(len(a)):
                for c in range(len(shared)):
                    move = damping * (a[i, c] - duals[first + i, c])
                    duals[first + i, c] += move
                    add(shared, c, scale * move, data.x, data.rows[first + i])
