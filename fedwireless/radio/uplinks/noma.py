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
        signal, interference, cell = transmission.signal, transmission.interference, self.cell
        if signal.shape[-1] <= cell.num_subchannels or cell.is_lossless:
            sinr = transmission.sinr
        else:
            seats, sinr = self._seats(signal), np.empty(signal.shape)
            seated = self._cancelled(np.take_along_axis(signal, seats, -1), interference[..., : cell.num_subchannels])
            np.put_along_axis(sinr, seats, seated, -1)
        return self.decode(sinr, transmission.bits)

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

    def _cancelled(self, signal: np.ndarray, interference: np.ndarray) -> np.ndarray:
        """Each seat's SINR, against the UEs of its subchannel that are not cancelled before it."""
        *rounds, seats = signal.shape
        padded = np.concatenate([signal, np.zeros((*rounds, -seats % interference.shape[-1]))], axis=-1)
        stacked = padded.reshape(*rounds, -1, interference.shape[-1])
        order = np.argsort(-stacked, axis=-2)
        powers = np.take_along_axis(stacked, order, -2)  # The strongest layer first.
        unwanted = interference[..., None, :] + np.flip(_before(np.flip(powers, -2)), -2)
        is_cancelled = np.logical_and.accumulate(power_ratio(powers, unwanted) > self.cell.threshold, axis=-2)
        sinr = power_ratio(powers, unwanted + _before(np.where(is_cancelled, 0, powers)))
        np.put_along_axis(stacked, order, sinr, -2)
        return stacked.reshape(*rounds, -1)[..., :seats]


def _before(powers: np.ndarray) -> np.ndarray:
    """The sum of the earlier layers. It subtracts nothing, so a huge power cannot swallow a small one."""
    sums = np.zeros(powers.shape)
    sums[..., 1:, :] = powers[..., :-1, :].cumsum(axis=-2)
    return sums
