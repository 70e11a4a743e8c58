"""Small-scale fading: power gains of unit mean."""

import numpy as np
from scipy.special import gammainccinv

from fedwireless.core.stateful import Stateful, saves


def independent(shape: tuple[int, ...], nakagami_m: float, rng: np.random.Generator) -> np.ndarray:
    """Independent gains h ~ Gamma(m, 1/m). At m = 1 that is Rayleigh fading, h ~ Exp(1)."""
    if nakagami_m == 1:
        return rng.standard_exponential(shape)
    return rng.gamma(nakagami_m, 1 / nakagami_m, shape)


@saves("links", "nakagami_m", "correlation", "rng", "amplitude")
class Fading(Stateful):
    """The gains of K links over time.

    With a correlation ρ, the complex amplitude follows z' = ρ·z + √(1 − ρ²)·e, so Rayleigh powers
    τ rounds apart have correlation ρ^(2τ). For m ≠ 1, |z|² is mapped to the same quantile of Gamma(m, 1/m).
    """

    def __init__(self, links: int, nakagami_m: float, correlation: float, rng: np.random.Generator) -> None:
        self.links, self.nakagami_m, self.correlation, self.rng = links, nakagami_m, correlation, rng
        self.amplitude = rng.standard_normal((links, 2)) if correlation else np.empty(0)

    def draw(self, rounds: int) -> np.ndarray:
        """The next gains, shape (rounds, K)."""
        if not self.correlation:
            return independent((rounds, self.links), self.nakagami_m, self.rng)
        amplitudes = np.sqrt(1 - self.correlation**2) * self.rng.standard_normal((rounds, self.links, 2))
        for amplitude in amplitudes:
            amplitude += self.correlation * self.amplitude
            self.amplitude = amplitude
        rayleigh = (amplitudes**2).sum(axis=-1) / 2
        if self.nakagami_m == 1:
            return rayleigh
        return gammainccinv(self.nakagami_m, np.exp(-rayleigh)) / self.nakagami_m
