"""The AP's estimates of its own UEs' fading: ĥ = (1 − ε)·h + √(ε(1 − ε))·z, whose mean square error is ε."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fedwireless.core.options import option
from fedwireless.core.stateful import Stateful, saves
from fedwireless.core.streams import Streams


@dataclass(kw_only=True)
class EstimationKeys:
    """The key of every channel with Rayleigh fading."""

    csi_error: float = option(0.0, "Mean square error of the AP's estimate of the fading.", at_least=0, below=1)

    def estimation_error(self) -> float:
        return self.csi_error


class Estimate(NamedTuple):
    """How ĥ lies to h. With g the mean power on one antenna, the true signal is g·‖h‖².

    Attributes:
        signal: g·‖ĥ‖², which the AP takes for the signal.
        overlap: g·ĥᴴh, a complex number.
    """

    signal: np.ndarray
    overlap: np.ndarray

    def error(self, signal: np.ndarray) -> np.ndarray:
        """g·‖h − ĥ‖², from the true ``signal``."""
        return np.maximum(signal + self.signal - 2 * self.overlap.real, 0)


@saves("along_rng", "across_rng", unsaved=("error", "antennas"))
class Estimator(Stateful):
    """It draws from streams of its own, so h does not depend on ε. The cost does not grow with the antennas."""

    def __init__(self, error: float, antennas: int, streams: Streams) -> None:
        self.error, self.antennas = error, antennas
        self.along_rng, self.across_rng = streams("estimates"), streams("estimates_across")

    def estimate(self, signal: np.ndarray, path_gain: np.ndarray) -> Estimate:
        """``path_gain`` is the mean of ``signal``, over all antennas."""
        variance = self.error * (1 - self.error) * path_gain / self.antennas
        noise = self.along_rng.standard_normal((*signal.shape, 2)).view(complex)[..., 0] / math.sqrt(2)
        length = np.sqrt(signal)
        along = (1 - self.error) * length + np.sqrt(variance) * noise  # The part of ĥ in the direction of h.
        across = variance * self.across_rng.standard_gamma(self.antennas - 1, signal.shape) if self.antennas > 1 else 0
        return Estimate(along.real**2 + along.imag**2 + across, along.conj() * length)
