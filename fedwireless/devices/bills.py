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
    """

    workload: Workload
    seconds: np.ndarray
    joules: np.ndarray
    seconds_per_sample: np.ndarray
    joules_per_sample: np.ndarray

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
    """

    ues: np.ndarray
    airtime: Any
    watts: Any
    sent: Any
    deadline: float | None


class Bill(NamedTuple):
    """The cost of a round, or of each round of a block."""

    seconds: Any
    joules: Any
    bits: Any


def bill_for(sending: Sending, effort: Effort, reports: Reports, period: int) -> Bill:
    """A round is its reports, then the computing and sending of the scheduled UEs.

    Args:
        period: The rounds of one aggregation.
    """
    ues, airtime, watts, sent, deadline = sending
    left = effort.after(reports)
    ready, computing = left.seconds[ues], left.joules[ues]
    seconds = (ready + airtime).max(axis=-1, initial=0)
    if deadline is not None:
        seconds = np.minimum(seconds, deadline)
        computing = computing * (deadline / np.maximum(ready, deadline))
    joules = (computing + watts * airtime).sum(axis=-1)
    if effort.workload.everyone_computes:
        joules = joules + left.joules.sum() / period - left.joules[ues].sum(axis=-1)
    if reports:
        samples = sum(reports.values())
        seconds = seconds + (samples * effort.seconds_per_sample).max()
        joules = joules + (samples * effort.joules_per_sample).sum()
    uploads = sent.sum(axis=-1) if np.ndim(sent) else sent * ues.shape[-1]
    return Bill(seconds, joules, uploads * effort.workload.bits)
