"""Small-scale fading, as power gains that have the mean 1 on each antenna."""

import numpy as np
from scipy.special import gammainccinv

from fedwireless.core.state import Stateful, saves
from fedwireless.core.streams import Streams


def independent_gains(shape: tuple[int, ...], nakagami_m: float, rng: np.random.Generator) -> np.ndarray:
    """Draw independent Nakagami power gains h ~ Gamma(m, 1/m). At m = 1 that is Rayleigh fading, h ~ Exp(1)."""
    if nakagami_m == 1:
        return rng.standard_exponential(shape)
    return rng.gamma(nakagami_m, 1 / nakagami_m, shape)


def independent_rician_gains(shape: tuple[int, ...], factor: float, rng: np.random.Generator) -> np.ndarray:
    """Draw independent Rician power gains |√κ + z|²/(κ + 1), with z ~ CN(0, 1) and the linear Rician ``factor`` κ."""
    return rng.noncentral_chisquare(2, 2 * factor, shape) / (2 * (factor + 1))


@saves("links", "nakagami_m", "correlation", "rng", "amplitude")
class Fading(Stateful):
    """Draws the power gains of K links to one antenna, which may be correlated from round to round.

    With a correlation ρ, the complex amplitude follows z' = ρ·z + √(1 − ρ²)·e, so Rayleigh powers
    τ rounds apart have correlation ρ^(2τ). For m ≠ 1, |z|² is mapped to the same quantile of Gamma(m, 1/m).
    """

    def __init__(self, links: int, nakagami_m: float, correlation: float, rng: np.random.Generator) -> None:
        self.links = links
        self.nakagami_m = nakagami_m
        self.correlation = correlation
        self.rng = rng
        # This is each link's last z, as its real and imaginary parts. Independent rounds need none.
        self.amplitude = rng.standard_normal((links, 2)) if correlation else np.empty(0)

    def draw(self, rounds: int) -> np.ndarray:
        """Draw the gains of the next ``rounds`` rounds, shape (rounds, K)."""
        if not self.correlation:
            return independent_gains((rounds, self.links), self.nakagami_m, self.rng)
        rayleigh = (self.draw_amplitudes(rounds) ** 2).sum(axis=-1) / 2
        if self.nakagami_m == 1:
            return rayleigh
        upper_tail = np.exp(-rayleigh)  # The chance of a larger Rayleigh gain.
        return gammainccinv(self.nakagami_m, upper_tail) / self.nakagami_m

    def draw_amplitudes(self, rounds: int) -> np.ndarray:
        """Draw the real and imaginary parts of the next z, each of variance 1, shape (rounds, K, 2)."""
        amplitudes = np.sqrt(1 - self.correlation**2) * self.rng.standard_normal((rounds, self.links, 2))
        if self.correlation:
            for amplitude in amplitudes:
                amplitude += self.correlation * self.amplitude  # This changes the row of amplitudes in place.
                self.amplitude = amplitude
        return amplitudes


@saves("links", "nakagami_m", "correlation", "rng", "antennas", "gain")
class ArrayFading(Stateful):
    """Draws the power gains ‖h‖² ~ Gamma(M·m, 1/m) of K links, each summed over M independent antennas.

    Only the sum is drawn, so the cost does not grow with M. If each antenna's amplitude follows
    z' = ρ·z + √(1 − ρ²)·e, the next sum given the last has a scaled noncentral χ² distribution.
    """

    def __init__(self, links: int, nakagami_m: float, correlation: float, rng: np.random.Generator, antennas: int):
        self.links = links
        self.nakagami_m = nakagami_m
        self.correlation = correlation
        self.rng = rng
        self.antennas = antennas
        # This is each link's last gain. Independent rounds need none.
        self.gain = self._draw_independent(1)[0] if correlation else np.empty(0)

    def _draw_independent(self, rounds: int) -> np.ndarray:
        return self.rng.gamma(self.antennas * self.nakagami_m, 1 / self.nakagami_m, (rounds, self.links))

    def draw(self, rounds: int) -> np.ndarray:
        """Draw the gains of the next ``rounds`` rounds, shape (rounds, K)."""
        if not self.correlation:
            return self._draw_independent(rounds)
        power_correlation = self.correlation**2
        degrees_of_freedom = 2 * self.antennas * self.nakagami_m
        scale = (1 - power_correlation) / (2 * self.nakagami_m)
        gains = []
        for _ in range(rounds):
            if scale:  # It is 0 at ρ = 1, where the gains never change.
                noncentrality = power_correlation * self.gain / scale
                self.gain = scale * self.rng.noncentral_chisquare(degrees_of_freedom, noncentrality)
            gains.append(self.gain)
        return np.array(gains)


@saves("along", "across", unsaved=("factor", "antennas"))
class RicianFading(Stateful):
    """Draws the Rician power gains of K links, each summed over M antennas.

    On each antenna the amplitude is (√κ + z)/√(κ + 1), with the linear Rician factor κ. The direct path √κ is fixed,
    and the scattered part z ~ CN(0, 1) follows the correlation. The sum does not depend on the direct path's phases. So
    it is drawn as one dimension with the direct power M·κ of all antennas, and M − 1 that hold only scattered power.
    """

    def __init__(self, links: int, factor: float, correlation: float, antennas: int, streams: Streams) -> None:
        self.factor = factor
        self.antennas = antennas
        self.along = Fading(links, 1.0, correlation, streams("rician"))
        self.across = None
        if antennas > 1:
            self.across = ArrayFading(links, 1.0, correlation, streams("rician_across"), antennas - 1)

    def draw(self, rounds: int) -> np.ndarray:
        """Draw the gains of the next ``rounds`` rounds, shape (rounds, K)."""
        scattered = self.along.draw_amplitudes(rounds) / np.sqrt(2)
        direct = np.sqrt(self.antennas * self.factor)
        power = (direct + scattered[..., 0]) ** 2 + scattered[..., 1] ** 2
        if self.across is not None:
            power += self.across.draw(rounds)
        return power / (self.factor + 1)
