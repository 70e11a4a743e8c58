"""The ``paper`` family: Corollaries 1 to 6 as printed, noise terms included."""

import math

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import loggamma

from fedwireless.theory.interference import blocking, plane_factor
from fedwireless.theory.settings import Setting

_EXCLUSION = 12 / (5 * math.pi)  # The constant in the exponent of V's integral. It thins the interferers near the AP.


def decoding_rate(policy: str, at: Setting) -> float:
    """Return P(decoded | scheduled), which is 1/(1 + V) for most policies, and 1/(1 + Z) for ``ns``."""
    log_threshold, log_noise = at.log_threshold_and_noise(at.N)
    if policy == "ns":
        return 1 / (1 + z_term(log_threshold, log_noise, at))
    if policy == "one_shot":
        log_threshold -= math.log(at.N)
    rate = 1 / (1 + float(v_term(log_threshold, log_noise, at)))
    # At a rate of nearly 0 or 1, PF's choice of UE changes nothing that float64 can show, and V(zθ) could overflow.
    if policy == "pf" and at.K > at.N and 1e-280 < rate < 1:
        return _rate_of_best(at.K - at.N + 1, log_threshold, log_noise, at)
    return rate


def v_term(log_threshold: ArrayLike, log_noise: float, at: Setting) -> np.ndarray:
    """Compute the paper's V at log θ. That may be a complex array, and the result has its shape."""
    log_reach = 2 / at.alpha * np.asarray(log_threshold)
    log_noise_factor = (1 - at.alpha / 2) * math.log(at.density) - (at.alpha - 2) * math.log(2)
    excluded = blocking(log_reach, at.alpha, _EXCLUSION) / _EXCLUSION
    with np.errstate(over="ignore"):
        interference = plane_factor(at.alpha) * np.exp(log_reach) - excluded
        if np.isrealobj(interference):  # The difference is all rounding error far below −200 dB.
            interference = np.maximum(interference, 0)
        return interference + np.exp(np.add(log_threshold, log_noise + log_noise_factor))


def z_term(log_threshold: float, log_noise: float, at: Setting) -> float:
    """Compute the paper's Z at log θ."""
    log_noise_factor = at.alpha / 2 * math.log(at.density) - (at.alpha / 2 - 1) * math.log(2)
    with np.errstate(over="ignore"):
        interference = at.K / at.N * plane_factor(at.alpha) * np.exp(2 / at.alpha * log_threshold)
        return float(interference + np.exp(log_threshold + log_noise + log_noise_factor))


def _rate_of_best(count: int, log_threshold: float, log_noise: float, at: Setting) -> float:
    """Return PF's decoding rate: that of the UE with the best fading among M = ``count`` ≥ 2.

    It is Σ_{i=1}^{M} C(M, i)·(−1)^(i+1)/(1 + V(iθ)). Summed as written, the terms would cancel to rounding error.

    The terms are the residues of Φ(z)/(z·(1 + V(zθ))) with Φ(z) = Π_{j≤M} j/(j − z), so the sum is a Rice
    integral along any path that crosses the real axis between 0 and 1. Off the negative axis 1 + V has no
    zero, so the path can be a hyperbola that opens to the left, where Φ decays. Crossing near 1/log M keeps
    Φ of order one.
    """
    step = 0.1
    path_scale = 0.9 / (1 + math.log(count))
    angle = 1j * step * np.arange(220) - math.pi / 4
    z = path_scale * (1 + np.sin(angle))  # The nodes on the upper half of the hyperbola.
    phi = np.exp(loggamma(count + 1) + loggamma(1 - z) - loggamma(count + 1 - z))
    weights = step / math.pi * path_scale * np.cos(angle) * phi / z
    weights[0] /= 2  # The lower half of the path mirrors the upper, and they share this node.

    is_needed = np.abs(weights) > 1e-18
    weights = weights[is_needed]
    v = v_term(log_threshold + np.log(z[is_needed]), log_noise, at)
    success = np.sum(weights / (1 + v)).real
    failure = np.sum(weights * v / (1 + v)).real
    # The smaller of the two is the one known to full relative precision.
    return float(np.clip(success if success < failure else 1 - failure, 0, 1))
