"""The ``per_ue`` family: it applies Theorem 1 to each UE of sampled Voronoi layouts, and only then takes the mean.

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

# In a larger cell, a sample of this many UEs stands for all of them.
_MAX_UES_IN_CELL = 400
_MAX_UES_IN_NEIGHBOUR = 100

_MAX_AGGREGATIONS = 1e15


def decoding_rates(policy: str, at: Setting) -> np.ndarray:
    """Return P(decoded | scheduled) for each UE, shape (layouts, UEs)."""
    subchannels = 1 if policy == "one_shot" else at.N
    log_threshold, log_noise = at.log_threshold_and_noise(subchannels)
    log_noise -= at.alpha / 2 * math.log(at.density)  # The layouts have a density of 1.
    layouts = _layouts(at.K, at.alpha, at.layouts, at.seed)
    return layouts.decoding_rates(policy, subchannels, log_threshold, log_noise)


def log_gap(success: np.ndarray, aggregations: float, at: Setting) -> float:
    """Return the log of the share of the gap that is left. ``success`` has the chances s_k, shape (layouts, UEs)."""
    return _log_gap(_decays(success, at), aggregations)


def aggregations_needed(success: np.ndarray, at: Setting) -> float:
    """Return the number of aggregations that leaves a share ε/n of the gap, or inf if it is beyond 10¹⁵."""
    from scipy.optimize import brentq  # Slow to import, and a run does not need it.

    decays = _decays(success, at)
    target = math.log(at.epsilon) - math.log(at.n)
    if _log_gap(decays, _MAX_AGGREGATIONS) > target:
        return math.inf

    def log_ratio_to_target(log_aggregations: float) -> float:
        return math.log(_log_gap(decays, math.exp(log_aggregations)) / target)

    too_few = -target / decays.max() / 2  # Half of what even the fastest UE needs.
    return math.exp(brentq(log_ratio_to_target, math.log(too_few), math.log(_MAX_AGGREGATIONS), xtol=1e-9))


def _decays(success: np.ndarray, at: Setting) -> np.ndarray:
    """Return −log(1 − c·s_k), by which one aggregation lowers the log of each UE's gap. Shape (layouts, UEs)."""
    num_decoded = at.K * success.mean(axis=1, keepdims=True)
    progress = 2 * (1 - at.beta) / (1 + np.maximum(1, num_decoded)) * success
    return -np.log1p(-np.minimum(progress, 1 - 1e-16))


def _log_gap(decays: np.ndarray, aggregations: float) -> float:
    """Return the mean over layouts of log mean_k exp(−aggregations·decay_k)."""
    # The term of each layout's slowest UE is factored out, so that the mean cannot underflow.
    slowest = decays.min(axis=1, keepdims=True)
    relative_to_slowest = np.log1p(np.expm1(-aggregations * (decays - slowest)).mean(axis=1))
    return float(relative_to_slowest.mean() - aggregations * slowest.mean())


@functools.lru_cache(maxsize=2)
def _layouts(num_ues: int, alpha: float, count: int, seed: int) -> Layouts:
    """Sample ``count`` layouts of a cell and its neighbours, at a density of one AP per unit of area."""
    cell_gains = np.empty((count, min(num_ues, _MAX_UES_IN_CELL)))
    neighbour_gains = np.empty((count, NUM_NEIGHBOURS, min(num_ues, _MAX_UES_IN_NEIGHBOUR)))
    far_fields = np.empty(count)

    # The AP of each UE. AP 0 is that of the cell itself, at the origin.
    cell_aps = np.zeros(cell_gains.shape[1], int)
    neighbour_aps = np.broadcast_to(np.arange(1, NUM_NEIGHBOURS + 1)[:, None], neighbour_gains.shape[1:])
    for index in range(count):
        rng = Streams(seed, index)("theory")
        cells = Tessellation(1.0, rng)
        cell_gains[index] = _sample_gains(cells, cell_aps, alpha, rng)
        neighbour_gains[index] = _sample_gains(cells, neighbour_aps, alpha, rng)
        far_fields[index] = far_field(np.hypot(*cells.aps[-1]), 1.0, alpha)
    return Layouts(num_ues, cell_gains, neighbour_gains, far_fields)


def _sample_gains(cells: Tessellation, aps: np.ndarray, alpha: float, rng: np.random.Generator) -> np.ndarray:
    """Place a UE in the cell of each of ``aps``, and return its path gain to the origin, in the shape of ``aps``."""
    positions = cells.aps[aps] + cells.sample(aps, rng)
    return np.hypot(positions[..., 0], positions[..., 1]) ** -alpha
