"""Many antennas at the AP, which separates the UEs of a subchannel by zero forcing."""

from dataclasses import dataclass, replace

import numpy as np

from fedwireless import (
    Cell,
    ConfigError,
    Delivery,
    Feature,
    ThresholdUplink,
    Transmission,
    fast_path,
    option,
    power_ratio,
    saves,
)


@saves()
@dataclass
class Mimo(ThresholdUplink):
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

    def declare_offers(self) -> set[Feature]:
        return super().declare_offers() - {Feature.CROWDED_SUBCHANNELS}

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
        return self.decode(sinr, transmission.bits)
