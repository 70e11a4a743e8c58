"""One cell's radio: the steps of a round that need no model."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from fedwireless.core.errors import ConfigError
from fedwireless.core.fast_paths import chosen
from fedwireless.core.geometry import NUM_NEIGHBOURS
from fedwireless.core.stateful import Stateful, saves
from fedwireless.core.streams import Streams
from fedwireless.core.workload import Workload
from fedwireless.radio.cell import Cell, RadioSettings
from fedwireless.radio.channel import Channel, Links, draw_links
from fedwireless.radio.clients import Clients, Learners
from fedwireless.radio.compute import Compute
from fedwireless.radio.grant import Grant, checked_grant
from fedwireless.radio.masks import Masks, check_mask_size, empty_masks, fill_masks
from fedwireless.radio.meter import COSTS, Meter
from fedwireless.radio.policy import CLIENTS, Policy, View
from fedwireless.radio.uplink import Delivery, Transmission, Uplink, checked_delivery

_DRAWS_AT_ONCE = 100_000  # Small enough for the processor's cache.


class Uploads(NamedTuple):
    """Who transmitted in some rounds, and who was heard. Both have shape (rounds, slots).

    Attributes:
        ues: The scheduled UEs; −1 marks an unused slot.
        decoded: Whether each slot's upload was decoded.
    """

    ues: np.ndarray
    decoded: np.ndarray


class Parts(NamedTuple):
    """The components of one trial's radio."""

    policy: Policy
    channel: Channel
    uplink: Uplink
    compute: Compute

    def cell(self, settings: RadioSettings, payload: float = 1.0, bits: float | None = None) -> Cell:
        """The cell as they use its spectrum."""
        policy, channel = self.policy, self.channel
        cell = settings.cell(1 if policy.uses_whole_band else settings.N, payload, policy.everyone_transmits)
        cell = self.uplink.fit_cell(channel.fit_cell(replace(cell, sharers_interfere=not channel.sinr_is_final)), bits)
        if cell.antennas > 1 and not channel.sums_antennas:
            raise ConfigError(
                f"The channel {type(channel).__name__} gives one power for each UE, and no gain for each of "
                f"uplink.antennas={cell.antennas}. Use channel=ppp or cell, or another uplink."
            )
        if self.uplink.sums and policy.rounds_per_aggregation > 1:
            raise ConfigError(
                "Over the air each round gives a sum of its own, and this policy collects single uploads over several "
                "rounds. Use policy=rs with a larger N."
            )
        return cell


