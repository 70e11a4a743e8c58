"""What channels with UEs on a map share: shadowing, mobility and power control."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from fedwireless.core.options import option
from fedwireless.core.state import saves
from fedwireless.radio.channels.faded import FadedChannel


@saves("position_rng", "shadow_rng", unsaved=("_power", "_latest"))
@dataclass
class PlacedChannel(FadedChannel):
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

    _power: np.ndarray = field(init=False, repr=False, compare=False)

    def idle_keys(self) -> dict[str, str]:
        if self.power_control:
            return {}
        keys = ("channel.reference_distance", "channel.max_power_db")
        return dict.fromkeys(keys, "without power control. Set channel.power_control above 0.")

    def start(self) -> None:
        super().start()
        self.position_rng = self.streams("layout")
        self.shadow_rng = self.streams("shadowing")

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
