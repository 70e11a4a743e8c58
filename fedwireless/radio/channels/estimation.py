"""The AP's imperfect estimates of the fading of its own UEs, under ``channel.csi_error``.

With h the true fading and z complex Gaussian noise of unit power, the estimate is ĥ = (1 − ε)·h + √(ε(1 − ε))·z. Its
mean square error is ε.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fedwireless.core.options import option
from fedwireless.core.state import Stateful, saves
from fedwireless.core.streams import Streams


@dataclass(kw_only=True)
class EstimationKeys:
    """A mix-in that gives a channel with Rayleigh fading the option ``csi_error``."""

    csi_error: float = option(0.0, "Mean square error of the AP's estimate of the fading.", at_least=0, below=1)

    def estimation_error(self) -> float:
        return self.csi_error


class Estimate(NamedTuple):
    """The power of each channel estimate ĥ, and its inner product with the true channel h.

    Both arrays have the shape of the true signal, which is g·‖h‖², where g is the mean power on one antenna.

    Attributes:
        signal: g·‖ĥ‖², which the AP takes for the received power.
        overlap: g·ĥᴴh, as complex numbers.
    """

    signal: np.ndarray
    overlap: np.ndarray

    def error(self, signal: np.ndarray) -> np.ndarray:
        """The power g·‖h − ĥ‖² of the estimation error, given the true ``signal``."""
        return np.maximum(signal + self.signal - 2 * self.overlap.real, 0)


@saves("along_rng", "across_rng", unsaved=("error", "antennas"))
class Estimator(Stateful):
    """Draws the AP's estimate of each channel, given its true power.

    It has random streams of its own, so the true channels do not depend on ε. It draws only the part of ĥ along h and
    the power across h, so its cost does not grow with the number of antennas.
    """

    def __init__(self, error: float, antennas: int, streams: Streams) -> None:
        self.error = error
        self.antennas = antennas
        self.along_rng = streams("estimates")
        self.across_rng = streams("estimates_across")

    def estimate(self, signal: np.ndarray, path_gain: np.ndarray) -> Estimate:
        """Draw an estimate for each entry of ``signal``.

        Args:
            signal: The true received powers, summed over the antennas.
            path_gain: The mean of each of those sums.
        """
        noise_variance = self.error * (1 - self.error) * path_gain / self.antennas  # On one antenna.
        amplitude = np.sqrt(signal)

        # The part of ĥ in the direction of h is one complex number.
        noise = self.along_rng.standard_normal((*signal.shape, 2)).view(complex)[..., 0] / math.sqrt(2)
        along = (1 - self.error) * amplitude + np.sqrt(noise_variance) * noise
        power = along.real**2 + along.imag**2

        # In the other M − 1 dimensions, ĥ is only noise.
        if self.antennas > 1:
            power = power + noise_variance * self.across_rng.standard_gamma(self.antennas - 1, signal.shape)
        return Estimate(signal=power, overlap=along.conj() * amplitude)
