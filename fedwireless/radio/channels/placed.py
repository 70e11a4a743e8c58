"""What channels with UEs on a map share: fading, shadowing, mobility and power control."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from fedwireless.core.errors import ConfigError
from fedwireless.core.options import option
from fedwireless.core.state import saves
from fedwireless.radio.channels.base import Channel
from fedwireless.radio.channels.estimation import EstimationKeys
from fedwireless.radio.channels.fading import ArrayFading, Fading


@saves("position_rng", "shadow_rng", "fading", unsaved=("_power", "_latest"))
@dataclass
class PlacedChannel(EstimationKeys, Channel):
    """Base class of the built-in channels whose mean gains follow from the positions of the UEs.

    A subclass keeps the UEs' transmit powers of the rounds last drawn in ``_power``, relative to the nominal one.
    """

    mobile: bool = option(False, "Give the cell's own UEs new positions every round.")
    power_control: float = option(0.0, "Fraction of its path loss that a UE makes up for.", at_least=0, at_most=1)
    reference_distance: float = option(50.0, "Distance in m at which power control changes nothing.", above=0)
    max_power_db: float = option(
        10.0, "Cap of power control, in dB over the nominal transmit power.", at_least=0, at_most=300
    )
    shadowing_db: float = option(0.0, "Standard deviation of log-normal shadowing, in dB.", at_least=0, at_most=20)
    nakagami_m: float = option(1.0, "Nakagami fading parameter; 1 is Rayleigh fading.", at_least=0.5)
    correlation: float = option(0.0, "Correlation of a UE's fading from round to round.", at_least=0, at_most=1)

    _power: np.ndarray = field(init=False, repr=False, compare=False)

    sums_antennas = True

    def __post_init__(self) -> None:
        if self.csi_error and self.nakagami_m != 1:
            raise ConfigError(
                f"channel.csi_error is the error of an estimate of Rayleigh fading, and channel.nakagami_m="
                f"{self.nakagami_m:g} is not that. Remove one of them."
            )

    def idle_keys(self) -> dict[str, str]:
        if self.power_control:
            return {}
        keys = ("channel.reference_distance", "channel.max_power_db")
        return dict.fromkeys(keys, "without power control. Set channel.power_control above 0.")

    def start(self) -> None:
        cell = self.cell
        self.position_rng = self.streams("layout")
        self.shadow_rng = self.streams("shadowing")
        self.fading: Fading | ArrayFading
        if cell.antennas == 1:
            self.fading = Fading(cell.num_ues, self.nakagami_m, self.correlation, self.rng)
        else:
            self.fading = ArrayFading(cell.num_ues, self.nakagami_m, self.correlation, self.rng, cell.antennas)

    def transmit_power_factors(self) -> np.ndarray | None:
        return self._power if self.power_control else None

    def network(self) -> dict[str, np.ndarray]:
        """The map of a trial with static UEs, in metres.

        Returns:
            The positions of the ``aps`` and of the ``ues``, and the cells' ``borders`` as pairs of points.
        """
        raise NotImplementedError

    def _shadows(self, deviation_db: Any, shape: tuple[int, ...]) -> np.ndarray:
        """Draw log-normal shadowing, as linear factors on the gain that have the median 1."""
        return 10 ** (deviation_db / 10 * self.shadow_rng.standard_normal(shape))

    def _controlled_power(self, relative_loss: np.ndarray) -> np.ndarray:
        """The transmit power that fractional power control sets, relative to the nominal one.

        Args:
            relative_loss: Each UE's linear path loss over the loss at the reference distance.
        """
        max_power = 10 ** (self.max_power_db / 10)
        return np.minimum(relative_loss**self.power_control, max_power)
