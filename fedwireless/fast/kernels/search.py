"""``cocoa`` with ``damping=search``: the AP's step, and rounds that take it.

With Δ = ΣΔv_k, C = Σc_k and Q = Σq_k, the dual rises by at least

    (γ·C + (μ/2)·γ·(1 − γ)·Q)/n − ξ·(r*(v + γ·Δ) − r*(v)),

which is concave in γ. Its slope is linear between the points at which a weight leaves or reaches 0.
"""

import math

import numpy as np

from fedwireless.fast.kernels.ascent import ascend, to_primal
from fedwireless.fast.kernels.samples import Samples, add, dot
from fedwireless.learning.kernels import draws, losses
from fedwireless.learning.kernels.jit import compiled

_MOST_STEPS = 60


@compiled
def reported(loss: int, duals: np.ndarray, moves: np.ndarray, targets: np.ndarray) -> tuple[float, float]:
    """c_k and q_k of one UE, from its rows."""
    rise = square = 0.0
    for i in range(moves.shape[0]):
        for c in range(moves.shape[1]):
            a, move, y = duals[i, c], moves[i, c], targets[i, c]
            weight = losses.sign_and_weight(loss, y)[1]
            if loss == losses.LOGISTIC:
                rise += losses.conjugate(loss, a, y) - losses.conjugate(loss, a + move, y)
            else:
                rise += move * (y - a - move / 2) / weight  # The same difference, without its cancellation.
            square += move * move / weight
    return rise, square


@compiled
def _along(shared: np.ndarray, change: np.ndarray, zeta: float, damping: float) -> tuple[float, float]:
    """The first and second derivative of r*(v + γ·Δ) in γ."""
    first = second = 0.0
    for c in range(len(shared)):
        if zeta == 1:
            square = dot(change, c, change, c)
            first, second = first + dot(shared, c, change, c) + damping * square, second + square
            continue
        for j in range(shared.shape[1]):
            v = shared[c, j] + damping * change[c, j]
            beyond = v - min(max(v, zeta - 1), 1 - zeta)
            first += beyond * change[c, j]
            second += (beyond != 0) * change[c, j] ** 2
    return first / zeta, second / zeta


@compiled
def best_damping(
    loss: int, rise: float, square: float, shared: np.ndarray, change: np.ndarray, zeta: float, weight: float
) -> float:
    """The γ in [0, 1] that maximises the bound, by Newton's method within a bracket. ``weight`` is ξn."""
    if not square:
        return 0.0
    bend = square * (4.0 if loss == losses.LOGISTIC else 1.0)  # μ·Q
    low, high, damping = 0.0, 1.0, 1.0
    for _ in range(_MOST_STEPS):
        first, second = _along(shared, change, zeta, damping)
        slope = rise + bend * (0.5 - damping) - weight * first
        low, high = (damping, high) if slope >= 0 else (low, damping)
        proposed = damping + slope / (bend + weight * second)
        if zeta == 1 or high - low < 1e-12 or abs(proposed - damping) < 1e-12:
            return min(max(proposed, low), high)
        damping = proposed if low < proposed < high else (low + high) / 2
    return low


@compiled
def searched_round(
    data: Samples,
    heard: np.ndarray,
    key: int,
    aggregation: int,
    xi: float,
    zeta: float,
    passes: int,
    shared: np.ndarray,
    duals: np.ndarray,
    scratch: np.ndarray,
) -> None:
    """One aggregation on ``shared`` (v) and ``duals``, in place. ``scratch`` has room for two models."""
    weights, change, scale = scratch[0], scratch[1], 1 / (xi * len(duals))
    to_primal(shared, zeta, weights)
    change.fill(0.0)
    moves, rise, square = [], 0.0, 0.0
    for ue in heard:
        first, end = data.offsets[ue], data.offsets[ue + 1]
        move = ascend(
            data, ue, draws.ue_key(key, aggregation, ue), weights, duals, scale / zeta, passes, math.inf, 0.0
        )[0]
        for i in range(len(move)):
            for c in range(len(shared)):
                move[i, c] -= duals[first + i, c]
                add(change, c, scale * move[i, c], data.x, data.rows[first + i])
        own_rise, own_square = reported(data.loss, duals[first:end], move, data.y[first:end])
        rise, square = rise + own_rise, square + own_square
        moves.append(move)
    damping = best_damping(data.loss, rise, square, shared, change, zeta, 1 / scale)
    for slot, ue in enumerate(heard):
        for i in range(len(moves[slot])):
            add(duals, data.offsets[ue] + i, damping, moves[slot], i)
    for c in range(len(shared)):
        add(shared, c, damping, change, c)


@compiled
def searched_rounds(
    data: Samples,
    ues: np.ndarray,
    decoded: np.ndarray,
    key: int,
    aggregation: int,
    xi: float,
    zeta: float,
    passes: int,
    shared: np.ndarray,
    duals: np.ndarray,
) -> None:
    """An aggregation for each row of ``ues`` and ``decoded``."""
    scratch = np.empty((2, *shared.shape))
    for row in range(len(ues)):
        if decoded[row].any():
            searched_round(
                data, ues[row][decoded[row]], key, aggregation + row, xi, zeta, passes, shared, duals, scratch
            )
