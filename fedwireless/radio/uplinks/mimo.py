"""Many antennas at the AP, which separates the UEs of a subchannel by zero forcing."""

from dataclasses import dataclass, replace

import numpy as np

from fedwireless.core.errors import ConfigError
from fedwireless.core.fast_paths import fast_path
from fedwireless.core.options import option
from fedwireless.core.stateful import saves
from fedwireless.radio.cell import Cell
from fedwireless.radio.uplink import Delivery, Transmission, Uplink, power_ratio


@saves()
@dataclass
class Mimo(Uplink):
    """The AP has M antennas, and zero forcing separates L UEs on each subchannel. The threshold rule holds.

    A UE's signal is its whole gain ‖h‖². Nulling the L − 1 others keeps a Beta(M − L + 1, L − 1) share of that.
    """

    antennas: int = option(4, "M, the AP's antennas.", at_least=1, at_most=100_000)
    layers: int = option(1, "L, the UEs on each subchannel in every cell; at most M.", at_least=1)

    def __post_init__(self) -> None:
        if self.layers > self.antennas:
            raise ConfigError(
                f"uplink.layers={self.layers} is more than uplink.antennas={self.antennas}: zero forcing separates "
                "at most one UE for each antenna. Lower the first or raise the second."
            )

    def fit_cell(self, cell: Cell, bits: float | None) -> Cell:
        return replace(cell.with_layers(self.layers), antennas=self.antennas)

    @fast_path()
    def deliver(self, transmission: Transmission) -> Delivery:
        signal, cell = transmission.signal.copy(), self.cell
        subchannels = np.arange(signal.shape[-1]) % cell.num_subchannels
        others = np.bincount(subchannels)[subchannels] - 1
        is_shared = others > 0
        nulled = others[is_shared]
        signal[..., is_shared] *= self.rng.beta(self.antennas - nulled, nulled, (*signal.shape[:-1], len(nulled)))
        sinr = power_ratio(signal, transmission.interference)
        return Delivery(sinr > cell.threshold, sinr, transmission.bits / cell.threshold_rate)