@saves(
    *("policy", "channel", "round", "times_scheduled", "times_decoded"),
    added=("uplink", "meter", "measured"),
    unsaved=("learners", "_ahead", "_draws_blocks", "_select_block", "_deliver_block"),
)
class Radio(Stateful):
    """The uplink of one trial. :func:`fedwireless.make_radio` builds one from config keys.

    Attributes:
        round: Rounds so far.
        times_scheduled, times_decoded: Counts for each UE so far, shape (K,).
        measured: The interference plus noise of the last round that was scheduled on its own.

    Args:
        learners: The clients. Without them, ``bits`` gives the size of an upload, and computing is free.
        fast: If false, no fast path is taken.
    """

    def __init__(
        self,
        settings: RadioSettings,
        parts: Parts,
        trial: int = 0,
        payload: float = 1.0,
        learners: Learners | None = None,
        bits: float = 0.0,
        fast: bool = True,
    ) -> None:
        streams, (self.policy, self.channel, self.uplink, compute) = Streams(settings.seed, trial), parts
        workload = learners.workload(0) if learners else Workload(bits, np.zeros(settings.K), 0.0)
        self.cell, self.learners = parts.cell(settings, payload, workload.bits), learners
        self.meter = Meter(compute, streams, workload)
        self.clients = Clients(type(self.policy).__name__, learners, self.meter, self.uplink)
        setattr(self.policy, CLIENTS, self.clients)
        self.uplink.attach(self.cell, streams("uplink"))
        self.policy.attach(self.cell, streams("policy"))
        self.channel.attach(self.cell, streams)
        self.round = 0
        self.measured: np.ndarray | None = None
        self.times_scheduled, self.times_decoded = np.zeros((2, settings.K), np.int64)
        self._draws_blocks = fast and chosen(self.channel, "draw") is not None
        self._deliver_block = chosen(self.uplink, "deliver") if fast else None
        takes_blocks = self._deliver_block and workload.is_steady
        self._select_block = chosen(self.policy, "select_block") if takes_blocks else None
        self._ahead: Iterator[Links] = iter(())

    def draw(self) -> Links:
        """The channel in the next round."""
        return next(self._ahead, None) or next(self._draw_rounds(1).each_round())

    def schedule(self, links: Links) -> Grant:
        """Who transmits in this round."""
        self._follow_workload()
        self.clients.before_select(links.interference if self.measured is None else self.measured)
        selection = self.policy.select(View(self.round, links.signal.copy(), links.path_gain))
        grant = checked_grant(selection, self.cell.num_ues, self.cell.slots, type(self.policy).__name__, self.round)
        if grant.bandwidth is not None and not self.uplink.takes_bandwidth:
            raise ConfigError(
                f"Policy {type(self.policy).__name__} grants bandwidth, and this uplink has fixed subchannels. "
                "Use uplink=rate, or grant no bandwidth."
            )
        return grant

    def deliver(self, grant: Grant, links: Links) -> Delivery:
        """Send the uploads, and tell the policy how they went."""
        delivery = self._send(grant, links)
        heard = grant.ues[delivery.decoded]
        self.measured = links.interference.copy()
        self.clients.before_observe(heard)
        self.policy.observe(grant.ues.copy(), heard.copy(), links.interference)
        return delivery

    def record(self, grant: Grant, delivery: Delivery, links: Links) -> None:
        """Count the uploads and their cost, for one round or for a block."""
        self._follow_workload()  # An algorithm may have shown its work only by doing it.
        ues, watts = grant.ues, self.cell.watts
        if links.power is not None:
            watts = watts * _of(ues, links.power)
        if grant.power is not None:
            watts = watts * grant.power
        if delivery.air is not None:
            watts = watts * delivery.air.power
        self.meter.charge(ues, delivery, watts, self.uplink.deadline, self.policy.rounds_per_aggregation)
        if ues.ndim == 1:
            self.round += 1
            self.times_scheduled[ues] += 1
            self.times_decoded[ues[delivery.decoded]] += 1
        else:
            self.round += len(ues)
            self.times_scheduled += np.bincount(ues.ravel(), minlength=self.cell.num_ues)
            self.times_decoded += np.bincount(ues[delivery.decoded], minlength=self.cell.num_ues)

    @property
    def costs(self) -> dict[str, float]:
        """The ``seconds``, ``joules`` and ``bits`` so far."""
        if not self.meter.workload.bits and not self.learners:
            raise ConfigError("Time and energy follow from the size of an upload. Pass it to make_radio as bits=.")
        return dict(zip(COSTS, self.meter.totals.tolist(), strict=True))

    def draw_ahead(self, rounds: int) -> None:
        """Draw a block for :meth:`draw` to hand out, if the channel can. Use it all before the state is saved."""
        if self._draws_blocks:
            self._ahead = self._draw_rounds(rounds).each_round()

    @property
    def schedules_blocks(self) -> bool:
        """Whether :meth:`transmit` takes each step for all its rounds at once."""
        return self._select_block is not None

    @property
    def largest_block(self) -> int:
        """The most rounds to ask of :meth:`transmit` at once. Results do not depend on the blocks."""
        return max(
            1, _DRAWS_AT_ONCE // (self.cell.num_ues + NUM_NEIGHBOURS * self.cell.num_subchannels * self.cell.layers)
        )

    def step(self) -> Masks:
        """Simulate the next round."""
        return Masks(*(rows[0] for rows in self.run(1)))

    def run(self, rounds: int, learn: Callable[[Grant, Delivery], None] | None = None) -> Masks:
        """Simulate the next ``rounds`` rounds. ``learn`` is told of each, or of each block, before it is recorded."""
        check_mask_size(rounds, self.cell.num_ues)
        masks = empty_masks(rounds, self.cell.num_ues)
        for first in range(0, rounds, self.largest_block):
            uploads, sinr, links = self._simulate(min(self.largest_block, rounds - first), learn)
            fill_masks(masks, first, uploads.ues, uploads.decoded, sinr, links)
        return masks

    def __iter__(self) -> Iterator[Masks]:
        """One round after another, without end."""
        while True:
            yield self.step()

    def transmit(self, rounds: int, learn: Callable[[Grant, Delivery], None] | None = None) -> Uploads:
        """As :meth:`run`, for one block. It tells only what learning may know."""
        return self._simulate(rounds, learn)[0]

    def _simulate(
        self, rounds: int, learn: Callable[[Grant, Delivery], None] | None = None
    ) -> tuple[Uploads, np.ndarray, Links]:
        block = self._draw_rounds(rounds)
        if self._select_block:
            grant = Grant(self._select_block(self.round, block.signal, block.path_gain))
            delivery = self._send(grant, block)
            if learn:
                learn(grant, delivery)
            self.record(grant, delivery, block)
            return Uploads(grant.ues, delivery.decoded), delivery.sinr, block
        shape = (rounds, self.cell.slots)
        ues, decoded, sinr = np.full(shape, -1), np.zeros(shape, bool), np.zeros(shape)
        for row, links in enumerate(block.each_round()):
            grant = self.schedule(links)
            delivery = self.deliver(grant, links)
            if learn:
                learn(grant, delivery)
            self.record(grant, delivery, links)
            used = (row, slice(len(grant.ues)))
            ues[used], decoded[used], sinr[used] = grant.ues, delivery.decoded, delivery.sinr
        return Uploads(ues, decoded), sinr, block

    def _send(self, grant: Grant, links: Links) -> Delivery:
        ues, slots, subchannels = grant.ues, grant.ues.shape[-1], self.cell.num_subchannels
        signal = _of(ues, links.signal) if grant.power is None else _of(ues, links.signal) * grant.power
        used = slice(slots) if slots <= subchannels else np.arange(slots) % subchannels
        ready, bits = self.meter.ready(ues), self.meter.workload.bits
        band = links.interference.sum(axis=-1) if self.uplink.sums else None
        transmission = Transmission(ues, signal, links.interference[..., used], ready, bits, grant.bandwidth, band)
        if self._deliver_block:
            return self._deliver_block(transmission)
        return checked_delivery(self.uplink, transmission)

    def _draw_rounds(self, rounds: int) -> Links:
        return draw_links(self.channel, rounds, self._draws_blocks)

    def _follow_workload(self) -> None:
        if self.learners and not self.meter.workload.is_steady:
            self.meter.expect(self.learners.workload(self.round))


def _of(ues: np.ndarray, values: np.ndarray) -> np.ndarray:
    """The ``values`` of ``ues`` in one round, or in each of many."""
    return values[ues] if ues.ndim == 1 else values[np.arange(len(ues))[:, None], ues]
