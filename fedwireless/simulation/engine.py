"""The round. Every way to drive a simulation goes through :meth:`Engine.observe` and :meth:`Engine.act`."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from fedwireless.core.fast_paths import chosen
from fedwireless.core.handover import Arrivals, Receipt
from fedwireless.core.needs import Feature, Lineup, Need
from fedwireless.core.stateful import Stateful, saves
from fedwireless.core.streams import Streams
from fedwireless.devices.bills import Bill, Sending, bill_for
from fedwireless.devices.fleet import Fleet
from fedwireless.radio.air_interface import AirInterface, fitted_cell
from fedwireless.radio.cell import RadioSettings
from fedwireless.radio.channels.base import Links
from fedwireless.radio.policies.base import CLIENTS, Policy, View
from fedwireless.radio.policies.grant import Grant, checked_grant, kept_for
from fedwireless.radio.uplinks.base import Delivery
from fedwireless.simulation.aggregations.base import Aggregation, Opening
from fedwireless.simulation.clients import Clients
from fedwireless.simulation.learning_side import Learning

_BANDWIDTH = Need(Feature.BANDWIDTH_GRANTS, "a grant of bandwidth", "Use uplink=rate, or grant no bandwidth.")
_SPEED = Need(Feature.SYNCHRONY, "a grant of processor speed", "Use aggregation=sync, or grant no speed.")


class Played(NamedTuple):
    """A round that is over. For a block, the arrays have a first axis of rounds.

    Attributes:
        clock: The seconds at which the bill begins, after any waiting.
        neighbours: The same round in any other cells that train.
    """

    links: Links
    opening: Opening
    grant: Grant
    delivery: Delivery
    receipt: Receipt
    clock: float
    bill: Bill
    neighbours: tuple[Any, ...] = ()

    @property
    def rounds(self) -> int:
        return len(self.grant.ues) if self.grant.ues.ndim == 2 else 1


@saves(
    *("policy", "radio", "learner", "fleet"),
    added=("aggregation", "notes"),
    unsaved=("parts", "ledger", "_select_block", "_links", "_opening"),
)
class Engine(Stateful):
    """One cell: its radio, its devices and its learning.

    Attributes:
        notes: What the user should know of how the policy met the devices.

    Args:
        streams: Their ``cell`` says which of the ``cells`` that train it is.
        fast: If false, no fast path is taken.
    """

    def __init__(
        self,
        settings: RadioSettings,
        parts: Lineup,
        learner: Learning,
        streams: Streams,
        fast: bool = True,
        cells: int = 1,
    ) -> None:
        workload = learner.workload(0)
        self.parts, self.learner = parts, learner
        self.notes: list[str] = []
        self.cell = replace(fitted_cell(settings, parts, learner.payload, workload.bits, cells), index=streams.cell)
        self.radio = AirInterface(self.cell, parts, streams, fast)
        self.fleet = Fleet(range(streams.cell * settings.K, (streams.cell + 1) * settings.K), parts, streams)
        self.ledger = self.fleet.ledger
        self.policy: Policy = parts["policy"]
        is_regular = parts.offers(Feature.SYNCHRONY) and parts.offers(Feature.EVERY_UE)
        self.clients = Clients(type(self.policy).__name__, learner, self.radio, self.fleet, is_regular)
        setattr(self.policy, CLIENTS, self.clients)
        self.policy.attach(self.cell, streams("policy"))
        self.aggregation: Aggregation = parts["aggregation"]
        period = self.policy.rounds_per_aggregation
        self.aggregation.attach(self.fleet, self.radio.downlink, learner, period, streams("jobs"))
        is_steady = workload.is_steady and not workload.everyone_computes and period == 1
        takes_blocks = is_regular and is_steady and self.radio.sends_blocks
        self._select_block = chosen(self.policy, "select_block") if takes_blocks else None

    def observe(self, rounds: int | None = None) -> View:
        """Open the next round, or a block of ``rounds``: broadcast, see who is available, and say what the AP knows."""
        self.aggregation.wait_for_someone()
        return self.open_round(rounds)

    def open_round(self, rounds: int | None = None) -> View:
        """:meth:`observe` without the wait, which several cells do together."""
        effort = self.fleet.processors.effort(self.learner.workload(self.ledger.round))
        self._links = links = self.radio.draw(rounds)
        self._opening = opening = self.aggregation.open_round(effort)
        self.clients.expect(opening)
        return View(self.ledger.round, links.known_signal.copy(), links.path_gain, opening.available.copy())

    def act(self, grant: Grant, interference: np.ndarray | None = None) -> Played:
        """Carry out a checked ``grant``: compute, send, aggregate, charge the ledger and move the clock.

        Args:
            interference: That of any other cells that train, on each subchannel.
        """
        links, opening, ues, reports = self._links, self._opening, grant.ues, self.clients.take_reports()
        if interference is not None:
            links = Links(links.signal, links.interference + interference, *links[2:])
        ready = opening.effort.ready(ues, reports, grant.speed)
        delivery = self.radio.send(grant, links, ready, opening.effort.workload.bits)
        if ues.ndim == 1:  # A policy that schedules blocks needs no feedback.
            self._tell_policy(ues, ues[delivery.decoded], links.interference)

        arrivals = Arrivals(ues, delivery.decoded, grant.probability, delivery.air, grant.normalise)
        receipt = self.learner.learn(arrivals, self.ledger.round)

        watts = self.radio.watts(grant, links, receipt.power)
        sending = Sending(ues, delivery.airtime, watts, delivery.sent, self.radio.uplink.deadline, grant.speed)
        effort = opening.effort if opening.effort.is_done else self.fleet.processors.effort(receipt.workload)
        bill = bill_for(sending, effort, reports, opening.broadcast_seconds, self.aggregation.period)
        played = Played(links, opening, grant, delivery, receipt, self.fleet.now, bill)
        self.fleet.settle(ues, delivery.decoded, bill)
        self.aggregation.close_round(ues)
        return played

    def select(self, view: View) -> Grant:
        """What the policy grants."""
        return self.checked(self.policy.select(view), f"Policy {type(self.policy).__name__} returned")

    def checked(self, choice: Any, chooser: str) -> Grant:
        """``choice`` as a grant that :meth:`act` can carry out, or an error that begins with ``chooser``."""
        grant = checked_grant(choice, self.cell.num_ues, self.cell.slots, chooser, self.ledger.round)
        if grant.bandwidth is not None:
            self.parts.require(chooser, _BANDWIDTH)
        if grant.speed is not None:
            self.parts.require(chooser, _SPEED)
        is_available = self._opening.available[grant.ues]
        if self.clients.was_asked_in_vain:
            self._note("UEs that were not available were asked for reports, which came back as 0. See view.available.")
        if np.count_nonzero(is_available) == len(is_available):
            return grant
        self._note(f"{chooser} UEs that were not available, and they were left out. See view.available.")
        return kept_for(grant, is_available)

    def play(self, rounds: int) -> Iterator[Played]:
        """The next ``rounds`` under the policy: as one block if every part can, and else one by one."""
        if self._select_block:
            yield self.act(Grant(self._select_block(*self.observe(rounds))))
            return
        self.radio.draw_ahead(rounds)
        for _ in range(rounds):
            yield self.act(self.select(self.observe()))
            if self.is_stranded:
                return

    @property
    def cells(self) -> list["Engine"]:
        return [self]

    @property
    def is_stranded(self) -> bool:
        """Whether no UE can ever send again."""
        return self.aggregation.is_stranded

    @property
    def plays_blocks(self) -> bool:
        return self._select_block is not None

    def _note(self, note: str) -> None:
        if note not in self.notes:
            self.notes.append(note)

    def _tell_policy(self, scheduled: np.ndarray, heard: np.ndarray, interference: np.ndarray) -> None:
        """It comes before the AP's step, so what the policy asks of ``heard`` is about the broadcast model."""
        self.clients.answer_for_free(heard)
        self.policy.observe(scheduled.copy(), heard.copy(), interference)
        self.clients.answer_for_free(None)
