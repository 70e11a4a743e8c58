"""The ``refined`` family, which follows a simulation of true Voronoi cells.

With y = πλx² for a distance x, a cell's own UEs lie at y ~ Exp(rate 1.25), and those of other cells are
Poisson with intensity 1 − exp(−12y/5) for each UE that a cell puts on the subchannel. Let J be interference
plus noise in these units, H the fading gain of the scheduled UE, and δ = 2/α. The mean over the link's own
distance is then in closed form:

    P(decoded | scheduled) = E[F(1.25·(H/θ)^δ)],    F(b) = 1 − E[exp(−b·J^(−δ))].

A policy changes only H, the sharing of a subchannel, or the spectrum.
"""

import functools
import math

import numpy as np
from scipy.special import betaincinv, loggamma, ndtr

from fedwireless.theory.interference import STEP, blocking_on_grid, plane_factor
from fedwireless.theory.settings import Setting

_OWN_CELL = 1.25  # The rate of the exponential law of y for the cell's own UEs.
_EXCLUSION = 12 / 5  # The rate at which the intensity of other cells' UEs rises with y.


def decoding_rate(policy: str, at: Setting) -> float:
    """Return P(decoded | scheduled), by the formula at the top of this module."""
    subchannels = 1 if policy == "one_shot" else at.N
    log_threshold, log_noise = at.log_threshold_and_noise(subchannels)
    log_noise -= at.alpha / 2 * (math.log(math.pi) + math.log(at.density))  # From metres to the units of y.
    load = at.K / at.N if policy == "ns" else 1.0
    table_log_b, table_log_f = _coverage_table(at.alpha, log_noise, load)

    # PF picks the N of K UEs with the best fading. For any other policy H is a plain Exp(1) gain, the top 1 of 1.
    log_gains, weights = _top_gains(at.K, at.N) if policy == "pf" else _top_gains(1, 1)
    log_b = math.log(_OWN_CELL) + 2 / at.alpha * (log_gains - log_threshold)
    # F is proportional to b below the table, and 1 above it.
    log_f = np.interp(log_b, table_log_b, table_log_f) + np.minimum(log_b - table_log_b[0], 0)
    return float(np.average(np.exp(log_f), weights=weights))


@functools.lru_cache(maxsize=64)
def _top_gains(num_ues: int, num_chosen: int) -> tuple[np.ndarray, np.ndarray]:
    """Return quadrature nodes (as logs) and weights, both 1-D, for a gain drawn from the top N of K Exp(1) gains.

    Such a gain exceeds x with probability E[min(N, Binomial(K, e^(−x)))]/N. Exponentials have no memory, so
    it is T + Exp(1), where T is the largest gain left out and e^(−T) ~ Beta(N + 1, K − N).
    """
    log_excess = np.arange(-16, 3.5, 0.35)
    weights = np.exp(log_excess - np.exp(log_excess))
    if num_ues == num_chosen:
        return log_excess, weights

    # The nodes of T are its quantiles at evenly spaced scores of a standard normal law, whose density weighs them.
    scores = np.linspace(-6, 6, 25)
    cutoffs = -np.log(betaincinv(num_chosen + 1, num_ues - num_chosen, ndtr(scores)))
    cutoff_weights = np.exp(-(scores**2) / 2)
    gains = cutoffs[:, None] + np.exp(log_excess)
    return np.log(gains).ravel(), np.outer(cutoff_weights, weights).ravel()


@functools.lru_cache(maxsize=64)
def _coverage_table(alpha: float, log_noise: float, load: float) -> tuple[np.ndarray, np.ndarray]:
    """Tabulate F, with ``load`` UEs of each cell on a subchannel. Return log b and log F, both 1-D.

    Only the Laplace transform L(v) = E[exp(−v^(1/δ)·J)] is known. By Mellin inversion on Re q = 1/2,

        F(b) = (1/2πi) ∫ b^q · Γ(1 − q)/Γ(1 + δq) · M(q) dq,    M(q) = ∫₀^∞ v^(q−1)·L(v) dv,

    which is one FFT each way. The gamma ratio is bounded, so rounding errors are not amplified.
    """
    delta = 2 / alpha
    table_size = 2**15
    step = delta * STEP
    # L is sampled around the v at which it falls off, which serves as the unit of v.
    log_unit = -np.logaddexp(math.log(load * plane_factor(alpha)), delta * log_noise)
    log_v = np.arange(-74, 6, step)
    laplace = _laplace(log_unit + log_v, alpha, log_noise, load)

    # The Mellin transform M(q), at q = 1/2 + i·frequency. Past a frequency of 20 the integrand is at rounding level.
    period = step * len(log_v)
    frequency = np.arange(0, 20, 2 * math.pi / period)
    transform = np.fft.rfft(np.exp(log_v / 2) * laplace)[: len(frequency)].conj()
    mellin = step * np.exp(1j * frequency * log_v[0]) * transform

    # The inverse transform, which gives F(b)/√b.
    q = 0.5 + 1j * frequency
    integrand = np.exp(loggamma(1 - q) - loggamma(1 + delta * q)) * mellin
    f_over_root_b = np.fft.fftshift(np.fft.irfft(integrand, table_size)) * table_size / period

    log_b = (np.arange(table_size) / table_size - 0.5) * period
    kept = np.abs(log_b) < 20
    # Rounding must not make F fall anywhere, and F is scaled to end at 1.
    log_f = np.maximum.accumulate(np.log(f_over_root_b[kept]) + log_b[kept] / 2)
    return log_b[kept] - log_unit, log_f - log_f[-1]


def _laplace(log_v: np.ndarray, alpha: float, log_noise: float, load: float) -> np.ndarray:
    """Compute L(v), the chance that nothing blocks a link of reach v, on a grid of log v with spacing δ·STEP."""
    excluded = blocking_on_grid(log_v[0], len(log_v), alpha, _EXCLUSION) / _EXCLUSION
    other_cells = load * (plane_factor(alpha) * np.exp(log_v) - excluded)
    noise = np.exp(np.minimum(alpha / 2 * log_v + log_noise, 50))
    # Subchannels hold ⌊load⌋ UEs or one more, and a UE is likelier to be on a fuller one.
    smaller_load = math.floor(load)
    chance_on_fuller = (load - smaller_load) * (smaller_load + 1) / load
    chance_one_blocks = np.minimum(blocking_on_grid(log_v[0], len(log_v), alpha, _OWN_CELL), 1)
    unblocked_in_cell = (1 - chance_one_blocks) ** (smaller_load - 1) * (1 - chance_on_fuller * chance_one_blocks)
    return unblocked_in_cell * np.exp(-other_cells - noise)
