"""Asynchronous jobs and a buffer of updates, after the FedBuff of Nguyen et al. The manual has the rules."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from fedwireless.core.needs import Feature, Need
from fedwireless.core.options import option
from fedwireless.core.stateful import saves
from fedwireless.devices.bills import Effort
from fedwireless.devices.fleet import first_chance
from fedwireless.radio.downlinks.base import checked_broadcast
from fedwireless.simulation.aggregations.base import Aggregation, Jobs, Opening

if TYPE_CHECKING:
    from fedwireless.learning.algorithms.base import Algorithm
    from fedwireless.learning.learner import Learner

_SAME_MOMENT = 1 + 1e-12  # A job that is later by a rounding is ready too.


@saves("rng", "ready_at", "band_free_at", added=("is_stranded",))
@dataclass
class Buffered(Aggregation):
    """UEs compute while others send, and the AP steps whenever its buffer is full. After Nguyen et al.

    Attributes:
        ready_at: When each UE's job is ready to send; inf for a UE without one.
        band_free_at: When the last broadcast ends.
    """

    buffer: int | None = option(None, "Updates that the AP collects for a step; null is N.", at_least=1, at_most=10**7)
    concurrency: int | None = option(None, "Jobs that run at one time; null is K.", at_least=1)
    max_staleness: int | None = option(
        None, "An update is dropped if the AP has taken more steps since its UE got the model.", at_least=0
    )
    decay: float = option(0.5, "An update of staleness t counts (1 + t)^-decay.", at_least=0, at_most=100)

    def declare_needs(self) -> Iterator[Need]:
        fix = "Use algorithm=fedavg, or write train_ues and combine_updates in place of step."
        yield Need(Feature.TWO_HALVES, "has the UEs train on older models", fix)
        yield Need(Feature.SINGLE_UPDATES, "keeps single updates in its buffer", "Use a digital uplink.")

    def declare_offers(self) -> set[Feature]:
        return {Feature.OVERLAP}

    def learner(self, algorithm: "Algorithm", fast: bool) -> "Learner":
        from fedwireless.learning.buffer import BufferedLearner

        return BufferedLearner(algorithm, self.buffer, self.max_staleness, self.decay, fast)

    def start(self, rng: np.random.Generator) -> None:
        self.rng = rng
        self.ready_at = np.full(len(self.fleet.ledger.times_scheduled), np.inf)
        self.band_free_at = 0.0

    def open_round(self, effort: Effort) -> Opening:
        fleet, drawn = self.fleet, self.fleet.drawn_for_round()
        jobs, missed = self._start_jobs(drawn, effort)
        if not (fleet.is_always_whole or missed.any()):
            jobs += self._wait_for_jobs_to_start(drawn, effort)
        moment = self._first_job(drawn)
        if math.isfinite(moment):
            fleet.wait_until(moment)
        else:
            self.is_stranded = math.isinf(first_chance([fleet], [self._next_moves()]))
        is_ready = self.ready_at <= fleet.now * _SAME_MOMENT
        if fleet.is_always_whole:
            return Opening(is_ready, missed, effort.done(fleet.nothing), jobs=jobs)
        here = drawn & fleet.present()
        away = ~here | missed | (np.isinf(self.ready_at) & ~fleet.charged())
        return Opening(is_ready & here, away, effort.done(fleet.nothing), jobs=jobs)

    def close_round(self, ues: np.ndarray) -> None:
        self.ready_at[ues] = np.inf
        if not (self.fleet.is_always_whole or self.is_stranded):
            self.is_stranded = self.fleet.is_stranded(self._next_moves())

    def _start_jobs(self, drawn: np.ndarray, effort: Effort) -> tuple[tuple[Jobs, ...], np.ndarray]:
        """Returns the jobs, and who would have started one but missed the model."""
        fleet = self.fleet
        is_willing, missed = np.isinf(self.ready_at), np.zeros(len(drawn), bool)
        if not fleet.is_always_whole:
            is_willing &= drawn & fleet.present() & fleet.charged()
        ues = is_willing.nonzero()[0]
        room = self._room() if self.concurrency else len(ues)
        if not (room and len(ues)):
            return (), missed
        seconds, received = checked_broadcast(self.downlink, effort.workload.broadcast_bits)
        if received is not None:
            ues, missed = ues[received[ues]], is_willing & ~received
        if len(ues) > room:
            ues = self.rng.choice(ues, room, replace=False)
        begins = max(fleet.now, self.band_free_at)
        self.band_free_at = begins + seconds
        self.ready_at[ues] = ready_at = self.band_free_at + effort.seconds[ues]
        self.learning.hand_out(ues, fleet.ledger.round)
        fleet.start_computing(ues, effort.joules[ues])
        if self.downlink.duplex == "half":
            fleet.wait_until(self.band_free_at)
        return (Jobs(ues, begins, self.band_free_at, ready_at),), missed

    def _wait_for_jobs_to_start(self, drawn: np.ndarray, effort: Effort) -> tuple[Jobs, ...]:
        """If nobody is here, or no job can ever be sent, an idle UE that returns first starts one."""
        fleet = self.fleet
        can_move = drawn & fleet.present() & (np.isfinite(self.ready_at) | fleet.charged())
        if can_move.any() and not fleet.is_stranded(self.ready_at):
            return ()
        moment = first_chance([fleet], [np.where(drawn, self._next_moves(), np.inf)])
        if math.isinf(moment):
            return ()
        fleet.wait_until(moment)
        return self._start_jobs(drawn, effort)[0]

    def _first_job(self, drawn: np.ndarray) -> float:
        """When the first job can be sent."""
        if self.fleet.is_always_whole:
            return self.ready_at.item(self.ready_at.argmin())
        return first_chance([self.fleet], [np.where(drawn, self.ready_at, np.inf)])

    def _next_moves(self) -> np.ndarray:
        """The time from which each UE could send its job, or start one."""
        return np.where(np.isfinite(self.ready_at), self.ready_at, self.fleet.charged_at() if self._room() else np.inf)

    def _room(self) -> int:
        return (self.concurrency or len(self.ready_at)) - int(np.count_nonzero(self.ready_at < np.inf))
