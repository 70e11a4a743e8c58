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


@saves("links", "nakagami_m", "correlation", "rng", "antennas", "gain")
class ArrayFading(Stateful):
    """The gains ‖h‖² ~ Gamma(M·m, 1/m) of K links over M independent antennas, at a cost that does not grow with M.

    If each amplitude follows z' = ρ·z + √(1 − ρ²)·e, the sum of the powers takes a step of noncentral χ².
    """

    def __init__(self, links: int, nakagami_m: float, correlation: float, rng: np.random.Generator, antennas: int):
        self.links, self.nakagami_m, self.correlation, self.rng = links, nakagami_m, correlation, rng
        self.antennas = antennas
        self.gain = self._independent(1)[0] if correlation else np.empty(0)

    def _independent(self, rounds: int) -> np.ndarray:
        return self.rng.gamma(self.antennas * self.nakagami_m, 1 / self.nakagami_m, (rounds, self.links))

    def draw(self, rounds: int) -> np.ndarray:
        """The next gains, shape (rounds, K)."""
        if not self.correlation:
            return self._independent(rounds)
        kept, freedom, gains = self.correlation**2, 2 * self.antennas * self.nakagami_m, []
        scale = (1 - kept) / (2 * self.nakagami_m)
        for _ in range(rounds):
            if scale:
                self.gain = scale * self.rng.noncentral_chisquare(freedom, kept * self.gain / scale)
            gains.append(self.gain)
        return np.array(gains)
