"""What channels with UEs on a map share: fading, shadowing, mobility and power control."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from fedwireless.core.errors import ConfigError
from fedwireless.core.options import option
from fedwireless.core.stateful import saves
from fedwireless.radio.channels.base import Channel
from fedwireless.radio.channels.estimation import EstimationKeys
from fedwireless.radio.channels.fading import ArrayFading, Fading


@saves("position_rng", "shadow_rng", "fading", unsaved=("_power", "_latest"))
@dataclass
class PlacedChannel(EstimationKeys, Channel):
    """A channel whose gains follow from where its UEs are. It keeps their latest transmit powers in ``_power``."""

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
        keys = () if self.power_control else ("channel.reference_distance", "channel.max_power_db")
        return dict.fromkeys(keys, "without power control. Set channel.power_control above 0.")

    def start(self) -> None:
        self.position_rng, self.shadow_rng = self.streams("layout"), self.streams("shadowing")
        links, antennas = (self.cell.num_ues, self.nakagami_m, self.correlation, self.rng), self.cell.antennas
        self.fading = Fading(*links) if antennas == 1 else ArrayFading(*links, antennas)

    def transmit_power_factors(self) -> np.ndarray | None:
        return self._power if self.power_control else None

    def network(self) -> dict[str, np.ndarray]:
        """The map of a trial with static UEs, in metres: ``aps``, cell ``borders`` as pairs of points, and ``ues``."""
        raise NotImplementedError

    def _shadows(self, deviation_db: Any, shape: tuple[int, ...]) -> np.ndarray:
        """Log-normal factors on the gain, with median 1."""
        return 10 ** (deviation_db / 10 * self.shadow_rng.standard_normal(shape))

    def _controlled_power(self, relative_loss: np.ndarray) -> np.ndarray:
        """Power over the nominal one, for a linear loss over that at the reference distance."""
        return np.minimum(relative_loss**self.power_control, 10 ** (self.max_power_db / 10))
