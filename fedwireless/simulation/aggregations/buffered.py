"""Asynchronous jobs and a buffer of updates, after the FedBuff of Nguyen et al.

Idle UEs receive the AP's present model, and pay for their job at once. A round opens when the first job has ended, and
the policy picks among the UEs whose jobs have. It needs ``cells=1``. See ``docs/concepts/asynchrony.md``.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from fedwireless.core.needs import Feature, Need
from fedwireless.core.options import option
from fedwireless.core.state import saves
from fedwireless.core.uploads import Workload
from fedwireless.devices.fleet import first_chance
from fedwireless.radio.downlinks.base import checked_broadcast
from fedwireless.simulation.aggregations.base import Aggregation, StartedJobs

if TYPE_CHECKING:
    from fedwireless.learning.bank import ModelBank
    from fedwireless.learning.buffers import Buffer

_SAME_MOMENT = 1 + 1e-12  # A job that ends later only by a rounding error is ready too.


@saves("rng", "ready_at", "band_free_at", added=("is_stranded",))
@dataclass
class Buffered(Aggregation):
    """UEs compute while others send, and the AP steps whenever its buffer is full. After Nguyen et al.

    A job is one UE's local training, from the model that it received. This class times the jobs. What the AP does with
    their updates is in ``learning/buffers.py``.

    Attributes:
        ready_at: The seconds at which each UE's job is ready to send, shape (K,). It is inf for a UE without a job.
        band_free_at: The seconds at which the last broadcast ends.
    """

    buffer: int | None = option(
        None,
        "The AP steps once this many updates wait, and uses all that do; null is the UEs of a round.",
        at_least=1,
        at_most=10**7,
    )
    concurrency: int | None = option(None, "Jobs that run at one time; null is K.", at_least=1)
    max_staleness: int | None = option(
        None, "An update is dropped if the AP has taken more steps since its UE got the model.", at_least=0
    )
    decay: float = option(
        0.5,
        "An update of staleness t counts (1 + t)^-decay. The weights are not scaled back to a sum of 1.",
        at_least=0,
        at_most=100,
    )

    def declare_needs(self) -> Iterator[Need]:
        fix = "Use algorithm=fedavg, or write train_ues and combine_updates in place of step, local_models and shares."
        yield Need(Feature.TWO_HALVES, "has the UEs train on older models", fix)
        yield Need(Feature.SINGLE_UPDATES, "keeps single updates in its buffer", "Use a digital uplink.")

    def declare_offers(self) -> set[Feature]:
        return {Feature.OVERLAP}

    def make_buffer(self, bank: "ModelBank", cell: int) -> "Buffer":
        from fedwireless.learning.buffers import AsyncBuffer  # Only here, so that the radio alone loads no learning.

        return AsyncBuffer(bank, cell, self.buffer, self.max_staleness, self.decay)

    def start(self, rng: np.random.Generator) -> None:
        self.rng = rng
        self.ready_at = np.full(self.fleet.num_ues, np.inf)
        self.band_free_at = 0.0

    def open_round(self, workload: Workload) -> np.ndarray:
        """Start jobs on idle UEs, and wait for the first job to end. Those whose job has ended may be scheduled."""
        fleet = self.fleet
        allowed = fleet.allowed()
        self.started_jobs = ()
        missed_model = self._start_jobs(allowed, workload)
        if fleet.has_absences and not missed_model.any():
            self._wait_for_an_idle_ue(allowed, workload)

        moment = self._end_of_first_job(allowed)
        if math.isfinite(moment):
            fleet.wait_until(moment)
        else:
            self.is_stranded = math.isinf(first_chance([fleet], [self._next_moves()]))

        is_ready = self.ready_at <= fleet.now * _SAME_MOMENT
        if not fleet.has_absences:
            self.away = missed_model
            return is_ready
        is_here = allowed & fleet.present()
        is_drained = np.isinf(self.ready_at) & ~fleet.charged()  # A UE with a job has paid for it, and may send it.
        self.away = ~is_here | missed_model | is_drained
        return is_ready & is_here

    def close_round(self, ues: np.ndarray) -> None:
        self.ready_at[ues] = np.inf
        if self.fleet.has_absences and not self.is_stranded:
            self.is_stranded = self.fleet.is_stranded(self._next_moves())

    def _start_jobs(self, allowed: np.ndarray, workload: Workload) -> np.ndarray:
        """Broadcast the model to the idle UEs, as far as there is room. Return a mask of those that missed it."""
        fleet = self.fleet
        can_start = np.isinf(self.ready_at)
        if fleet.has_absences:
            can_start &= allowed & fleet.present() & fleet.charged()
        ues = can_start.nonzero()[0]
        room = self._room_for_jobs() if self.concurrency else len(ues)
        missed_model = np.zeros(fleet.num_ues, bool)
        if not (room and len(ues)):
            return missed_model

        broadcast_seconds, received = checked_broadcast(self.downlink, workload.broadcast_bits)
        if received is not None:
            ues = ues[received[ues]]
            missed_model = can_start & ~received
        if len(ues) > room:
            ues = self.rng.choice(ues, room, replace=False)
        sent_from = max(fleet.now, self.band_free_at)
        self.band_free_at = sent_from + broadcast_seconds

        seconds, joules = self.billing.jobs(workload, ues)
        ready_at = self.band_free_at + seconds
        self.ready_at[ues] = ready_at
        self.learning.hand_out(self.downlink.cell.index, ues, fleet.ledger.round)
        fleet.pay_ahead(ues, joules)
        if self.downlink.duplex == "half":  # Nobody can send while the AP does.
            fleet.wait_until(self.band_free_at)
        self.started_jobs += (StartedJobs(ues, sent_from, self.band_free_at, ready_at),)
        return missed_model

    def _wait_for_an_idle_ue(self, allowed: np.ndarray, workload: Workload) -> None:
        """If nobody is here, or no job can ever be sent, wait for the first idle UE to return, and start its job."""
        fleet = self.fleet
        can_move = allowed & fleet.present() & (np.isfinite(self.ready_at) | fleet.charged())
        if can_move.any() and not fleet.is_stranded(self.ready_at):
            return
        moment = first_chance([fleet], [np.where(allowed, self._next_moves(), np.inf)])
        if math.isfinite(moment):
            fleet.wait_until(moment)
            self._start_jobs(allowed, workload)

    def _end_of_first_job(self, allowed: np.ndarray) -> float:
        """The first moment at which a UE has its update and is there to send it, or inf."""
        if not self.fleet.has_absences:
            return self.ready_at.item(self.ready_at.argmin())  # This is the minimum, and quicker than min().
        return first_chance([self.fleet], [np.where(allowed, self.ready_at, np.inf)])

    def _next_moves(self) -> np.ndarray:
        """The moment from which each UE could send its job, or else start one."""
        could_start_at = self.fleet.charged_at() if self._room_for_jobs() else np.inf
        return np.where(np.isfinite(self.ready_at), self.ready_at, could_start_at)

    def _room_for_jobs(self) -> int:
        running = int(np.count_nonzero(self.ready_at < np.inf))
        return (self.concurrency or len(self.ready_at)) - running
