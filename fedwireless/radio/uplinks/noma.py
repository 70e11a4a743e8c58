"""Non-orthogonal multiple access, with successive cancellation."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from fedwireless import Cell, Delivery, Feature, ThresholdUplink, Transmission, fast_path, option, power_ratio, saves


@saves()
@dataclass
class Noma(ThresholdUplink):
    """L UEs share each subchannel. The AP decodes the strongest, cancels it, and goes on until one fails."""

    layers: int = option(2, "L, the UEs on each subchannel in every cell.", at_least=1)
    pairing: Literal["random", "strong_weak", "policy"] = option(
        "random", "Who shares a subchannel: random, strong_weak, or policy for the j-th UE on subchannel j mod N."
    )

    def idle_keys(self) -> dict[str, str]:
        return {"uplink.pairing": "with uplink.layers=1, where nobody shares."} if self.layers == 1 else {}

    def declare_offers(self) -> set[Feature]:
        return super().declare_offers() - {Feature.CROWDED_SUBCHANNELS}

    def fit_cell(self, cell: Cell, bits: float | None) -> Cell:
        return cell.with_layers(self.layers)

    @fast_path()
    def deliver(self, transmission: Transmission) -> Delivery:
        signal, cell = transmission.signal, self.cell
        if signal.shape[-1] <= cell.num_subchannels or cell.is_lossless:
            return self.decode(transmission.sinr, transmission.bits)
        known, estimate = transmission.known_signal, transmission.estimate
        residue = np.zeros(signal.shape) if estimate is None else estimate.error(signal)
        seats, sinr, is_decoded = self._seats(known), np.empty(signal.shape), np.empty(signal.shape, bool)
        seated = (np.take_along_axis(powers, seats, -1) for powers in (signal, known, residue))
        results = self._cancelled(*seated, interference=transmission.interference[..., : cell.num_subchannels])
        for by_upload, by_seat in zip((sinr, is_decoded), results, strict=True):
            np.put_along_axis(by_upload, seats, by_seat, -1)
        return self.decode(sinr, transmission.bits)._replace(decoded=is_decoded)

    def _seats(self, signal: np.ndarray) -> np.ndarray:
        """Which upload takes each seat. Seat j is on subchannel j mod N."""
        seats, subchannels = np.arange(signal.shape[-1]), self.cell.num_subchannels
        if self.pairing == "policy":
            return np.broadcast_to(seats, signal.shape)
        if self.pairing == "random":
            return self.rng.random(signal.shape).argsort(axis=-1)
        for first in range(subchannels, len(seats), 2 * subchannels):  # Every other layer runs from weak to strong.
            seats[first : first + subchannels] = seats[first : first + subchannels][::-1]
        return np.argsort(-signal, axis=-1)[..., seats]

    def _cancelled(self, *by_seat: np.ndarray, interference: np.ndarray) -> tuple[np.ndarray, ...]:
        """Each seat's SINR, and whether it is decoded.

        Args:
            by_seat: The true signals, the estimates that give the order, and what cancelling each leaves.
        """
        *rounds, seats = by_seat[0].shape
        empty_seats = np.zeros((*rounds, -seats % interference.shape[-1]))
        signal, known, residue = (
            np.concatenate([powers, empty_seats], axis=-1).reshape(*rounds, -1, interference.shape[-1])
            for powers in by_seat
        )
        order = np.argsort(-known, axis=-2)  # The strongest layer first.
        powers, residue = (np.take_along_axis(layers, order, -2) for layers in (signal, residue))
        unwanted = interference[..., None, :] + np.flip(_before(np.flip(powers, -2)), -2)
        passes = power_ratio(powers, unwanted + _before(residue)) > self.cell.threshold
        is_cancelled = np.logical_and.accumulate(passes, axis=-2)
        sinr = power_ratio(powers, unwanted + _before(np.where(is_cancelled, residue, powers)))
        back = np.argsort(order, axis=-2)
        return tuple(
            np.take_along_axis(own, back, -2).reshape(*rounds, -1)[..., :seats] for own in (sinr, is_cancelled)
        )


def _before(powers: np.ndarray) -> np.ndarray:
    """The sum of the earlier layers. It subtracts nothing, so a huge power cannot swallow a small one."""
    sums = np.zeros(powers.shape)
    sums[..., 1:, :] = powers[..., :-1, :].cumsum(axis=-2)
    return sums
