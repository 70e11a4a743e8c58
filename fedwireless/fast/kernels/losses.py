"""The losses of the paper's Table II, for a score u = xᵀw, a target y and a dual variable a.

A classifier's target is ±c, where c is the weight of the sample's class. Its loss is c·ℓ, with the conjugate c·ℓ*(·/c).
"""

import math

import numpy as np

from fedwireless.learning.kernels.jit import compiled

SMOOTH_HINGE, LOGISTIC, SQUARED, NEAREST_CENTRE = range(4)


@compiled
def _sigmoid(z: float) -> float:
    return 1 / (1 + math.exp(-z))


@compiled
def sign_and_weight(loss: int, y: float) -> tuple[float, float]:
    """The target of ℓ itself, and c."""
    return (y, 1.0) if loss == SQUARED else (math.copysign(1.0, y), abs(y))


@compiled
def value(loss: int, u: float, y: float) -> float:
    """ℓ(u): ½·max(0, 1 − yu)², log(1 + exp(−yu)) or ½·(y − u)²."""
    sign, weight = sign_and_weight(loss, y)
    if loss == LOGISTIC:
        return weight * (max(-sign * u, 0.0) + math.log1p(math.exp(-abs(u))))
    return weight * slope(loss, u, sign) ** 2 / 2


@compiled
def slope(loss: int, u: float, y: float) -> float:
    """ℓ'(u)."""
    sign, weight = sign_and_weight(loss, y)
    if loss == LOGISTIC:
        return -y * _sigmoid(-sign * u)
    return 0.0 if loss == SMOOTH_HINGE and sign * u >= 1 else weight * u - y


@compiled
def project(loss: int, a: float, y: float) -> float:
    """The nearest point of the domain of ℓ*(−a): ya ≥ 0 for the SVM, 0 ≤ ya ≤ 1 for logistic regression."""
    if loss == SQUARED:
        return a
    sign, weight = sign_and_weight(loss, y)
    return sign * min(max(sign * a, 0.0), weight if loss == LOGISTIC else math.inf)


@compiled
def conjugate(loss: int, a: float, y: float) -> float:
    """ℓ*(−a), within its domain."""
    sign, weight = sign_and_weight(loss, y)
    if loss != LOGISTIC:
        return a * a / (2 * weight) - a * sign
    b = a / y
    return weight * (b * math.log(b) + (1 - b) * math.log1p(-b)) if 0 < b < 1 else 0.0


@compiled
def best_dual(loss: int, a: float, u: float, y: float, curvature: float) -> float:
    """The a' that maximises −ℓ*(−a') − (a' − a)·u − curvature·(a' − a)²/2."""
    sign, weight = sign_and_weight(loss, y)
    if loss != LOGISTIC:
        return project(loss, a + (y - weight * u - a) / (1 + weight * curvature), y)
    # The logit z of ya' solves z + curvature·σ(z) = goal. That is convex for z < 0 and concave for z > 0,
    # so Newton's method from 0 moves to the root without overshooting.
    goal, z = curvature * sign * a - sign * u, 0.0
    curvature *= weight
    for _ in range(100):
        b = _sigmoid(z)
        step = (goal - z - curvature * b) / (1 + curvature * b * (1 - b))
        z += step
        if abs(step) < 1e-9:
            break
    return y * _sigmoid(z)


@compiled
def total_value(loss: int, scores: np.ndarray, targets: np.ndarray) -> float:
    """Σ ℓ(u) over flat arrays."""
    total = 0.0
    for i in range(len(scores)):
        total += value(loss, scores[i], targets[i])
    return total


@compiled
def total_conjugate(loss: int, duals: np.ndarray, targets: np.ndarray) -> float:
    """Σ ℓ*(−a) over flat arrays."""
    total = 0.0
    for i in range(len(duals)):
        total += conjugate(loss, duals[i], targets[i])
    return total


@compiled
def project_all(loss: int, duals: np.ndarray, targets: np.ndarray) -> None:
    """:func:`project` over flat arrays, in place."""
    for i in range(len(duals)):
        duals[i] = project(loss, duals[i], targets[i])
