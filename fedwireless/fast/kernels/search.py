"""The compiled search for the AP's step γ, and whole rounds of ``cocoa`` with ``damping=search``.

``PlainSolver.best_damping`` is the plain form, and defines the numbers c_k and q_k that each UE reports. With
Δ = ΣΔv_k, C = Σc_k and Q = Σq_k, the dual objective rises by at least

    (γ·C + (μ/2)·γ·(1 − γ)·Q)/n − ξ·(r*(v + γ·Δ) − r*(v)),

which is concave in γ. Its slope is linear between the points at which a weight leaves or reaches 0.
"""

import math

import numpy as np

from fedwireless.fast.kernels import losses
from fedwireless.fast.kernels.ascent import ascend, to_primal
from fedwireless.fast.kernels.samples import KernelSamples, add, dot
from fedwireless.learning.kernels import draws
from fedwireless.learning.kernels.jit import compiled
from fedwireless.learning.kernels.linear_constants import LOGISTIC

_MOST_NEWTON_STEPS = 60


@compiled
def ue_report(loss: int, duals: np.ndarray, moves: np.ndarray, targets: np.ndarray) -> tuple[float, float]:
    """Return one UE's c_k and q_k: by how much its move lowers Σ ℓ*(−a), and the move's weighted squared length."""
    drop = 0.0
    square = 0.0
    for i in range(moves.shape[0]):
        for c in range(moves.shape[1]):
            a, move, y = duals[i, c], moves[i, c], targets[i, c]
            weight = losses.sign_and_weight(loss, y)[1]
            if loss == LOGISTIC:
                drop += losses.conjugate(loss, a, y) - losses.conjugate(loss, a + move, y)
            else:
                drop += move * (y - a - move / 2) / weight  # The same difference, without its cancellation.
            square += move * move / weight
    return drop, square


@compiled
def _penalty_derivatives(shared: np.ndarray, change: np.ndarray, zeta: float, damping: float) -> tuple[float, float]:
    """Return the first and the second derivative of r*(v + γ·Δ) in γ."""
    first = 0.0
    second = 0.0
    for c in range(len(shared)):
        if zeta == 1:  # Under the L2 penalty, r*(v) is ‖v‖²/2.
            square = dot(change, c, change, c)
            first = first + dot(shared, c, change, c) + damping * square
            second += square
            continue
        for j in range(shared.shape[1]):
            v = shared[c, j] + damping * change[c, j]
            thresholded = v - min(max(v, zeta - 1), 1 - zeta)
            first += thresholded * change[c, j]
            # This counts only the weights that are not 0. An `if` would be slower, as its outcome is unpredictable.
            second += (thresholded != 0) * change[c, j] ** 2
    return first / zeta, second / zeta


@compiled
def best_damping(
    loss: int, total_drop: float, total_square: float, shared: np.ndarray, change: np.ndarray, zeta: float, xi_n: float
) -> float:
    """Find the γ in [0, 1] that maximises the bound, by Newton's method within a bracket.

    ``total_drop`` is C, ``total_square`` is Q, ``shared`` is v, ``change`` is Δ, and ``xi_n`` is ξn.
    """
    if not total_square:
        return 0.0
    curvature = total_square * (4.0 if loss == LOGISTIC else 1.0)  # μ·Q
    low, high = 0.0, 1.0
    damping = 1.0
    for _ in range(_MOST_NEWTON_STEPS):
        first, second = _penalty_derivatives(shared, change, zeta, damping)
        slope = total_drop + curvature * (0.5 - damping) - xi_n * first
        if slope >= 0:
            low = damping
        else:
            high = damping
        proposed = damping + slope / (curvature + xi_n * second)
        # Under the L2 penalty the slope is linear, so one step is exact.
        if zeta == 1 or high - low < 1e-12 or abs(proposed - damping) < 1e-12:
            return min(max(proposed, low), high)
        damping = proposed if low < proposed < high else (low + high) / 2
    return low


@compiled
def _cocoa_search_round(
    data: KernelSamples,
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
    """Run one aggregation of the UEs ``heard``. ``scratch`` is working memory for two models."""
    weights = scratch[0]
    change = scratch[1]
    scale = 1 / (xi * len(duals))
    to_primal(shared, zeta, weights)
    change.fill(0.0)
    moves = []
    total_drop = 0.0
    total_square = 0.0
    for ue in heard:
        first, end = data.offsets[ue], data.offsets[ue + 1]
        ue_key = draws.ue_key(key, aggregation, ue)
        # `move` starts as the UE's new dual variables, from which the old ones are then subtracted.
        move = ascend(data, ue, ue_key, weights, duals, scale / zeta, passes, math.inf, 0.0)[0]
        for i in range(len(move)):
            for c in range(len(shared)):
                move[i, c] -= duals[first + i, c]
                add(change, c, scale * move[i, c], data.x, data.rows[first + i])
        drop, square = ue_report(data.loss, duals[first:end], move, data.y[first:end])
        total_drop += drop
        total_square += square
        moves.append(move)
    damping = best_damping(data.loss, total_drop, total_square, shared, change, zeta, 1 / scale)
    for slot, ue in enumerate(heard):
        for i in range(len(moves[slot])):
            add(duals, data.offsets[ue] + i, damping, moves[slot], i)
    for c in range(len(shared)):
        add(shared, c, damping, change, c)


@compiled
def cocoa_search_rounds(
    data: KernelSamples,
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
    """Run ``cocoa`` with ``damping=search`` for an aggregation in each row of ``ues`` and ``decoded``.

    It changes ``shared`` (v) and ``duals`` in place.
    """
    scratch = np.empty((2, *shared.shape))
    for row in range(len(ues)):
        if decoded[row].any():
            heard = ues[row][decoded[row]]
            _cocoa_search_round(data, heard, key, aggregation + row, xi, zeta, passes, shared, duals, scratch)
