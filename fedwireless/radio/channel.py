"""The contract of a channel, and the ideal one."""

from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np

from fedwireless.core.errors import PluginError
from fedwireless.core.fast_paths import fast_path
from fedwireless.core.stateful import Stateful, saves
from fedwireless.core.streams import Streams
from fedwireless.radio.cell import Cell


class Conditions(NamedTuple):
    """The state of the channel in some rounds. Powers are linear and relative to the transmit power.

    Where the radio hands on a single round, the arrays have no axis of rounds.

    Attributes:
        signal: Power received from each UE, shape (rounds, K).
        interference: Out-of-cell interference plus noise on each subchannel, shape (rounds, N).
        path_gain: The signal without its fading, shape (K,) or (rounds, K). By default, the signal.
    """

    signal: np.ndarray
    interference: np.ndarray
    path_gain: np.ndarray | None = None


@saves("rng")
class Channel(Stateful):
    """Base class of channels. Write :meth:`draw`; ``self.cell`` and ``self.rng`` are set for you."""

    sinr_is_final: ClassVar[bool] = False
    """If true, UEs of the cell that share a subchannel add no interference of their own."""

    cell: Cell
    rng: np.random.Generator

    def attach(self, cell: Cell, streams: Streams) -> None:
        self.cell, self.streams, self.rng = cell, streams, streams("fading")
        self.start()

    def start(self) -> None:
        """Set up one trial. ``self.streams(name)`` gives further generators."""

    def draw(self, rounds: int) -> Conditions:
        """The next ``rounds`` rounds. It is asked for one at a time, unless it is declared a fast path."""
        raise PluginError(f"Channel {type(self).__name__} needs a method draw(self, rounds).")

    def check(self, cell: Cell, rounds: int) -> str | None:
        """Refuse a run that this channel cannot serve. Returns a checksum of any file that it reads."""
        return None


def draw_one(channel: Channel) -> Conditions:
    """The next round, as copies: a channel may write the one after it into the same arrays."""
    drawn = channel.draw(1)
    if not (isinstance(drawn, tuple) and len(drawn) in (2, 3)):
        raise PluginError(f"Channel {type(channel).__name__} must return Conditions(signal, interference) from draw.")
    signal, interference, path_gain = Conditions(*drawn)
    parts = (signal, interference, signal if path_gain is None else path_gain)
    return Conditions(*(np.array(part, float, ndmin=2) for part in parts))


def checked_conditions(channel: Channel, drawn: Conditions, rounds: int) -> Conditions:
    """``drawn`` with a path gain for every round, or an error that names the channel."""
    signal, interference, path_gain = drawn
    ues, subchannels = channel.cell.num_ues, channel.cell.num_subchannels
    is_shaped = signal.shape == (rounds, ues) and interference.shape == (rounds, subchannels)
    if not (is_shaped and signal.min() >= 0 and interference.min() >= 0):
        raise PluginError(
            f"Channel {type(channel).__name__} must draw linear powers, neither negative nor NaN: "
            f"a signal of shape (rounds, {ues}) and an interference of shape (rounds, {subchannels})."
        )
    return Conditions(signal, interference, np.broadcast_to(signal if path_gain is None else path_gain, signal.shape))


@saves()
@dataclass
class Ideal(Channel):
    """Every scheduled update arrives. Signals still fade, so that policies have something to rank."""

    sinr_is_final = True

    def idle_keys(self) -> dict[str, str]:
        reason = "on channel=ideal, which delivers every update. Use channel=ppp."
        return dict.fromkeys(("theta", "N_ref", "alpha", "density", "noise"), reason)

    @fast_path()
    def draw(self, rounds: int) -> Conditions:
        signal = self.rng.standard_exponential((rounds, self.cell.num_ues))
        return Conditions(signal, np.zeros((rounds, self.cell.num_subchannels)), np.ones(self.cell.num_ues))
