"""From the work and the uploads of a round to its seconds, joules and bits."""

from collections.abc import Mapping
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from fedwireless.core.errors import PluginError
from fedwireless.core.handover import Workload
from fedwireless.core.stateful import Fixed
from fedwireless.core.streams import Streams
from fedwireless.devices.processors.base import Compute

Reports = Mapping[str, np.ndarray]
"""For each kind of report that a policy asked for, the samples that each UE processed, shape (K,)."""


class Effort(NamedTuple):
    """A workload on the UEs' processors. Each array has shape (K,).

    Attributes:
        seconds, joules: What each UE's update takes.
        is_done: Whether the UEs computed before the round. They then report for free.
    """

    workload: Workload
    seconds: np.ndarray
    joules: np.ndarray
    seconds_per_sample: np.ndarray
    joules_per_sample: np.ndarray
    is_done: bool = False

    def done(self, nothing: np.ndarray) -> "Effort":
        """With nothing left to do. ``nothing`` is K zeros."""
        return Effort(self.workload, nothing, nothing, nothing, nothing, True)

    def ready(self, ues: np.ndarray, reports: Reports, speed: np.ndarray | None) -> np.ndarray:
        """The seconds from the scheduling until each of ``ues`` can send, at a share ``speed`` of its processor."""
        seconds = self.after(reports).seconds[ues]
        return seconds if speed is None else seconds / speed

    def after(self, reports: Reports) -> "Effort":
        """What is left to do: a UE that trained for a report does not train again."""
        if "update" not in reports:
            return self
        is_left = reports["update"] == 0
        return self._replace(seconds=self.seconds * is_left, joules=self.joules * is_left)


class Processors(Fixed):
    """The processors of one trial's UEs."""

    def __init__(self, compute: Compute, streams: Streams) -> None:
        self._compute, self._streams = compute, streams
        self._last: Effort | None = None

    def effort(self, workload: Workload) -> Effort:
        last = self._last
        if last and last.workload is workload:
            return last
        if last and last.workload.cycles_per_sample == workload.cycles_per_sample:
            seconds, joules = last.seconds_per_sample, last.joules_per_sample
        else:
            rng = self._streams("compute")
            prices = self._compute.per_sample(len(workload.samples), workload.cycles_per_sample, rng)
            seconds, joules = self._checked(prices, len(workload.samples))
        self._last = Effort(workload, workload.samples * seconds, workload.samples * joules, seconds, joules)
        return self._last

    def _checked(self, prices: Any, num_ues: int) -> np.ndarray:
        with suppress(TypeError, ValueError):
            table = np.array(prices, float)
            if table.shape == (2, num_ues) and (np.isfinite(table) & (table >= 0)).all():
                return table
        raise PluginError(
            f"Compute {type(self._compute).__name__} must return from per_sample the seconds and the joules, each of "
            f"shape ({num_ues},), finite and not negative."
        )


class Sending(NamedTuple):
    """The uploads of a round, or a row of them for each round of a block. A field may be one value for all.

    Attributes:
        airtime: The seconds for which each was sent, at ``watts``.
        sent: The share of its bits that were sent.
        deadline: The seconds after the scheduling at which the UEs stop, or None.
        speed: The share of its processor's speed that each was granted, or None.
    """

    ues: np.ndarray
    airtime: Any
    watts: Any
    sent: Any
    deadline: float | None
    speed: np.ndarray | None


class Bill(NamedTuple):
    """The cost of a round, or of each round of a block.

    Attributes:
        ready: The seconds for which each scheduled UE computed, or would have but for the deadline.
        computing, sending: The joules of each scheduled UE.
        others: The joules of each of the K UEs for reports and for work that all do, or None.
        report_seconds: The part of the seconds that went to reports.
    """

    seconds: Any
    joules: Any
    bits: Any
    ready: np.ndarray
    computing: np.ndarray
    sending: Any
    others: np.ndarray | None
    report_seconds: float


def bill_for(sending: Sending, effort: Effort, reports: Reports, broadcast_seconds: float, period: int) -> Bill:
    """A round is its broadcast, its reports, and then the computing and sending of the scheduled UEs.

    Args:
        period: The rounds of one aggregation.
    """
    ues, airtime, watts, sent, deadline, speed = sending
    ready, full_joules = effort.ready(ues, reports, speed), effort.after(reports).joules
    seconds = np.maximum.reduce(ready + airtime, axis=-1, initial=0)
    share: Any = 1.0 if speed is None else speed**2  # Of the joules that its computing would take in full.
    if deadline is not None:
        seconds = np.minimum(seconds, deadline)
        share = share * (deadline / np.maximum(ready, deadline))
    computing, others, report_seconds = full_joules[ues], None, 0.0
    if speed is not None or deadline is not None:
        computing = computing * share
    if effort.workload.everyone_computes:  # Each UE pays an equal part in each round of the aggregation.
        others = full_joules / period
        others[ues] *= share
        computing = np.zeros(ues.shape)
    if reports:
        samples = sum(reports.values())
        report_seconds = float((samples * effort.seconds_per_sample).max())
        others = samples * effort.joules_per_sample + (0.0 if others is None else others)
    radiated = watts * airtime
    joules = np.add.reduce(computing + radiated, axis=-1) + (0.0 if others is None else others.sum())
    uploads = sent.sum(axis=-1) if getattr(sent, "ndim", 0) else sent * ues.shape[-1]
    seconds = seconds + report_seconds + broadcast_seconds
    return Bill(seconds, joules, uploads * effort.workload.bits, ready, computing, radiated, others, report_seconds)
