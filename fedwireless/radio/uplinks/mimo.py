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


@saves(added=("leak_rng",))
@dataclass
class Mimo(ThresholdUplink):
    """The AP has M antennas, and zero forcing separates L UEs on each subchannel. The threshold rule holds.

    A UE's signal is its whole gain ‖h‖². Nulling the L − 1 others keeps a Beta(M − L + 1, L − 1) share of that.
    Under estimates the filters come from ĥ, so the layers leak into each other.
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

    def start(self) -> None:
        (self.leak_rng,) = self.rng.spawn(1)

    @fast_path()
    def deliver(self, transmission: Transmission) -> Delivery:
        signal, unwanted, kept = transmission.signal, transmission.interference, np.ones(transmission.signal.shape)
        subchannels = np.arange(signal.shape[-1]) % self.cell.num_subchannels
        others = np.bincount(subchannels)[subchannels] - 1
        is_shared = others > 0
        nulled = others[is_shared]
        kept[..., is_shared] = self.rng.beta(self.antennas - nulled, nulled, (*signal.shape[:-1], len(nulled)))
        if transmission.estimate is None or self.cell.is_lossless:
            return self.decode(power_ratio(signal * kept, unwanted), transmission.bits)
        along = power_ratio(np.abs(transmission.estimate.overlap) ** 2, transmission.estimate.signal)
        wanted, leaked = self._filtered(along, np.maximum(signal - along, 0), kept)
        return self.decode(power_ratio(wanted, unwanted + leaked), transmission.bits)

    def _filtered(self, along: np.ndarray, across: np.ndarray, kept: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """What each UE's filter passes of its own signal, and of the others' on its subchannel.

        A signal has a power ``along`` ĥ, which its own filter passes a share ``kept`` of and the others null. The power
        ``across`` ĥ has a random direction in M − 1 dimensions, so any one of them holds a Beta(1, M − 2) share of it.
        """
        *rounds, slots = along.shape
        subchannels = self.cell.num_subchannels
        layers, slot = -(-slots // subchannels), np.arange(slots)
        draws = self.leak_rng.random((*rounds, slots, 1 + layers))
        phase, shares = draws[..., 0], 1 - draws[..., 1:] ** (1 / (self.antennas - 2) if self.antennas > 2 else np.inf)
        padded = np.concatenate([across, np.zeros((*rounds, layers * subchannels - slots))], axis=-1)
        sharers = (slot[:, None] + subchannels * np.arange(layers)) % (layers * subchannels)  # The UE itself first.
        passed = padded[..., sharers] * shares
        aimed, stray = along * kept, passed[..., 0] * (1 - kept) if slots else across
        wanted = aimed + stray + 2 * np.sqrt(aimed * stray) * np.cos(2 * np.pi * phase)
        return wanted, passed[..., 1:].sum(axis=-1)
