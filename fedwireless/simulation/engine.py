"""The round. Start reading at :meth:`Engine.play_round`: every way to drive a simulation goes through it."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from fedwireless.core.components import overrides
from fedwireless.core.errors import ConfigError
from fedwireless.core.hooks import hook
from fedwireless.core.needs import Feature, Parts
from fedwireless.core.state import Stateful, saves
from fedwireless.core.streams import Streams
from fedwireless.core.uploads import Uploads, Workload
from fedwireless.devices.bills import Billing
from fedwireless.devices.fleet import Fleet, first_chance
from fedwireless.devices.ledger import Ledger
from fedwireless.radio.air_interface import AirInterface, fitted_cell
from fedwireless.radio.cell import RadioSettings
from fedwireless.radio.policies.base import CLIENTS, Policy, View
from fedwireless.radio.policies.grant import Grant, checked_grant, kept_for
from fedwireless.radio.policies.outcome import Outcome
from fedwireless.simulation.aggregations.base import Aggregation
from fedwireless.simulation.clients import Clients
from fedwireless.simulation.cloud import Cloud
from fedwireless.simulation.grant_rules import GrantRules
from fedwireless.simulation.learning_side import Learning
from fedwireless.simulation.neighbours import interference_between

# These are the keys of Engine.state_dict. The oldest checkpoints may lack the second set; see runs/migration.py.
ALWAYS_SAVED: tuple[str, ...] = ("policy", "channel", "ledger")
SAVED_SINCE_FORMAT_2: tuple[str, ...] = (
    *("uplink", "downlink", "estimator", "measured_interference"),
    *("availability", "battery", "aggregation", "notes", "subchannel_rng"),
    *("job_rng", "unpaid_reports"),
)


@saves(*ALWAYS_SAVED, added=SAVED_SINCE_FORMAT_2)
class Engine(Stateful):
    """Plays the rounds of one trial, for one cell or several.

    Attributes:
        cells: The cells that train. Most runs have one.
        learner: Holds the models of all the cells, and trains them.

    Args:
        parts: For each cell, its own policy, channel, uplink and so on.
        cloud: Says when several cells average their models.
    """

    air_interface: type[AirInterface] = AirInterface

    def __init__(
        self,
        settings: RadioSettings,
        parts: Sequence[Parts],
        learner: Learning,
        streams: Streams,
        cloud: Cloud | None = None,
    ) -> None:
        self.learner = learner
        self.cloud = cloud
        self.cells = [
            TrainingCell(settings, cell_parts, learner, streams.of_cell(index), len(parts), self.air_interface)
            for index, cell_parts in enumerate(parts)
        ]
        self.subchannel_rng = streams("subchannels")
        self._open_views: list[View] | None = None

    def play_round(self, choice: Any = None) -> list[Uploads]:
        """Play one round, and return each cell's table of uploads.

        With ``fast=true``, many rounds may be played at once without this method. ``fast=false`` turns that off.

        Args:
            choice: The UEs or the grant to carry out in place of the policy's.
        """
        learner, round = self.learner, self.round

        # Each cell draws its channel, times the broadcast of its model, and finds out who is available.
        views = self.open_round()

        # Each policy picks UEs. They go into the cell's table of uploads, whose other columns the steps below fill in.
        tables = [cell.schedule(view, choice) for cell, view in zip(self.cells, views, strict=True)]
        self._open_views = None
        if len(self.cells) > 1:
            self._add_interference_between_cells(tables)

        for cell, uploads in zip(self.cells, tables, strict=True):
            # The algorithm and the grant say what each upload takes. From that follows when each UE is ready to send.
            learner.prepare(cell.index, uploads, round)
            cell.billing.price_work(uploads)

            # The uplink decides who is decoded, and how long each is on the air.
            cell.radio.send(uploads)

            # The policy hears the outcome before the AP steps, so any loss that it asks for is at the broadcast model.
            cell.tell_policy(uploads)

            # The decoded UEs train, and the AP steps. A lost upload changes nothing, so its UE need not train.
            learner.learn(cell.index, uploads, round)

            # A few algorithms know their work only afterwards, such as a solver that runs until it meets an error.
            measured = learner.measured_workload(cell.index, round)
            if measured is not None:
                cell.price_again(uploads, measured)

            # Every scheduled UE pays, decoded or not, and the clock moves to the end of the round.
            cell.billing.add_up(uploads)
            cell.fleet.pay(uploads)
            cell.aggregation.close_round(uploads.ues)

        if self.cells[0].may_find_nobody:
            self._wait_if_all_lack_charge()
        if len(self.cells) > 1:
            self._end_round_together()
        if self.cells[0].on_outcome:
            for cell, uploads in zip(self.cells, tables, strict=True):
                cell.tell_outcome(uploads)
        return tables

    def open_round(self) -> list[View]:
        """Open the next round, unless it is open already, and return what each AP knows."""
        if self._open_views is None:
            for cell in self.cells:
                cell.costs_before = cell.ledger.totals.tolist()
            if self.cells[0].may_find_nobody:
                self._wait_for_someone()
            self._open_views = [cell.open_round(self.learner) for cell in self.cells]
        return self._open_views

    def play_rounds(self, count: int) -> Iterator[tuple[Any, list[Uploads]]]:
        """Play ``count`` rounds. After each, yield its index among them and its tables."""
        for index in range(count):
            yield index, self.play_round()

    @property
    def round(self) -> int:
        """The rounds so far."""
        return self.cells[0].ledger.round

    @property
    def ledger(self) -> Ledger:
        """The totals of all the cells together."""
        if len(self.cells) == 1:
            return self.cells[0].ledger
        return Ledger.of_cells([cell.ledger for cell in self.cells])

    @property
    def is_stranded(self) -> bool:
        """Whether no UE can ever send again, because all have left for good or have no charge."""
        return self.cells[0].aggregation.is_stranded and all(cell.aggregation.is_stranded for cell in self.cells)

    @property
    def notes(self) -> list[str]:
        """What the user should know of how the policies met the devices."""
        return [note for cell in self.cells for note in (*cell.notes, *cell.rules.notes)]

    def _wait_for_someone(self) -> None:
        """Move the clock on until some UE of some cell is there and has charge."""
        fleets = [cell.fleet for cell in self.cells]
        moment = first_chance(fleets, [fleet.charged_at() for fleet in fleets])
        for cell in self.cells:
            if math.isfinite(moment):
                cell.fleet.wait_until(moment)
            else:
                cell.aggregation.is_stranded = True

    def _wait_if_all_lack_charge(self) -> None:
        """If no cell had anybody to schedule, the round lasts until the first UE that lacked only charge is usable."""
        moment = min(cell.aggregation.idle_until for cell in self.cells)
        if math.isfinite(moment):
            for cell in self.cells:
                cell.fleet.wait_until(moment)

    def _add_interference_between_cells(self, tables: Sequence[Uploads]) -> None:
        """The cells share the spectrum, so each AP also hears the UEs that the others scheduled."""
        channels = [cell.radio.channel for cell in self.cells]
        interference = interference_between(channels, tables, self.subchannel_rng)
        for cell, on_each_subchannel in zip(self.cells, interference, strict=True):
            cell.radio.add_interference(on_each_subchannel)

    def _end_round_together(self) -> None:
        """All cells wait for the slowest, and for the cloud if it averages their models now."""
        end = max(cell.fleet.now for cell in self.cells)
        if self.cloud and self.cloud.is_due(self.round):
            self.learner.average_cells()
            end += self.cloud.seconds
        for cell in self.cells:
            cell.fleet.wait_until(end)

    def state_dict(self) -> dict[str, Any]:
        """The state by group, such as ``policy``. Each group has a list with an entry for each cell."""
        states = [cell.state() for cell in self.cells]
        by_group = {group: [state[group] for state in states] for group in states[0]}
        return by_group | {"subchannel_rng": self.subchannel_rng}

    def load_state_dict(self, state: dict[str, Any]) -> None:
        """Objects and generators have been restored in place, so only plain values are left to set."""
        for cell, measured in zip(self.cells, state.get("measured_interference", ()), strict=False):
            cell.radio.measured_interference = measured
        for cell, notes in zip(self.cells, state.get("notes", ()), strict=False):
            cell.notes = notes
        if self.round > 0:  # A policy's start has run again, and the first round has paid for its reports already.
            for cell, reports in zip(self.cells, state.get("unpaid_reports", [{} for _ in self.cells]), strict=True):
                cell.clients._unpaid_reports = reports


class TrainingCell:
    """One cell that trains: its policy, its radio and its devices. Its model is with the learner.

    Attributes:
        index: Its number among the cells that train.
        constants: What plug-ins have as ``self.cell``: K, N, the threshold and so on.
        may_find_nobody: Whether a synchronous round may have to wait for a UE to return or to recharge.
        notes: What the user should know of how the policy met the devices.
        on_outcome, policy_metrics: Those methods of the policy, if it has written them.
        costs_before: The ledger's seconds, joules and bits when the last round ended.
    """

    def __init__(
        self,
        settings: RadioSettings,
        parts: Parts,
        learner: Learning,
        streams: Streams,
        num_cells: int,
        air_interface: type[AirInterface],
    ) -> None:
        self.index = index = streams.cell
        self.parts = parts
        self.policy: Policy = parts["policy"]
        self.aggregation: Aggregation = parts["aggregation"]
        self.notes: list[str] = []
        workload = learner.workload(index, 0)
        is_synchronous = parts.offers(Feature.SYNCHRONY)

        constants = fitted_cell(settings, parts, learner.payload(index), workload.bits, num_cells)
        self.constants = replace(constants, index=index)
        self.radio = air_interface(self.constants, parts, streams)

        period = self.policy.rounds_per_aggregation
        self.fleet = Fleet(range(index * settings.K, (index + 1) * settings.K), parts, streams)
        self.ledger = self.fleet.ledger
        self.billing = Billing(parts["compute"], streams, workload, period, computes_ahead=not is_synchronous)
        self.may_find_nobody = is_synchronous and self.fleet.has_absences

        self.rules = GrantRules(parts)
        self.costs_before = [0.0, 0.0, 0.0]
        self._is_always_open = is_synchronous and parts.offers(Feature.EVERY_UE)
        policy_name = type(self.policy).__name__
        self.clients = Clients(
            policy_name, learner, self.radio, self.fleet, self.billing, self.rules, self._is_always_open
        )
        setattr(self.policy, CLIENTS, self.clients)
        self.policy.attach(self.constants, streams("policy"))
        self._observes = overrides(self.policy, Policy, "observe")
        self.on_outcome = hook(self.policy, Policy, "on_outcome")
        self.policy_metrics = hook(self.policy, Policy, "metrics")
        self.aggregation.attach(self.fleet, self.billing, self.radio.downlink, learner, period, streams("jobs"))

    def open_round(self, learner: Learning) -> View:
        """Draw the channel, broadcast the model, and return what the AP knows when it schedules."""
        round = self.ledger.round
        workload = learner.workload(self.index, round)
        links = self.radio.draw()
        available = self.aggregation.open_round(workload)
        self._available = available
        self.clients._open_round(workload, available)
        return View(round, links.known_signal.copy(), links.path_gain, available.copy(), links.state)

    def schedule(self, view: View, choice: Any = None) -> Uploads:
        """Ask the policy, unless a ``choice`` is given. Check the answer, and begin the table of uploads with it."""
        chooser = "act() was given"
        if choice is None:
            choice = self.policy.select(view)
            chooser = f"Policy {type(self.policy).__name__} returned"
        grant = checked_grant(choice, self.constants, chooser, self.ledger.round)
        if isinstance(choice, Grant):
            self.rules.check(grant, chooser, self.ledger.round)

        if self.clients.was_asked_in_vain:
            self._note("UEs that were not available were asked for reports, which came back as 0. See view.available.")
        if not self._is_always_open and np.count_nonzero(self._available[grant.ues]) < len(grant.ues):
            self._note(f"{chooser} UEs that were not available, and they were left out. See view.available.")
            grant = kept_for(grant, self._available[grant.ues])

        uploads = Uploads(grant.ues, grant)
        uploads.reports = self.clients._take_reports()
        uploads.broadcast_seconds = self.aggregation.broadcast_seconds
        return uploads

    def tell_policy(self, uploads: Uploads) -> None:
        """Call the policy's ``observe`` with who was scheduled, who was decoded, and the interference."""
        interference = self.radio.links.interference
        self.radio.measured_interference = interference.copy()
        if self._observes:
            heard = uploads.ues[uploads.decoded]
            self.clients._answer_for_free(heard)
            self.policy.observe(uploads.ues.copy(), heard.copy(), interference)
        self.clients._close_round()

    def price_again(self, uploads: Uploads, measured: Workload) -> None:
        """Bill the ``measured`` work in place of the planned one. The uplink has decided already."""
        if uploads.start is not None:
            raise ConfigError(
                f"Uplink {type(self.radio.uplink).__name__} sets when each upload starts, and this algorithm knows its "
                "work only after it has run. Use algorithm.passes in place of algorithm.beta, or declare the work "
                "as sgd."
            )
        uploads.workload = measured
        self.billing.price_again(uploads)

    def outcome(self, uploads: Uploads) -> Outcome:
        """Describe the round that has just ended, with its table of ``uploads``."""
        ues = uploads.ues
        costs = [total - before for total, before in zip(self.ledger.totals.tolist(), self.costs_before, strict=True)]
        seconds, joules, bits = costs
        sinr = np.full(ues.shape, uploads.sinr)
        return Outcome(
            ues.copy(),
            ues[uploads.decoded],
            sinr,
            seconds,
            joules,
            bits,
            uploads.ue_seconds,
            uploads.ue_joules,
            uploads.ue_bits,
        )

    def tell_outcome(self, uploads: Uploads) -> None:
        """Call the policy's ``on_outcome``."""
        if self.on_outcome:
            self.on_outcome(self.outcome(uploads))

    def state(self) -> dict[str, Any]:
        """All that changes from round to round, by the name that it has in a checkpoint."""
        return {
            "policy": self.policy,
            "channel": self.radio.channel,
            "uplink": self.radio.uplink,
            "downlink": self.radio.downlink,
            "estimator": self.radio.estimator,
            "measured_interference": self.radio.measured_interference,
            "availability": self.fleet.availability,
            "battery": self.fleet.battery,
            "ledger": self.ledger,
            "aggregation": self.aggregation,
            "notes": self.notes,
            "job_rng": self.billing.job_rng,
            "unpaid_reports": self.clients._unpaid_reports,
        }

    def _note(self, note: str) -> None:
        if note not in self.notes:
            self.notes.append(note)
