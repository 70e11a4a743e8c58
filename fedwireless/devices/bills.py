"""What a round costs, in seconds, joules and bits.

The formulas work along the last axis of the table's columns, so a fast path can apply them to many rounds at once.
"""

from contextlib import suppress
from typing import Any

import numpy as np

from fedwireless.core.errors import PluginError
from fedwireless.core.streams import Streams
from fedwireless.core.uploads import Uploads, Workload
from fedwireless.devices.processors.base import Compute


class Billing:
    """Prices the computing and the sending of one cell's UEs.

    Args:
        compute: The model of the UEs' processors.
        rounds_per_aggregation: The rounds over which work that every UE does is spread.
        computes_ahead: Whether the UEs compute, and pay for it, before they are scheduled, as under
            ``aggregation=buffered``. Nothing is then left to compute in the round, and reports are free.
    """

    def __init__(
        self, compute: Compute, streams: Streams, workload: Workload, rounds_per_aggregation: int, computes_ahead: bool
    ) -> None:
        self.computes_ahead = computes_ahead
        self._compute = compute
        self._streams = streams
        self._rounds_per_aggregation = rounds_per_aggregation
        self._ask_for_prices(workload)

    def computing(self, workload: Workload, ues: np.ndarray | slice) -> tuple[np.ndarray, np.ndarray]:
        """The seconds and the joules that the whole ``workload`` takes each of ``ues``, at full speed."""
        if workload.cycles_per_sample != self._cycles_per_sample:
            self._ask_for_prices(workload)
        samples = workload.samples[ues]
        return samples * self._seconds_per_sample[ues], samples * self._joules_per_sample[ues]

    def price_work(self, uploads: Uploads, workload: Workload) -> None:
        """Fill in how much each scheduled UE computes, when it is ready to send, and the joules at full speed."""
        if workload.cycles_per_sample != self._cycles_per_sample:
            self._ask_for_prices(workload)
        ues = uploads.ues
        uploads.workload = workload
        if self.computes_ahead:
            uploads.samples = uploads.ready = uploads.start = uploads.computing_joules = np.zeros(ues.shape)
            return

        samples = workload.samples[ues]
        if "update" in uploads.reports:  # A UE that has trained for a report does not train again.
            samples = np.where(uploads.reports["update"][ues] == 0, samples, 0)
        uploads.samples = samples
        uploads.computing_joules = samples * self._joules_per_sample[ues]
        uploads.ready = samples * self._seconds_per_sample[ues]
        if uploads.speed is not None:
            uploads.ready = uploads.ready / uploads.speed
        uploads.start = uploads.ready

    def add_up(self, uploads: Uploads) -> None:
        """Fill in the joules of each upload, and the round's totals.

        A round is its broadcast, then any reports, and then the computing and sending of the scheduled UEs.
        """
        ues = uploads.ues
        seconds = np.maximum.reduce(uploads.start + uploads.airtime, axis=-1, initial=0)

        # A processor at a share s of its speed takes s² of the joules, and one that a deadline stops takes less.
        share: Any = 1.0
        if uploads.speed is not None:
            share = uploads.speed**2
        if uploads.deadline is not None:
            seconds = np.minimum(seconds, uploads.deadline)
            share = share * (uploads.deadline / np.maximum(uploads.ready, uploads.deadline))
        if uploads.speed is not None or uploads.deadline is not None:
            uploads.computing_joules = uploads.computing_joules * share

        if uploads.workload.everyone_computes and not self.computes_ahead:
            self._bill_everyone(uploads, share)
        if uploads.reports and not self.computes_ahead:
            self._bill_reports(uploads)

        uploads.sending_joules = uploads.watts * uploads.airtime
        uploads.total_joules = np.add.reduce(uploads.computing_joules + uploads.sending_joules, axis=-1)
        if uploads.other_joules is not None:
            uploads.total_joules = uploads.total_joules + uploads.other_joules.sum()
        uploads.total_seconds = seconds + uploads.report_seconds + uploads.broadcast_seconds
        if getattr(uploads.sent, "ndim", 0):
            uploads.total_bits = uploads.sent.sum(axis=-1) * uploads.bits
        else:
            uploads.total_bits = uploads.sent * ues.shape[-1] * uploads.bits

    def _bill_everyone(self, uploads: Uploads, share: Any) -> None:
        """All K UEs compute once in an aggregation, and each pays an equal part in each of its rounds."""
        joules = uploads.workload.samples * self._joules_per_sample
        if "update" in uploads.reports:
            joules = np.where(uploads.reports["update"] == 0, joules, 0.0)
        joules = joules / self._rounds_per_aggregation
        joules[uploads.ues] *= share
        uploads.other_joules = joules
        uploads.computing_joules = np.zeros(uploads.ues.shape)

    def _bill_reports(self, uploads: Uploads) -> None:
        """The UEs that the policy asked for reports compute side by side, and the AP waits for the slowest."""
        samples = sum(uploads.reports.values())
        uploads.report_seconds = float((samples * self._seconds_per_sample).max())
        joules = samples * self._joules_per_sample
        uploads.other_joules = joules if uploads.other_joules is None else joules + uploads.other_joules

    def _ask_for_prices(self, workload: Workload) -> None:
        """Ask the processors for the seconds and the joules of one sample at each UE, and check the answer."""
        num_ues = len(workload.samples)
        prices = self._compute.per_sample(num_ues, workload.cycles_per_sample, self._streams("compute"))
        with suppress(TypeError, ValueError):
            table = np.array(prices, float)
            if table.shape == (2, num_ues) and (np.isfinite(table) & (table >= 0)).all():
                self._seconds_per_sample, self._joules_per_sample = table
                self._cycles_per_sample = workload.cycles_per_sample
                return
        raise PluginError(
            f"Compute {type(self._compute).__name__} must return from per_sample the seconds and the joules, each of "
            f"shape ({num_ues},), finite and not negative."
        )
