"""Non-orthogonal multiple access (NOMA), with successive interference cancellation."""

from dataclasses import dataclass
from typing import Literal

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
class Noma(ThresholdUplink):
    """L UEs share each subchannel. The AP decodes the strongest, cancels it, and goes on until one fails.

    Take the received powers on a subchannel in the order of decoding, P_1 ≥ ... ≥ P_L, and its interference plus noise
    I. Once all earlier uploads are cancelled, upload i has the SINR P_i / (I + P_(i+1) + ... + P_L). It is decoded if
    that exceeds the threshold. Under ``channel.csi_error`` the order follows the estimates, and each cancelled upload
    leaves the power of its estimation error behind as interference.
    """

    layers: int = option(2, "L, the UEs on each subchannel in every cell.", at_least=1)
    pairing: Literal["random", "strong_weak", "policy"] = option(
        "random", "Who shares a subchannel: random, strong_weak, or policy for the j-th UE on subchannel j mod N."
    )

    def idle_keys(self) -> dict[str, str]:
        return {"uplink.pairing": "with uplink.layers=1, where nobody shares."} if self.layers == 1 else {}

    def declare_offers(self) -> set[Feature]:
        offers = super().declare_offers() - {Feature.CROWDED_SUBCHANNELS}
        if self.layers > 1 and self.pairing != "policy":
            offers.discard(Feature.KEPT_SUBCHANNELS)
        return offers

    def fit_cell(self, cell: Cell, bits: float | None) -> Cell:
        return cell.with_layers(self.layers)

    @fast_path()
    def deliver(self, transmission: Transmission) -> Delivery:
        """Group the uploads on the subchannels, and decode each group by successive cancellation.

        A default run may call it for many rounds at once; ``fast=false`` turns that off.
        """
        cell = self.cell
        signal = transmission.signal
        is_granted = transmission.grant.subchannel is not None
        if is_granted and self.pairing == "strong_weak":
            raise ConfigError("The policy grants each subchannel, so uplink.pairing cannot. Remove uplink.pairing.")
        slots = transmission.slots(cell.num_subchannels)
        if slots.max(initial=0) < cell.num_subchannels or cell.is_lossless:  # Nobody shares, or it does no harm.
            return self.decode(transmission.sinr, transmission.bits)

        known_signal = transmission.known_signal
        estimate = transmission.estimate
        residue = np.zeros(signal.shape) if estimate is None else estimate.error(signal)
        interference = np.zeros((*signal.shape[:-1], cell.num_subchannels))
        interference[..., slots % cell.num_subchannels] = transmission.interference
        if not is_granted:
            slots = np.argsort(self._pair(known_signal), axis=-1)

        def by_slot(values: np.ndarray) -> np.ndarray:
            """Arrange a value of each upload by its slot, with 0 in an empty slot."""
            arranged = np.zeros((*signal.shape[:-1], slots.max() + 1))
            np.put_along_axis(arranged, slots, values, -1)
            return arranged

        threshold = by_slot(np.broadcast_to(self.threshold_for(transmission.bits), signal.shape))
        sinr, is_decoded = self._cancel_successively(
            by_slot(signal), by_slot(known_signal), by_slot(residue), threshold, interference
        )
        delivery = self.decode(np.take_along_axis(sinr, slots, -1), transmission.bits)
        return delivery._replace(decoded=np.take_along_axis(is_decoded, slots, -1))

    def _pair(self, signal: np.ndarray) -> np.ndarray:
        """Decide who shares a subchannel. It returns the upload in each slot, and slot j is on subchannel j mod N."""
        num_subchannels = self.cell.num_subchannels
        slots = np.arange(signal.shape[-1])
        if self.pairing == "policy":
            return np.broadcast_to(slots, signal.shape)
        if self.pairing == "random":
            return self.rng.random(signal.shape).argsort(axis=-1)

        # Fill the layers from the strongest upload down, and reverse every second layer, so that strong meets weak.
        ranks = slots
        for first in range(num_subchannels, len(ranks), 2 * num_subchannels):
            layer = slice(first, first + num_subchannels)
            ranks[layer] = ranks[layer][::-1]
        strongest_first = np.argsort(-signal, axis=-1)
        return strongest_first[..., ranks]

    def _cancel_successively(
        self,
        signal: np.ndarray,
        known_signal: np.ndarray,
        residue: np.ndarray,
        threshold: np.ndarray,
        interference: np.ndarray,
    ) -> tuple[np.ndarray, np.ndarray]:
        """Decode each subchannel from its strongest upload down. Leading axes, if any, are rounds.

        Args:
            signal: The true received power in each slot, shape (..., slots).
            known_signal: The AP's estimate of it, which sets the order of decoding.
            residue: The power that is left of each signal after it has been cancelled.
            threshold: The SINR that each upload must exceed.
            interference: The interference plus noise on each subchannel, shape (..., N).

        Returns:
            The SINR in each slot, and whether its upload is decoded. Both have shape (..., slots).
        """
        *rounds, num_slots = signal.shape
        num_subchannels = interference.shape[-1]

        # Fill the last layer with zeros, and arrange the powers in shape (..., layers, N), the strongest layer first.
        empty_slots = np.zeros((*rounds, -num_slots % num_subchannels))
        layered = (*rounds, -1, num_subchannels)
        signal = np.concatenate([signal, empty_slots], axis=-1).reshape(layered)
        known_signal = np.concatenate([known_signal, empty_slots], axis=-1).reshape(layered)
        residue = np.concatenate([residue, empty_slots], axis=-1).reshape(layered)
        threshold = np.concatenate([threshold, empty_slots], axis=-1).reshape(layered)
        order = np.argsort(-known_signal, axis=-2)
        threshold = np.take_along_axis(threshold, order, -2)
        signal = np.take_along_axis(signal, order, -2)
        residue = np.take_along_axis(residue, order, -2)

        # An upload is decoded if it and all before it pass the threshold, each with the earlier ones cancelled.
        from_later_layers = np.flip(_sum_of_earlier_layers(np.flip(signal, -2)), -2)
        uncancelled = interference[..., None, :] + from_later_layers
        passes = power_ratio(signal, uncancelled + _sum_of_earlier_layers(residue)) > threshold
        is_decoded = np.logical_and.accumulate(passes, axis=-2)

        # In the SINR that is reported, an earlier upload that failed still interferes with its whole power.
        left_behind = np.where(is_decoded, residue, signal)
        sinr = power_ratio(signal, uncancelled + _sum_of_earlier_layers(left_behind))

        # Undo the sorting, and drop the empty slots.
        inverse_order = np.argsort(order, axis=-2)
        sinr = np.take_along_axis(sinr, inverse_order, -2).reshape(*rounds, -1)
        is_decoded = np.take_along_axis(is_decoded, inverse_order, -2).reshape(*rounds, -1)
        return sinr[..., :num_slots], is_decoded[..., :num_slots]


def _sum_of_earlier_layers(powers: np.ndarray) -> np.ndarray:
    """For each layer, the sum of the powers in the layers before it. Shapes are (..., layers, N)."""
    # Subtracting each layer from a running sum would lose a small power beside a huge one to rounding.
    sums = np.zeros(powers.shape)
    sums[..., 1:, :] = powers[..., :-1, :].cumsum(axis=-2)
    return sums
