"""One cell's uplink: draw the channel, schedule, decode."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from fedwireless.core.components import nested, resolve
from fedwireless.core.errors import ConfigError, PluginError
from fedwireless.core.options import build
from fedwireless.core.state import Stateful
from fedwireless.core.streams import Streams
from fedwireless.radio.cell import Cell, RadioSettings
from fedwireless.radio.channel import Channel
from fedwireless.radio.geometry import NUM_NEIGHBOURS
from fedwireless.radio.policy import BlockPolicy, Policy, View, checked_selection, schedules_blocks

_DRAWS_AT_ONCE = 100_000  # Small enough for the processor's cache.
MAX_MASK_ENTRIES = 200_000_000


class Uploads(NamedTuple):
    """Who transmitted in some rounds, and who was heard. Both have shape (rounds, slots).

    Attributes:
        ues: The scheduled UEs; −1 marks an unused slot.
        decoded: Whether each slot's upload was decoded.
    """

    ues: np.ndarray
    decoded: np.ndarray


class Masks(NamedTuple):
    """The same for every UE. Each has shape (K,) for one round, or (rounds, K).

    Attributes:
        scheduled: Whether the UE transmitted.
        decoded: Whether its upload was decoded.
        sinr_db: Its SINR. For a UE k that was not scheduled, what it would have had alone on subchannel k mod N.
    """

    scheduled: np.ndarray
    decoded: np.ndarray
    sinr_db: np.ndarray


def cell_of(settings: RadioSettings, policy: Policy, payload: float) -> Cell:
    """The cell as ``policy`` uses its spectrum."""
    return settings.cell(1 if policy.uses_whole_band else settings.N, payload, policy.everyone_transmits)


class Radio(Stateful):
    """The uplink of one trial. :func:`make_radio` builds one from config keys.

    Attributes:
        round: Rounds so far.
        times_scheduled, times_decoded: Counts for each UE so far, shape (K,).
    """

    def __init__(
        self, settings: RadioSettings, policy: Policy, channel: Channel, trial: int = 0, payload: float = 1.0
    ) -> None:
        streams = Streams(settings.seed, trial)
        self.cell, self.policy, self.channel = cell_of(settings, policy, payload), policy, channel
        policy.attach(self.cell, streams("policy"))
        channel.attach(self.cell, streams)
        self.round = 0
        self.times_scheduled, self.times_decoded = np.zeros((2, settings.K), np.int64)

    @property
    def largest_block(self) -> int:
        """The most rounds to ask of :meth:`transmit` at once. Results do not depend on the blocks."""
        return max(1, _DRAWS_AT_ONCE // (self.cell.num_ues + NUM_NEIGHBOURS * self.cell.num_subchannels))

    def step(self) -> Masks:
        """Simulate the next round."""
        return Masks(*(rows[0] for rows in self.run(1)))

    def run(self, rounds: int) -> Masks:
        """Simulate the next ``rounds`` rounds."""
        check_mask_size(rounds, self.cell.num_ues)
        shape = (rounds, self.cell.num_ues)
        masks = Masks(np.zeros(shape, bool), np.zeros(shape, bool), np.empty(shape))
        home = np.arange(self.cell.num_ues) % self.cell.num_subchannels
        for first in range(0, rounds, self.largest_block):
            uploads, sinr, signal, interference = self._simulate(min(self.largest_block, rounds - first))
            everyone = _ratio(signal, interference[:, home])
            rows, slots = np.nonzero(uploads.ues >= 0)
            ues = uploads.ues[rows, slots]
            everyone[rows, ues] = sinr[rows, slots]
            masks.scheduled[first + rows, ues] = True
            masks.decoded[first + rows, ues] = uploads.decoded[rows, slots]
            with np.errstate(divide="ignore"):
                masks.sinr_db[first : first + len(signal)] = 10 * np.log10(everyone)
        return masks

    def __iter__(self) -> Iterator[Masks]:
        """One round after another, without end."""
        while True:
            yield self.step()

    def transmit(self, rounds: int) -> Uploads:
        """Simulate the next ``rounds`` rounds, and tell only what learning may know."""
        return self._simulate(rounds)[0]

    def _simulate(self, rounds: int) -> tuple[Uploads, np.ndarray, np.ndarray, np.ndarray]:
        signal, interference, path_gain = self._draw(rounds)
        if isinstance(self.policy, BlockPolicy) and schedules_blocks(self.policy):
            ues = self.policy.select_block(self.round, signal, path_gain)
            sinr = self._sinr(ues, signal, interference)
        else:
            ues, sinr = np.full((rounds, self.cell.slots), -1), np.zeros((rounds, self.cell.slots))
            for row in range(rounds):
                view = View(self.round + row, signal[row].copy(), path_gain[row])
                chosen = checked_selection(self.policy, view, self.cell.slots)
                ratios = self._sinr(chosen[None], signal[row, None], interference[row, None])[0]
                ues[row, : len(chosen)], sinr[row, : len(chosen)] = chosen, ratios
                self.policy.observe(chosen, chosen[ratios > self.cell.threshold], interference[row])
        decoded = sinr > self.cell.threshold
        self.round += rounds
        self.times_scheduled += np.bincount(ues[ues >= 0], minlength=self.cell.num_ues)
        self.times_decoded += np.bincount(ues[decoded], minlength=self.cell.num_ues)
        return Uploads(ues, decoded), sinr, signal, interference

    def _draw(self, rounds: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        signal, interference, path_gain = self.channel.draw_block(rounds)
        ues, subchannels = self.cell.num_ues, self.cell.num_subchannels
        is_shaped = signal.shape == (rounds, ues) and interference.shape == (rounds, subchannels)
        if not (is_shaped and signal.min() >= 0 and interference.min() >= 0):
            raise PluginError(
                f"Channel {type(self.channel).__name__} must draw linear powers, neither negative nor NaN: "
                f"a signal of shape (rounds, {ues}) and an interference of shape (rounds, {subchannels})."
            )
        return signal, interference, np.broadcast_to(signal if path_gain is None else path_gain, signal.shape)

    def _sinr(self, ues: np.ndarray, signal: np.ndarray, interference: np.ndarray) -> np.ndarray:
        """SINR of each slot. Slot j uses subchannel j mod N, and slots that share one interfere."""
        (rounds, slots), subchannels = ues.shape, self.cell.num_subchannels
        wanted = signal[np.arange(rounds)[:, None], ues]
        unwanted = interference[:, np.arange(slots) % subchannels]
        if slots > subchannels and not self.channel.sinr_is_final:
            sharing = np.pad(wanted, ((0, 0), (0, -slots % subchannels))).reshape(rounds, -1, subchannels)
            unwanted = unwanted + (sharing.sum(axis=1, keepdims=True) - sharing).reshape(rounds, -1)[:, :slots]
        return _ratio(wanted, unwanted)


def _ratio(signal: np.ndarray, interference: np.ndarray) -> np.ndarray:
    with np.errstate(divide="ignore", over="ignore"):
        return np.divide(signal, interference, out=np.zeros(signal.shape), where=signal > 0)


def check_mask_size(rounds: int, num_ues: int) -> None:
    """Refuse a table of rounds × UEs that would not fit in memory."""
    if not 0 <= rounds * num_ues <= MAX_MASK_ENTRIES:
        raise ConfigError(
            f"Masks for rounds={rounds} and K={num_ues} are outside the limit: rounds·K must be from 0 to "
            f"{MAX_MASK_ENTRIES:,}."
        )


def make_radio(*, trial: int = 0, payload: float = 1.0, **settings: Any) -> Radio:
    """The radio alone, to drive a training loop of your own. It imports neither torch nor Numba.

    Args:
        trial: Which layout and fading to draw. They are those of the same trial of a training run.
        payload: ρ, the size of an upload as a fraction of a full-precision update.
        settings: ``policy``, ``channel``, ``K``, ``N``, ``theta``, ``alpha``, ``density``, ``noise``,
            ``N_ref`` and ``seed``, as for :func:`fedwireless.run`.
    """
    if trial < 0 or not payload > 0:
        raise ConfigError(f"trial={trial} must be at least 0, and payload={payload} above 0.")
    values = nested(settings)
    policy = resolve("policy", values.pop("policy", {}), Policy)
    channel = resolve("channel", values.pop("channel", {}), Channel)
    return Radio(build(RadioSettings, values), policy.create(), channel.create(), trial, payload)
