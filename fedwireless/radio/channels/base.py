"""The contract of a channel."""

import itertools
from collections.abc import Iterator
from typing import ClassVar, NamedTuple

import numpy as np

from fedwireless.core.errors import PluginError
from fedwireless.core.fast_paths import overrides
from fedwireless.core.needs import Feature, Part
from fedwireless.core.stateful import Stateful, saves
from fedwireless.core.streams import Streams
from fedwireless.radio.cell import Cell
from fedwireless.radio.channels.estimation import Estimate

FREE_POWER = "on the SINR under this channel, so power is free here: it changes only the joules. Use channel=cell."
"""Why ``power_dbm`` is idle where the noise is relative to the power."""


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


class Links(NamedTuple):
    """Checked :class:`Conditions`.

    Attributes:
        power: Each UE's transmit power over the nominal one, or None if all are at it.
        estimate: What the AP knows of the signals, or None if it knows them.
    """

    signal: np.ndarray
    interference: np.ndarray
    path_gain: np.ndarray
    power: np.ndarray | None
    estimate: Estimate | None = None

    @property
    def known_signal(self) -> np.ndarray:
        return self.signal if self.estimate is None else self.estimate.signal

    def each_round(self) -> Iterator["Links"]:
        powers = itertools.repeat(None) if self.power is None else self.power
        estimates = itertools.repeat(None) if self.estimate is None else map(Estimate, *self.estimate)
        return map(Links, self.signal, self.interference, self.path_gain, powers, estimates)


@saves("rng")
class Channel(Part, Stateful):
    """Base class of channels. Write :meth:`draw`; ``self.cell`` and ``self.rng`` are set for you."""

    sinr_is_final: ClassVar[bool] = False
    """If true, UEs of the cell that share a subchannel add no interference of their own."""

    sums_antennas: ClassVar[bool] = False
    """Set it if the signal is summed over ``self.cell.antennas``. Otherwise more than one is refused."""

    cell: Cell
    rng: np.random.Generator

    def declare_offers(self) -> set[Feature]:
        has = {
            Feature.ANTENNAS: self.sums_antennas,
            Feature.MAP: overrides(self, Channel, "downlink_sinr"),
            Feature.NEIGHBOURS: overrides(self, Channel, "received_from"),
        }
        return {feature for feature, has_it in has.items() if has_it}

    def fit_cell(self, cell: Cell) -> Cell:
        """The cell as policies and uplinks are to see it, for a channel that knows its own noise."""
        return cell

    def attach(self, cell: Cell, streams: Streams) -> None:
        self.cell, self.streams, self.rng = cell, streams, streams("fading")
        self.start()

    def start(self) -> None:
        """Set up one trial. ``self.streams(name)`` gives further generators."""

    def draw(self, rounds: int) -> Conditions:
        """The next ``rounds`` rounds. It is asked for one at a time, unless it is declared a fast path."""
        raise PluginError(f"Channel {type(self).__name__} needs a method draw(self, rounds).")

    def downlink_sinr(self, noise: float, rng: np.random.Generator) -> np.ndarray:
        """For ``downlink=broadcast``: each UE's linear SINR in the round last drawn, at a noise over the AP's power."""
        raise NotImplementedError

    def received_from(self, ues: np.ndarray) -> np.ndarray:
        """With ``cells`` above 1: the power at this AP of each of ``ues``, with fresh fading, and 0 for its own.

        UE k of cell m has the number m·K + k. :meth:`draw` must then leave out the cells that train.
        """
        raise NotImplementedError

    def estimation_error(self) -> float:
        """ε of the AP's estimates. Above 0, the fading must be Rayleigh, and :meth:`draw` must give ``path_gain``."""
        return 0.0

    def transmit_power_factors(self) -> np.ndarray | None:
        """Under power control, each UE's power over the nominal one in the rounds last drawn: (K,) or (rounds, K)."""
        return None

    def check(self, cell: Cell, rounds: int) -> str | None:
        """Refuse a run that this channel cannot serve. Returns a checksum of any file that it reads."""
        return None

    def checksum_of_format_1(self) -> str | None:
        """What :meth:`check` returned in the releases of that format, if it was of another kind."""
        return None

    def input_notes(self) -> list[str]:
        """What it took from a file, for the run to say."""
        return []


def draw_links(channel: Channel, rounds: int, is_fast: bool) -> Links:
    """The next ``rounds`` rounds; in one call if ``is_fast``. A fault gets an error that names the channel."""
    if is_fast:
        return _checked(channel, channel.draw(rounds), rounds)
    singles = [_checked(channel, _draw_one(channel), 1) for _ in range(rounds)]
    signal, interference, path_gain, powers, _ = zip(*singles, strict=True)
    power = None if powers[0] is None else np.vstack(powers)
    return Links(np.vstack(signal), np.vstack(interference), np.vstack(path_gain), power)


def _draw_one(channel: Channel) -> Conditions:
    """The next round, as copies: a channel may write the one after it into the same arrays."""
    drawn = channel.draw(1)
    if not (isinstance(drawn, tuple) and len(drawn) in (2, 3)):
        raise PluginError(f"Channel {type(channel).__name__} must return Conditions(signal, interference) from draw.")
    return Conditions(*(None if part is None else np.array(part, float, ndmin=2) for part in drawn))  # type: ignore[arg-type]


def _checked(channel: Channel, drawn: Conditions, rounds: int) -> Links:
    signal, interference, path_gain = drawn
    ues, subchannels = channel.cell.num_ues, channel.cell.num_subchannels
    is_shaped = np.shape(signal) == (rounds, ues) and np.shape(interference) == (rounds, subchannels)
    if not (is_shaped and signal.min() >= 0 and interference.min() >= 0):
        raise PluginError(
            f"Channel {type(channel).__name__} must draw linear powers, neither negative nor NaN: "
            f"a signal of shape (rounds, {ues}) and an interference of shape (rounds, {subchannels})."
        )
    path_gain = np.broadcast_to(signal if path_gain is None else path_gain, signal.shape)
    power = channel.transmit_power_factors()
    return Links(signal, interference, path_gain, None if power is None else np.full(signal.shape, power))
