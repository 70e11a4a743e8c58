"""The contract of a channel, and the ideal one."""

from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np

from fedwireless.core.errors import PluginError
from fedwireless.core.state import Stateful
from fedwireless.core.streams import Streams
from fedwireless.radio.cell import Cell


class Conditions(NamedTuple):
    """The state of the channel in some rounds. Powers are linear and relative to the transmit power.

    Attributes:
        signal: Power received from each UE, shape (rounds, K).
        interference: Out-of-cell interference plus noise on each subchannel, shape (rounds, N).
        path_gain: The signal without its fading, shape (K,) or (rounds, K). By default, the signal.
    """

    signal: np.ndarray
    interference: np.ndarray
    path_gain: np.ndarray | None = None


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
        """The next ``rounds`` rounds."""
        raise PluginError(f"Channel {type(self).__name__} needs a method draw(self, rounds).")

    def draw_block(self, rounds: int) -> Conditions:
        """:meth:`draw` as the radio calls it. It asks for one round at a time, so any channel is repeatable."""
        singles = [self._draw_one() for _ in range(rounds)]
        return Conditions(*(np.vstack(part) for part in zip(*singles, strict=True)))

    def _draw_one(self) -> tuple[np.ndarray, ...]:
        """Copies, as a channel may write the next round into the same arrays."""
        drawn = self.draw(1)
        if not (isinstance(drawn, tuple) and len(drawn) in (2, 3)):
            raise PluginError(f"Channel {type(self).__name__} must return Conditions(signal, interference) from draw.")
        signal, interference, path_gain = Conditions(*drawn)
        return tuple(
            np.array(part, float) for part in (signal, interference, signal if path_gain is None else path_gain)
        )

    def check(self, cell: Cell, rounds: int) -> str | None:
        """Refuse a run that this channel cannot serve. Returns a checksum of any file that it reads."""
        return None


class BlockChannel(Channel):
    """A channel whose draws do not depend on how the rounds are cut into calls."""

    def draw_block(self, rounds: int) -> Conditions:
        is_builtin = type(self).draw.__module__.startswith("fedwireless.")
        return self.draw(rounds) if is_builtin else super().draw_block(rounds)


@dataclass
class Ideal(BlockChannel):
    """Every scheduled update arrives. Signals still fade, so that policies have something to rank."""

    sinr_is_final = True

    def draw(self, rounds: int) -> Conditions:
        signal = self.rng.standard_exponential((rounds, self.cell.num_ues))
        return Conditions(signal, np.zeros((rounds, self.cell.num_subchannels)), np.ones(self.cell.num_ues))
