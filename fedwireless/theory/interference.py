"""The interference integrals that the families ``paper`` and ``refined`` are made of.

Distance x enters as y = πλx², in which a cell has mean area 1. With δ = 2/α, a Rayleigh-faded interferer
at y blocks a link with probability 1/(1 + (y/v)^(1/δ)), where v is the link's *reach*. That equals
P(y < v·e^(δX)) for a standard logistic X, so each integral over y is a mean over X. The trapezoid rule
gives such means to rounding error, and needs no more nodes as α approaches 2.
"""

import math

import numpy as np
from numpy.typing import ArrayLike

STEP = 0.15
"""The spacing of the trapezoid rule's nodes, which are values of X."""

_NODES = STEP * np.arange(-270, 600)


def plane_factor(alpha: float) -> float:
    """Return the mean number of blockers in the whole plane, per unit of reach and of their intensity.

    It is ∫₀^∞ du/(1 + u^(α/2)) = πδ/sin(πδ).
    """
    return 2 * math.pi / alpha / math.sin(math.pi * (alpha - 2) / alpha)


def blocking(log_reach: ArrayLike, alpha: float, rate: float) -> np.ndarray:
    """Return the chance that one interferer at y ~ Exp(rate k) blocks a link of reach v.

    It is ∫₀^∞ k·e^(−ky)/(1 + (y/v)^(α/2)) dy. ``log_reach`` is log v, of any shape, which the result shares. It may
    be complex, with the argument of v^(α/2) within ±3π/4.
    """
    log_reach = np.asarray(log_reach)[..., None]
    nodes: np.ndarray = _NODES
    if np.iscomplexobj(log_reach):
        # Moving the phase of v into the logistic density keeps the integrand from oscillating.
        nodes = _NODES - 0.5j * alpha * log_reach.imag
    log_radius = log_reach.real + 2 / alpha * _NODES
    return (_logistic_weights(nodes) * _chance_within(log_radius, rate)).sum(axis=-1)


def blocking_on_grid(start: float, count: int, alpha: float, rate: float) -> np.ndarray:
    """Compute :func:`blocking` at log v = start + δ·STEP·(0, …, count − 1) by one convolution. Shape (count,)."""
    log_radius = start + 2 / alpha * (_NODES[0] + STEP * np.arange(count + len(_NODES) - 1))
    return np.correlate(_chance_within(log_radius, rate), _logistic_weights(_NODES), mode="valid")


def _logistic_weights(nodes: np.ndarray) -> np.ndarray:
    """Return the trapezoid rule's weights for a mean over X: the logistic density at ``nodes``, times the step."""
    return STEP / (2 + 2 * np.cosh(nodes))


def _chance_within(log_radius: np.ndarray, rate: float) -> np.ndarray:
    """Return P(y < radius) for y ~ Exp(rate)."""
    return -np.expm1(-rate * np.exp(np.minimum(log_radius, 50)))
