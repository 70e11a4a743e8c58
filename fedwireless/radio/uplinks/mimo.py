"""Multi-user MIMO, in which an AP with many antennas separates the UEs of a subchannel by zero forcing."""

import math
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

    A UE's received power P is summed over the antennas, so it follows the gain ‖h‖². The UE's receive filter nulls the
    L − 1 other UEs on the subchannel, and keeps only a share B ~ Beta(M − L + 1, L − 1) of P. With the interference
    plus noise I, the upload is decoded if its SINR B·P/I exceeds the threshold.

    Under ``channel.csi_error`` the filters are built from the estimates ĥ, so the UEs leak into each other's filters.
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
        offers = super().declare_offers() - {Feature.CROWDED_SUBCHANNELS}
        if self.layers > 1:
            offers.discard(Feature.ANY_DIRECTIONS)
        return offers

    def fit_cell(self, cell: Cell, bits: float | None) -> Cell:
        return replace(cell.with_layers(self.layers), antennas=self.antennas)

    def start(self) -> None:
        (self.leak_rng,) = self.rng.spawn(1)

    @fast_path()
    def deliver(self, transmission: Transmission) -> Delivery:
        """Draw the share of each signal that zero forcing keeps, and decode by the SINR after the filter.

        A default run may call it for many rounds at once; ``fast=false`` turns that off.
        """
        signal = transmission.signal
        interference = transmission.interference
        estimate = transmission.estimate
        rounds = signal.shape[:-1]

        slots = transmission.slots(self.cell.num_subchannels)
        subchannels = slots % self.cell.num_subchannels
        num_sharers = np.bincount(subchannels)[subchannels] - 1  # The other uploads on each upload's subchannel.
        is_shared = num_sharers > 0
        num_nulled = num_sharers[is_shared]
        kept = np.ones(signal.shape)
        kept[..., is_shared] = self.rng.beta(self.antennas - num_nulled, num_nulled, (*rounds, len(num_nulled)))
        if estimate is None or self.cell.is_lossless:
            return self.decode(power_ratio(signal * kept, interference), transmission.bits)

        # Split each true power into the part in the direction of ĥ, and the part at right angles to ĥ.
        along = power_ratio(np.abs(estimate.overlap) ** 2, estimate.signal)
        across = np.maximum(signal - along, 0)
        wanted, leaked = self._filter_by_estimates(along, across, kept, slots)
        return self.decode(power_ratio(wanted, interference + leaked), transmission.bits)

    def _filter_by_estimates(
        self, along: np.ndarray, across: np.ndarray, kept: np.ndarray, slots: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The powers that pass each UE's filter, when the filters are built from ĥ. Shapes are (..., uploads).

        Args:
            along: Each UE's power in the direction of its ĥ. The other UEs' filters null it.
            across: The rest of its power. That has a random direction in M − 1 dimensions, so any one of those
                dimensions holds a Beta(1, M − 2) share of it.
            kept: The share of ``along`` that the UE's own filter passes.
            slots: The slot of each upload.

        Returns:
            The power that each filter passes of its own UE, and of the other UEs on the subchannel.
        """
        *rounds, num_uploads = along.shape
        num_subchannels = self.cell.num_subchannels
        layers = math.ceil((slots.max(initial=-1) + 1) / num_subchannels)
        num_slots = layers * num_subchannels

        # Each filter draws a phase, and a share for each UE on its subchannel. For a uniform u, 1 − u^(1/(M − 2)) is
        # Beta(1, M − 2). With two antennas there is only one dimension across ĥ, and the share is 1.
        draws = self.leak_rng.random((*rounds, num_uploads, 1 + layers))
        phase = draws[..., 0]  # In turns, from 0 to 1.
        exponent = 1 / (self.antennas - 2) if self.antennas > 2 else np.inf
        shares = 1 - draws[..., 1:] ** exponent

        # Row j lists the slots on upload j's subchannel, beginning with j itself. An empty slot has no power.
        sharers = (slots[:, None] + num_subchannels * np.arange(layers)) % num_slots
        across_by_slot = np.zeros((*rounds, num_slots))
        across_by_slot[..., slots] = across
        passed = across_by_slot[..., sharers] * shares

        # The two parts of the UE's own signal add as amplitudes, with the random phase between them.
        from_along = along * kept
        from_across = passed[..., 0] * (1 - kept) if num_uploads else across  # A round may have no uploads.
        wanted = from_along + from_across + 2 * np.sqrt(from_along * from_across) * np.cos(2 * np.pi * phase)
        leaked = passed[..., 1:].sum(axis=-1)
        return wanted, leaked
