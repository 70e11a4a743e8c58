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

_OWN_CELL = 1.25
_EXCLUSION = 12 / 5


def decoding_rate(policy: str, at: Setting) -> float:
    """P(decoded | scheduled)."""
    log_threshold, log_noise = at.link(1 if policy == "one_shot" else at.N)
    log_noise -= at.alpha / 2 * (math.log(math.pi) + math.log(at.density))
    log_b, log_f = _coverage(at.alpha, log_noise, at.K / at.N if policy == "ns" else 1.0)
    log_gains, weights = _top_gains(at.K, at.N) if policy == "pf" else _top_gains(1, 1)
    wanted = math.log(_OWN_CELL) + 2 / at.alpha * (log_gains - log_threshold)
    # F is proportional to b below the table, and 1 above it.
    values = np.exp(np.interp(wanted, log_b, log_f) + np.minimum(wanted - log_b[0], 0))
    return float(np.average(values, weights=weights))


@functools.lru_cache(maxsize=64)
def _top_gains(num_ues: int, num_chosen: int) -> tuple[np.ndarray, np.ndarray]:
    """Quadrature nodes (as logs) and weights, both 1-D, for a gain drawn from the top N of K Exp(1) gains.

    Such a gain exceeds x with probability E[min(N, Binomial(K, e^(−x)))]/N. Exponentials have no memory, so
    it is T + Exp(1), where T is the largest gain left out and e^(−T) ~ Beta(N + 1, K − N).
    """
    log_excess = np.arange(-16, 3.5, 0.35)
    weights = np.exp(log_excess - np.exp(log_excess))
    if num_ues == num_chosen:
        return log_excess, weights
    scores = np.linspace(-6, 6, 25)
    cutoff = -np.log(betaincinv(num_chosen + 1, num_ues - num_chosen, ndtr(scores)))
    gains = cutoff[:, None] + np.exp(log_excess)
    return np.log(gains).ravel(), np.outer(np.exp(-(scores**2) / 2), weights).ravel()


@functools.lru_cache(maxsize=64)
def _coverage(alpha: float, log_noise: float, load: float) -> tuple[np.ndarray, np.ndarray]:
    """A table of log F against log b, both 1-D, with ``load`` UEs of each cell on a subchannel.

    Only the Laplace transform L(v) = E[exp(−v^(1/δ)·J)] is known. By Mellin inversion on Re q = 1/2,

        F(b) = (1/2πi) ∫ b^q · Γ(1 − q)/Γ(1 + δq) · M(q) dq,    M(q) = ∫₀^∞ v^(q−1)·L(v) dv,

    which is one FFT each way. The gamma ratio is bounded, so rounding errors are not amplified.
    """
    delta, table_size = 2 / alpha, 2**15
    step = delta * STEP
    log_unit = -np.logaddexp(math.log(load * plane_factor(alpha)), delta * log_noise)  # L falls off here.
    log_v = np.arange(-74, 6, step)  # Of v in that unit.
    laplace = _laplace(log_unit + log_v, alpha, log_noise, load)

    period = step * len(log_v)
    # Past a frequency of 20 the integrand is at rounding level.
    frequency = np.arange(0, 20, 2 * math.pi / period)
    transform = np.fft.rfft(np.exp(log_v / 2) * laplace)[: len(frequency)].conj()
    mellin = step * np.exp(1j * frequency * log_v[0]) * transform
    q = 0.5 + 1j * frequency
    integrand = np.exp(loggamma(1 - q) - loggamma(1 + delta * q)) * mellin
    scaled = np.fft.fftshift(np.fft.irfft(integrand, table_size)) * table_size / period

    log_b = (np.arange(table_size) / table_size - 0.5) * period
    kept = np.abs(log_b) < 20
    log_f = np.maximum.accumulate(np.log(scaled[kept]) + log_b[kept] / 2)
    return log_b[kept] - log_unit, log_f - log_f[-1]


def _laplace(log_v: np.ndarray, alpha: float, log_noise: float, load: float) -> np.ndarray:
    """L on a grid of log v with spacing δ·STEP: the chance that nothing blocks a link of reach v."""
    excluded = blocking_on_grid(log_v[0], len(log_v), alpha, _EXCLUSION) / _EXCLUSION
    other_cells = load * (plane_factor(alpha) * np.exp(log_v) - excluded)
    noise = np.exp(np.minimum(alpha / 2 * log_v + log_noise, 50))
    # Subchannels hold ⌊load⌋ UEs or one more, and a UE is likelier to be on a fuller one.
    fewer = math.floor(load)
    on_fuller = (load - fewer) * (fewer + 1) / load
    blocks = np.minimum(blocking_on_grid(log_v[0], len(log_v), alpha, _OWN_CELL), 1)
    own_cell = (1 - blocks) ** (fewer - 1) * (1 - on_fuller * blocks)
    return own_cell * np.exp(-other_cells - noise)
