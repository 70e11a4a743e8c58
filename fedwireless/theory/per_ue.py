"""The ``per_ue`` family: Theorem 1 for each UE of sampled Voronoi layouts, and only then the mean.

With s_k the chance that UE k is scheduled and decoded, t aggregations leave a share mean_k (1 − c·s_k)^t of the gap.
Layouts are joined by their geometric mean. c = 2·(1 − β)/(1 + max(1, Σs_k)) stands for the fixed damping of ``cocoa``.
"""

import functools
import math

import numpy as np

from fedwireless.core.geometry import NUM_NEIGHBOURS, Tessellation, far_field
from fedwireless.core.streams import Streams
from fedwireless.theory.layouts import Layouts
from fedwireless.theory.settings import Setting

_MOST_OWN_UES, _MOST_OTHER_UES = 400, 100  # A sample of this size stands for a larger cell.
_MOST_ROUNDS = 1e15


def decoding_rates(policy: str, at: Setting) -> np.ndarray:
    """P(decoded | scheduled), shape (layouts, UEs)."""
    subchannels = 1 if policy == "one_shot" else at.N
    log_threshold, log_noise = at.link(subchannels)
    log_noise -= at.alpha / 2 * math.log(at.density)  # The layouts have a density of 1.
    return _layouts(at.K, at.alpha, at.layouts, at.seed).decoding_rates(policy, subchannels, log_threshold, log_noise)


def log_gap(success: np.ndarray, aggregations: float, at: Setting) -> float:
    """The log of the share of the gap that is left, for chances s_k of shape (layouts, UEs)."""
    return _log_gap(_decays(success, at), aggregations)


def aggregations_needed(success: np.ndarray, at: Setting) -> float:
    """The aggregations that leave ε/n of the gap, or inf beyond 10¹⁵."""
    from scipy.optimize import brentq  # Slow to import, and a run does not need it.

    decays, target = _decays(success, at), math.log(at.epsilon) - math.log(at.n)
    if _log_gap(decays, _MOST_ROUNDS) > target:
        return math.inf
    too_few = -target / decays.max() / 2
    bracket = math.log(too_few), math.log(_MOST_ROUNDS)
    return math.exp(brentq(lambda log_t: math.log(_log_gap(decays, math.exp(log_t)) / target), *bracket, xtol=1e-9))


def _decays(success: np.ndarray, at: Setting) -> np.ndarray:
    """−log(1 − c·s_k)."""
    decoded = at.K * success.mean(axis=1, keepdims=True)
    progress = 2 * (1 - at.beta) / (1 + np.maximum(1, decoded)) * success
    return -np.log1p(-np.minimum(progress, 1 - 1e-16))


def _log_gap(decays: np.ndarray, aggregations: float) -> float:
    slowest = decays.min(axis=1, keepdims=True)
    others = np.log1p(np.expm1(-aggregations * (decays - slowest)).mean(axis=1))
    return float(others.mean() - aggregations * slowest.mean())


@functools.lru_cache(maxsize=2)
def _layouts(num_ues: int, alpha: float, count: int, seed: int) -> Layouts:
    own, far = np.empty((count, min(num_ues, _MOST_OWN_UES))), np.empty(count)
    others = np.empty((count, NUM_NEIGHBOURS, min(num_ues, _MOST_OTHER_UES)))
    neighbours = np.broadcast_to(np.arange(1, NUM_NEIGHBOURS + 1)[:, None], others.shape[1:])
    for index in range(count):
        rng = Streams(seed, index)("theory")
        cells = Tessellation(1.0, rng)
        for gains, owners in ((own[index], np.zeros(own.shape[1], int)), (others[index], neighbours)):
            positions = cells.aps[owners] + cells.sample(owners, rng)
            gains[:] = np.hypot(positions[..., 0], positions[..., 1]) ** -alpha
        far[index] = far_field(np.hypot(*cells.aps[-1]), 1.0, alpha)
    return Layouts(num_ues, own, others, far)
