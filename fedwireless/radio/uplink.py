"""How scheduled uploads reach the AP: the SINR of each, and whether it is decoded."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fedwireless.core.stateful import Fixed
from fedwireless.radio.cell import Cell
from fedwireless.radio.channel import Conditions


class Delivery(NamedTuple):
    """What became of the uploads. Each has shape (slots,) for one round, or (rounds, slots).

    Attributes:
        ues: The scheduled UEs.
        decoded: Whether each one's upload was decoded.
        sinr: Its linear SINR.
    """

    ues: np.ndarray
    decoded: np.ndarray
    sinr: np.ndarray


@dataclass(frozen=True)
class ThresholdUplink(Fixed):
    """An upload is decoded if its SINR exceeds the threshold. Slot j uses subchannel j mod N.

    Attributes:
        sharers_interfere: Whether UEs of the cell that share a subchannel interfere with one another.
    """

    cell: Cell
    sharers_interfere: bool

    def deliver(self, ues: np.ndarray, conditions: Conditions) -> Delivery:
        """One round, or a row of ``ues`` for each of many."""
        slots, subchannels = ues.shape[-1], self.cell.num_subchannels
        wanted = conditions.signal[ues] if ues.ndim == 1 else conditions.signal[np.arange(len(ues))[:, None], ues]
        if slots <= subchannels:
            unwanted = conditions.interference[..., :slots]
        else:
            unwanted = conditions.interference[..., np.arange(slots) % subchannels]
            if self.sharers_interfere:
                unwanted = unwanted + _power_of_sharers(np.atleast_2d(wanted), subchannels).reshape(wanted.shape)
        sinr = power_ratio(wanted, unwanted)
        return Delivery(ues, sinr > self.cell.threshold, sinr)


def _power_of_sharers(wanted: np.ndarray, subchannels: int) -> np.ndarray:
    """For each slot, the power of the other slots on its subchannel."""
    rounds, slots = wanted.shape
    layers = np.pad(wanted, ((0, 0), (0, -slots % subchannels))).reshape(rounds, -1, subchannels)
    return (layers.sum(axis=1, keepdims=True) - layers).reshape(rounds, -1)[:, :slots]


def power_ratio(signal: np.ndarray, interference: np.ndarray) -> np.ndarray:
    """It is 0 without a signal, and otherwise infinite without interference."""
    with np.errstate(divide="ignore", over="ignore"):
        return np.divide(signal, interference, out=np.zeros(signal.shape), where=signal > 0)
