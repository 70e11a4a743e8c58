"""The losses of the linear models, from the paper's Table II, and what the dual algorithms need of them.

Every method works entry by entry on arrays of one shape: scores u = xᵀw, targets y and dual variables a.

A classifier's target is y = ±c, where c is the weight of the sample's class, and is 1 without ``class_weights``. The
weighted loss is c·ℓ(u), and its conjugate is c·ℓ*(·/c).

``fast/kernels/losses.py`` has the compiled form of these formulas, and ``fast=false`` turns it off.
"""

from abc import ABC, abstractmethod

import numpy as np
from scipy.special import expit, xlogy

from fedwireless.learning.kernels.linear_constants import LOGISTIC, SQUARED, SQUARED_HINGE

_MOST_NEWTON_STEPS = 100


class Loss(ABC):
    """A smooth convex loss ℓ(u) of one score.

    Attributes:
        conjugate_convexity: μ, the strong convexity of the conjugate ℓ*.
    """

    conjugate_convexity = 1.0

    def class_weights(self, y: np.ndarray) -> np.ndarray:
        """Return c, the weight that each target carries."""
        return np.abs(y)

    @abstractmethod
    def value(self, u: np.ndarray, y: np.ndarray) -> np.ndarray:
        """Return ℓ(u)."""

    @abstractmethod
    def derivative(self, u: np.ndarray, y: np.ndarray) -> np.ndarray:
        """Return ℓ'(u)."""

    @abstractmethod
    def conjugate(self, a: np.ndarray, y: np.ndarray) -> np.ndarray:
        """Return ℓ*(−a), for an a within its domain."""

    @abstractmethod
    def conjugate_drop(self, a: np.ndarray, move: np.ndarray, y: np.ndarray) -> np.ndarray:
        """Return ℓ*(−a) − ℓ*(−a − move), with as little cancellation as the loss allows."""

    @abstractmethod
    def project(self, a: np.ndarray, y: np.ndarray) -> np.ndarray:
        """Return the point nearest to a in the domain of ℓ*(−a)."""

    @abstractmethod
    def best_dual(self, a: np.ndarray, u: np.ndarray, y: np.ndarray, curvature: float) -> np.ndarray:
        """Take a step of coordinate ascent: return the b that maximises −ℓ*(−b) − (b − a)·u − curvature·(b − a)²/2."""


class SquaredHinge(Loss):
    """The SVM's loss, ℓ(u) = max(0, 1 − yu)²/2. Its dual variables have ya ≥ 0."""

    def value(self, u: np.ndarray, y: np.ndarray) -> np.ndarray:
        return np.abs(y) * np.maximum(0, 1 - np.sign(y) * u) ** 2 / 2

    def derivative(self, u: np.ndarray, y: np.ndarray) -> np.ndarray:
        return -y * np.maximum(0, 1 - np.sign(y) * u)

    def conjugate(self, a: np.ndarray, y: np.ndarray) -> np.ndarray:
        return a**2 / (2 * np.abs(y)) - a * np.sign(y)

    def conjugate_drop(self, a: np.ndarray, move: np.ndarray, y: np.ndarray) -> np.ndarray:
        return move * (y - a - move / 2) / np.abs(y)

    def project(self, a: np.ndarray, y: np.ndarray) -> np.ndarray:
        return np.where(y * a < 0, 0.0, a)

    def best_dual(self, a: np.ndarray, u: np.ndarray, y: np.ndarray, curvature: float) -> np.ndarray:
        weight = np.abs(y)
        return self.project(a + (y - weight * u - a) / (1 + weight * curvature), y)


class Logistic(Loss):
    """The loss of logistic regression, ℓ(u) = log(1 + exp(−yu)). Its dual variables have 0 ≤ a/y ≤ 1."""

    conjugate_convexity = 4.0

    def value(self, u: np.ndarray, y: np.ndarray) -> np.ndarray:
        return np.abs(y) * np.logaddexp(0, -np.sign(y) * u)

    def derivative(self, u: np.ndarray, y: np.ndarray) -> np.ndarray:
        return -y * expit(-np.sign(y) * u)

    def conjugate(self, a: np.ndarray, y: np.ndarray) -> np.ndarray:
        p = np.clip(a / y, 0, 1)  # Rounding may have left it just outside.
        return np.abs(y) * (xlogy(p, p) + xlogy(1 - p, 1 - p))

    def conjugate_drop(self, a: np.ndarray, move: np.ndarray, y: np.ndarray) -> np.ndarray:
        return self.conjugate(a, y) - self.conjugate(a + move, y)

    def project(self, a: np.ndarray, y: np.ndarray) -> np.ndarray:
        return np.clip(a, np.minimum(y, 0), np.maximum(y, 0))

    def best_dual(self, a: np.ndarray, u: np.ndarray, y: np.ndarray, curvature: float) -> np.ndarray:
        # The best b is y·σ(z), where z solves z + c·curvature·σ(z) = goal. The left side is convex for z < 0 and
        # concave for z > 0, so Newton's method from 0 moves to the root without overshooting.
        goal = np.sign(y) * (curvature * a - u)
        weighted_curvature = np.abs(y) * curvature
        z = np.zeros_like(a)
        for _ in range(_MOST_NEWTON_STEPS):
            p = expit(z)
            step = (goal - z - weighted_curvature * p) / (1 + weighted_curvature * p * (1 - p))
            z += step
            if np.abs(step).max() < 1e-9:
                break
        return y * expit(z)


class SquaredError(Loss):
    """The loss of least squares, ℓ(u) = (u − y)²/2. Its targets are plain values, and its dual variables are free."""

    def class_weights(self, y: np.ndarray) -> np.ndarray:
        return np.ones_like(y)

    def value(self, u: np.ndarray, y: np.ndarray) -> np.ndarray:
        return (u - y) ** 2 / 2

    def derivative(self, u: np.ndarray, y: np.ndarray) -> np.ndarray:
        return u - y

    def conjugate(self, a: np.ndarray, y: np.ndarray) -> np.ndarray:
        return a**2 / 2 - a * y

    def conjugate_drop(self, a: np.ndarray, move: np.ndarray, y: np.ndarray) -> np.ndarray:
        return move * (y - a - move / 2)

    def project(self, a: np.ndarray, y: np.ndarray) -> np.ndarray:
        return a

    def best_dual(self, a: np.ndarray, u: np.ndarray, y: np.ndarray, curvature: float) -> np.ndarray:
        return a + (y - u - a) / (1 + curvature)


LOSSES: dict[int, Loss] = {SQUARED_HINGE: SquaredHinge(), LOGISTIC: Logistic(), SQUARED: SquaredError()}
"""Each loss, by the number that a model names."""
