"""The compiled form of ``learning/losses.py``, for one score u = xᵀw, one target y and one dual variable a.

The argument ``loss`` is the number of a loss of the paper's Table II.

A classifier's target is ±c, where c is the weight of the sample's class. Its loss is c·ℓ, with the conjugate c·ℓ*(·/c).
"""

import math

import numpy as np

from fedwireless.learning.kernels.jit import compiled
from fedwireless.learning.kernels.linear_constants import LOGISTIC, SQUARED, SQUARED_HINGE


@compiled
def _sigmoid(z: float) -> float:
    return 1 / (1 + math.exp(-z))


@compiled
def sign_and_weight(loss: int, y: float) -> tuple[float, float]:
    """Split a classifier's target into its sign ±1 and its class weight c. Least squares has y itself, and c = 1."""
    if loss == SQUARED:
        return y, 1.0
    return math.copysign(1.0, y), abs(y)


@compiled
def value(loss: int, u: float, y: float) -> float:
    """Return ℓ(u), which is ½·max(0, 1 − yu)², log(1 + exp(−yu)) or ½·(y − u)²."""
    sign, weight = sign_and_weight(loss, y)
    if loss == LOGISTIC:
        return weight * (max(-sign * u, 0.0) + math.log1p(math.exp(-abs(u))))
    return weight * slope(loss, u, sign) ** 2 / 2


@compiled
def slope(loss: int, u: float, y: float) -> float:
    """Return the derivative ℓ'(u)."""
    sign, weight = sign_and_weight(loss, y)
    if loss == LOGISTIC:
        return -y * _sigmoid(-sign * u)
    if loss == SQUARED_HINGE and sign * u >= 1:
        return 0.0
    return weight * u - y


@compiled
def project(loss: int, a: float, y: float) -> float:
    """Return the point nearest to a in the domain of ℓ*(−a): ya ≥ 0 for the SVM, and 0 ≤ a/y ≤ 1 for logreg."""
    if loss == SQUARED:
        return a
    sign, weight = sign_and_weight(loss, y)
    upper_bound = weight if loss == LOGISTIC else math.inf
    return sign * min(max(sign * a, 0.0), upper_bound)


@compiled
def conjugate(loss: int, a: float, y: float) -> float:
    """Return ℓ*(−a), for an a within its domain."""
    sign, weight = sign_and_weight(loss, y)
    if loss != LOGISTIC:
        return a * a / (2 * weight) - a * sign
    p = a / y
    if 0 < p < 1:
        return weight * (p * math.log(p) + (1 - p) * math.log1p(-p))
    return 0.0


@compiled
def best_dual(loss: int, a: float, u: float, y: float, curvature: float) -> float:
    """Take a step of coordinate ascent: return the b that maximises −ℓ*(−b) − (b − a)·u − curvature·(b − a)²/2."""
    sign, weight = sign_and_weight(loss, y)
    if loss != LOGISTIC:
        return project(loss, a + (y - weight * u - a) / (1 + weight * curvature), y)
    # The best b is y·σ(z), where z solves z + c·curvature·σ(z) = goal. The left side is convex for z < 0 and
    # concave for z > 0, so Newton's method from 0 moves to the root without overshooting.
    goal = curvature * sign * a - sign * u
    weighted_curvature = curvature * weight
    z = 0.0
    for _ in range(100):
        p = _sigmoid(z)
        step = (goal - z - weighted_curvature * p) / (1 + weighted_curvature * p * (1 - p))
        z += step
        if abs(step) < 1e-9:
            break
    return y * _sigmoid(z)


@compiled
def total_value(loss: int, scores: np.ndarray, targets: np.ndarray) -> float:
    """Return Σ ℓ(u) over flat arrays."""
    total = 0.0
    for i in range(len(scores)):
        total += value(loss, scores[i], targets[i])
    return total


@compiled
def total_conjugate(loss: int, duals: np.ndarray, targets: np.ndarray) -> float:
    """Return Σ ℓ*(−a) over flat arrays."""
    total = 0.0
    for i in range(len(duals)):
        total += conjugate(loss, duals[i], targets[i])
    return total


@compiled
def project_all(loss: int, duals: np.ndarray, targets: np.ndarray) -> None:
    """Apply :func:`project` to each entry of the flat array ``duals``, in place."""
    for i in range(len(duals)):
        duals[i] = project(loss, duals[i], targets[i])
