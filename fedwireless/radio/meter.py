"""The seconds, joules and bits that the UEs spend."""

import numpy as np

from fedwireless.core.stateful import Stateful, saves
from fedwireless.core.streams import Streams
from fedwireless.core.workload import Workload
from fedwireless.radio.compute import Compute
from fedwireless.radio.uplink import Delivery

COSTS = ("seconds", "joules", "bits")


@saves("totals", unsaved=("workload", "block_totals", "_seconds_per_sample", "_joules_per_sample", "_reported"))
class Meter(Stateful):
    """Adds up the cost of rounds. A round is its reports, then the computing and sending of the scheduled UEs.

    Attributes:
        totals: The ``COSTS`` since the start.
        block_totals: Those before the last block of rounds, and after each of its rounds.
    """

    def __init__(self, compute: Compute, streams: Streams, workload: Workload) -> None:
        self.compute, self.streams, self.totals = compute, streams, np.zeros(len(COSTS))
        self._price(workload)
        self._reported: dict[str, np.ndarray] = {}

    def _price(self, workload: Workload) -> None:
        self.workload = workload
        prices = self.compute.per_sample(len(workload.samples), workload.cycles_per_sample, self.streams("compute"))
        self._seconds_per_sample, self._joules_per_sample = (np.asarray(price, float) for price in prices)

    def expect(self, workload: Workload) -> None:
        """Take the workload of this round."""
        if workload.cycles_per_sample != self.workload.cycles_per_sample:
            self._price(workload)
        self.workload = workload

    def report(self, kind: str, ues: np.ndarray, samples: np.ndarray) -> None:
        """``ues`` process ``samples`` before the scheduling. Each does one ``kind`` of report once in a round."""
        self._reported.setdefault(kind, np.zeros(len(self.workload.samples)))[ues] = samples

    def training_seconds(self, ues: np.ndarray) -> np.ndarray:
        return self.workload.samples[ues] * self._seconds_per_sample[ues]

    def ready(self, ues: np.ndarray) -> np.ndarray:
        """The seconds that ``ues`` still need for their updates."""
        return self._samples_left(ues) * self._seconds_per_sample[ues]

    def _samples_left(self, ues: np.ndarray) -> np.ndarray:
        samples = self.workload.samples[ues]
        return np.where(self._reported["update"][ues] > 0, 0, samples) if "update" in self._reported else samples

    def charge(
        self, ues: np.ndarray, delivery: Delivery, watts: np.ndarray | float, deadline: float | None, period: int
    ) -> None:
        """Add one round, or many with a row of ``ues`` for each. An aggregation takes ``period`` rounds."""
        samples = self._samples_left(ues)
        ready, computing = samples * self._seconds_per_sample[ues], samples * self._joules_per_sample[ues]
        seconds = (ready + delivery.airtime).max(axis=-1, initial=0)
        if deadline is not None:
            seconds = np.minimum(seconds, deadline)
            computing = computing * (deadline / np.maximum(ready, deadline))
        joules = (computing + watts * delivery.airtime).sum(axis=-1)
        if self.workload.everyone_computes:
            each = self._samples_left(np.arange(len(self._joules_per_sample))) * self._joules_per_sample
            joules = joules + each.sum() / period - each[ues].sum(axis=-1)
        if self._reported:
            reported = sum(self._reported.values())
            seconds = seconds + (reported * self._seconds_per_sample).max()
            joules = joules + (reported * self._joules_per_sample).sum()
            self._reported = {}
        sent = delivery.sent.sum(axis=-1) if np.ndim(delivery.sent) else delivery.sent * ues.shape[-1]
        if ues.ndim == 1:
            self.totals = self.totals + np.array([seconds, joules, sent * self.workload.bits])
            return
        rows = np.empty((1 + len(ues), len(COSTS)))
        rows[0], rows[1:, 0], rows[1:, 1], rows[1:, 2] = self.totals, seconds, joules, sent * self.workload.bits
        self.block_totals = rows.cumsum(axis=0)  # Round by round, so that the blocks do not change the last digit.
        self.totals = self.block_totals[-1]
