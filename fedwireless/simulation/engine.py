"""The round. Every way to drive a simulation goes through :meth:`Engine.observe` and :meth:`Engine.act`."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from fedwireless.core.fast_paths import chosen
from fedwireless.core.handover import Arrivals
from fedwireless.core.needs import Feature, Lineup, Need
from fedwireless.core.stateful import Stateful, saves
from fedwireless.core.streams import Streams
from fedwireless.devices.bills import Bill, Processors, Sending, bill_for
from fedwireless.devices.ledger import Ledger
from fedwireless.radio.air_interface import AirInterface, fitted_cell
from fedwireless.radio.cell import RadioSettings
from fedwireless.radio.channels.base import Links
from fedwireless.radio.policies.base import CLIENTS, Policy, View
from fedwireless.radio.policies.grant import Grant, checked_grant
from fedwireless.radio.uplinks.base import Delivery
from fedwireless.simulation.clients import Clients
from fedwireless.simulation.learning_side import Learning

_BANDWIDTH = Need(Feature.BANDWIDTH_GRANTS, "a grant of bandwidth", "Use uplink=rate, or grant no bandwidth.")


class Played(NamedTuple):
    """A round that is over. For a block, the arrays have a first axis of rounds."""

    links: Links
    grant: Grant
    delivery: Delivery
    bill: Bill

    @property
    def rounds(self) -> int:
        return len(self.grant.ues) if self.grant.ues.ndim == 2 else 1


@saves("policy", "radio", "learner", "ledger", unsaved=("parts", "_select_block", "_links", "_effort"))
class Engine(Stateful):
    """One cell: its radio, its devices and its learning.

    Args:
        fast: If false, no fast path is taken.
    """

    def __init__(
        self, settings: RadioSettings, parts: Lineup, learner: Learning, streams: Streams, fast: bool = True
    ) -> None:
        workload = learner.workload(0)
        self.parts, self.learner = parts, learner
        self.cell = fitted_cell(settings, parts, learner.payload, workload.bits)
        self.radio = AirInterface(self.cell, parts["channel"], parts["uplink"], streams, fast)
        self.processors = Processors(parts["compute"], streams)
        self.ledger = Ledger(settings.K)
        self.policy: Policy = parts["policy"]
        self.clients = Clients(type(self.policy).__name__, learner, self.radio, self.processors.effort(workload))
        setattr(self.policy, CLIENTS, self.clients)
        self.policy.attach(self.cell, streams("policy"))
        takes_blocks = self.radio.sends_blocks and workload.is_steady
        self._select_block = chosen(self.policy, "select_block") if takes_blocks else None

    def observe(self, rounds: int | None = None) -> View:
        """Open the next round, or a block of ``rounds``, and say what the AP knows."""
        self._effort = self.processors.effort(self.learner.workload(self.ledger.round))
        self._links = self.radio.draw(rounds)
        self.clients.expect(self._effort)
        return View(self.ledger.round, self._links.signal.copy(), self._links.path_gain)

    def act(self, grant: Grant) -> Played:
        """Carry out a checked ``grant``: compute, send, aggregate, charge the ledger and move the clock."""
        links, ues, reports = self._links, grant.ues, self.clients.take_reports()
        ready = self._effort.after(reports).seconds[ues]
        delivery = self.radio.send(grant, links, ready, self._effort.workload.bits)
        if ues.ndim == 1:  # A policy that schedules blocks needs no feedback.
            self._tell_policy(ues, ues[delivery.decoded], links.interference)

        arrivals = Arrivals(ues, delivery.decoded, grant.probability, delivery.air)
        receipt = self.learner.learn(arrivals, self.ledger.round)

        watts = self.radio.watts(grant, links, receipt.power)
        sending = Sending(ues, delivery.airtime, watts, delivery.sent, self.radio.uplink.deadline)
        bill = bill_for(sending, self.processors.effort(receipt.workload), reports, self.policy.rounds_per_aggregation)
        self.ledger.enter(ues, delivery.decoded, bill)
        return Played(links, grant, delivery, bill)

    def select(self, view: View) -> Grant:
        """What the policy grants."""
        return self.checked(self.policy.select(view), f"Policy {type(self.policy).__name__} returned")

    def checked(self, choice: Any, chooser: str) -> Grant:
        """``choice`` as a grant that :meth:`act` can carry out, or an error that begins with ``chooser``."""
        grant = checked_grant(choice, self.cell.num_ues, self.cell.slots, chooser, self.ledger.round)
        if grant.bandwidth is not None:
            self.parts.require(chooser, _BANDWIDTH)
        return grant

    def play(self, rounds: int) -> Iterator[Played]:
        """The next ``rounds`` under the policy: as one block if every part can, and else one by one."""
        if self._select_block:
            yield self.act(Grant(self._select_block(*self.observe(rounds))))
            return
        self.radio.draw_ahead(rounds)
        for _ in range(rounds):
            yield self.act(self.select(self.observe()))

    @property
    def plays_blocks(self) -> bool:
        return self._select_block is not None

    def _tell_policy(self, scheduled: np.ndarray, heard: np.ndarray, interference: np.ndarray) -> None:
        """It comes before the AP's step, so what the policy asks of ``heard`` is about the broadcast model."""
        self.clients.answer_for_free(heard)
        self.policy.observe(scheduled.copy(), heard.copy(), interference)
        self.clients.answer_for_free(None)
