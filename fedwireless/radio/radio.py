"""One cell's radio: the steps of a round that need no model, and the radio alone."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from fedwireless.core.components import nested, resolve
from fedwireless.core.errors import ConfigError
from fedwireless.core.fast_paths import chosen
from fedwireless.core.options import build
from fedwireless.core.stateful import Stateful, saves
from fedwireless.core.streams import Streams
from fedwireless.radio.cell import Cell, RadioSettings
from fedwireless.radio.channel import Channel, Conditions, checked_conditions, draw_one
from fedwireless.radio.geometry import NUM_NEIGHBOURS
from fedwireless.radio.policy import Policy, View, checked_selection
from fedwireless.radio.uplink import Delivery, ThresholdUplink, power_ratio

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


@saves(
    "policy", "channel", "round", "times_scheduled", "times_decoded", unsaved=("_draw_block", "_select_block", "_ahead")
)
class Radio(Stateful):
    """The uplink of one trial. :func:`make_radio` builds one from config keys.

    Attributes:
        round: Rounds so far.
        times_scheduled, times_decoded: Counts for each UE so far, shape (K,).

    Args:
        fast: If false, no fast path is taken.
    """

    def __init__(
        self,
        settings: RadioSettings,
        policy: Policy,
        channel: Channel,
        trial: int = 0,
        payload: float = 1.0,
        fast: bool = True,
    ) -> None:
        streams = Streams(settings.seed, trial)
        self.cell, self.policy, self.channel = cell_of(settings, policy, payload), policy, channel
        policy.attach(self.cell, streams("policy"))
        channel.attach(self.cell, streams)
        self.round = 0
        self.times_scheduled, self.times_decoded = np.zeros((2, settings.K), np.int64)
        self.uplink = ThresholdUplink(self.cell, sharers_interfere=not channel.sinr_is_final)
        self._draw_block = chosen(channel, "draw") if fast else None
        self._select_block = chosen(policy, "select_block") if fast else None
        self._ahead: Iterator[Conditions] = iter(())

    def draw(self) -> Conditions:
        """The channel in the next round."""
        return next(self._ahead, None) or next(_each_round(self._draw_rounds(1)))

    def schedule(self, conditions: Conditions) -> np.ndarray:
        """The UEs that transmit in this round."""
        assert conditions.path_gain is not None
        view = View(self.round, conditions.signal.copy(), conditions.path_gain)
        return checked_selection(self.policy, view, self.cell.slots)

    def deliver(self, grant: np.ndarray, conditions: Conditions) -> Delivery:
        """Send the uploads of the UEs in ``grant``."""
        return self.uplink.deliver(grant, conditions)

    def record(self, delivery: Delivery, conditions: Conditions) -> None:
        """Count the round, and tell the policy how it went."""
        heard = delivery.ues[delivery.decoded]
        self.round += 1
        self.times_scheduled[delivery.ues] += 1
        self.times_decoded[heard] += 1
        self.policy.observe(delivery.ues.copy(), heard, conditions.interference)

    def draw_ahead(self, rounds: int) -> None:
        """Draw a block for :meth:`draw` to hand out, if the channel can. Use it all before the state is saved."""
        if self._draw_block:
            self._ahead = _each_round(self._draw_rounds(rounds))

    @property
    def schedules_blocks(self) -> bool:
        """Whether :meth:`transmit` takes each step for all its rounds at once."""
        return self._select_block is not None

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
            delivery, conditions = self._simulate(min(self.largest_block, rounds - first))
            everyone = power_ratio(conditions.signal, conditions.interference[:, home])
            rows, slots = np.nonzero(delivery.ues >= 0)
            ues = delivery.ues[rows, slots]
            everyone[rows, ues] = delivery.sinr[rows, slots]
            masks.scheduled[first + rows, ues] = True
            masks.decoded[first + rows, ues] = delivery.decoded[rows, slots]
            with np.errstate(divide="ignore"):
                masks.sinr_db[first : first + len(everyone)] = 10 * np.log10(everyone)
        return masks

    def __iter__(self) -> Iterator[Masks]:
        """One round after another, without end."""
        while True:
            yield self.step()

    def transmit(self, rounds: int) -> Uploads:
        """Simulate the next ``rounds`` rounds, and tell only what learning may know."""
        delivery, _ = self._simulate(rounds)
        return Uploads(delivery.ues, delivery.decoded)

    def _simulate(self, rounds: int) -> tuple[Delivery, Conditions]:
        block = self._draw_rounds(rounds)
        if not self._select_block:
            return self._one_by_one(block), block
        delivery = self.deliver(self._select_block(self.round, block.signal, block.path_gain), block)
        self.round += rounds
        self.times_scheduled += np.bincount(delivery.ues.ravel(), minlength=self.cell.num_ues)
        self.times_decoded += np.bincount(delivery.ues[delivery.decoded], minlength=self.cell.num_ues)
        return delivery, block

    def _one_by_one(self, block: Conditions) -> Delivery:
        shape = (len(block.signal), self.cell.slots)
        ues, decoded, sinr = np.full(shape, -1), np.zeros(shape, bool), np.zeros(shape)
        for row, conditions in enumerate(_each_round(block)):
            delivery = self.deliver(self.schedule(conditions), conditions)
            self.record(delivery, conditions)
            used = (row, slice(len(delivery.ues)))
            ues[used], decoded[used], sinr[used] = delivery
        return Delivery(ues, decoded, sinr)

    def _draw_rounds(self, rounds: int) -> Conditions:
        if self._draw_block:
            drawn = self._draw_block(rounds)
        elif rounds == 1:
            drawn = draw_one(self.channel)
        else:
            singles = [draw_one(self.channel) for _ in range(rounds)]
            drawn = Conditions(*(np.vstack(part) for part in zip(*singles, strict=True)))
        return checked_conditions(self.channel, drawn, rounds)


def _each_round(block: Conditions) -> Iterator[Conditions]:
    assert block.path_gain is not None
    return map(Conditions, block.signal, block.interference, block.path_gain)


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
