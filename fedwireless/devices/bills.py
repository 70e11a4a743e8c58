"""What a round costs, in seconds, joules and bits.

The formulas work along the last axis of the table's columns, so a fast path can apply them to many rounds at once.
"""

from contextlib import suppress
from typing import Any

import numpy as np

from fedwireless.core.components import overrides
from fedwireless.core.errors import ConfigError, PluginError
from fedwireless.core.hooks import hook
from fedwireless.core.streams import Streams
from fedwireless.core.uploads import Uploads, Workload
from fedwireless.devices.processors.base import Compute


class Billing:
    """Prices the computing and the sending of one cell's UEs.

    Attributes:
        job_rng: Draws the jitter, and whatever a processor's ``cost`` draws.
        varies: Whether the cost of a job may differ from its samples times a fixed price.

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
        self.job_rng = streams("job costs")
        self._compute = compute
        self._cost = hook(compute, Compute, "cost")
        self._jitter = compute._jitter
        self.varies = bool(self._cost or self._jitter)
        self._usual_workload: Workload | None = None
        self._streams = streams
        self._rounds_per_aggregation = rounds_per_aggregation
        if self._cost and workload.everyone_computes:
            raise ConfigError(
                f"Compute {type(compute).__name__} prices the jobs of the scheduled UEs in cost, and under this "
                "algorithm every UE computes in every round. Write only per_sample, or use algorithm=cocoa or fedavg."
            )
        self._ask_for_prices(workload)

    def expected(self, workload: Workload, samples: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The seconds and the joules of so many ``samples`` at each of the K UEs, at full speed and without jitter."""
        if workload.cycles_per_sample != self._cycles_per_sample:
            self._ask_for_prices(workload)
        return samples * self._seconds_per_sample, samples * self._joules_per_sample

    def jobs(
        self, workload: Workload, ues: np.ndarray, samples: np.ndarray | None = None, speed: np.ndarray | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """Draw the seconds and the joules of the jobs that ``ues`` do now.

        Args:
            samples: Those of each job. By default they are the workload's.
            speed: The share of its processor's speed that each UE uses.
        """
        if workload.cycles_per_sample != self._cycles_per_sample:
            self._ask_for_prices(workload)
        if self._cost:
            samples = workload.samples[ues] if samples is None else samples
            seconds, joules = np.zeros((2, len(ues)))
            has_job = samples > 0  # A UE that has trained for a report has none.
            speed = None if speed is None else speed[has_job]
            seconds[has_job], joules[has_job] = self._ask_for_costs(ues[has_job], samples[has_job], speed, self.job_rng)
        else:
            if samples is None:
                if workload is not self._usual_workload:  # A steady workload is priced only once.
                    self._usual_workload, self._usual_costs = workload, self.expected(workload, workload.samples)
                seconds, joules = self._usual_costs[0][ues], self._usual_costs[1][ues]
            else:
                seconds, joules = samples * self._seconds_per_sample[ues], samples * self._joules_per_sample[ues]
            if speed is not None:
                seconds = seconds / speed
        if self._jitter:
            seconds = seconds * (1 + self._jitter * self.job_rng.exponential(size=len(ues)))
        return seconds, joules

    def price_work(self, uploads: Uploads) -> None:
        """Fill in the seconds and the joules of each scheduled UE's computing, and when it is ready to send."""
        ues, grant, workload = uploads.ues, uploads.grant, uploads.workload
        if self.varies:
            self._draws_before = self.job_rng.bit_generator.state
        if self.computes_ahead:
            uploads.computing_seconds = uploads.computing_joules = np.zeros(ues.shape)
        else:
            samples = uploads.granted_samples
            if "update" in uploads.reports:  # A UE that has done the same training for a report does not repeat it.
                is_done = (uploads.reports["update"][ues] != 0) & np.logical_not(uploads.has_other_work)
                samples = np.where(is_done, 0, workload.samples[ues] if samples is None else samples)
            uploads.computing_seconds, uploads.computing_joules = self.jobs(workload, ues, samples, grant.speed)
        uploads.ready = uploads.computing_seconds
        if grant.extra_seconds is not None:
            uploads.ready = grant.extra_seconds + uploads.ready

    def price_again(self, uploads: Uploads) -> None:
        """Repeat the last :meth:`price_work` for another workload, with the random draws that the uplink has seen."""
        if self.varies:
            self.job_rng.bit_generator.state = self._draws_before
        self.price_work(uploads)

    def add_up(self, uploads: Uploads) -> None:
        """Fill in the joules of each upload, and the round's totals.

        A round is its broadcast, then any reports, and then the computing and sending of the scheduled UEs.
        """
        grant, deadline = uploads.grant, uploads.deadline
        seconds = np.maximum.reduce(uploads.sends_from + uploads.airtime, axis=-1, initial=0)

        # A processor at a share s of its speed takes s² of the joules, and one that a deadline stops takes less.
        share: Any = 1.0
        if grant.speed is not None and not self._cost:
            share = grant.speed**2
        if deadline is not None:
            seconds = np.minimum(seconds, deadline)
            share = share * _share_done(uploads, deadline)
        if grant.speed is not None or deadline is not None:
            uploads.computing_joules = uploads.computing_joules * share

        if uploads.workload.everyone_computes and not self.computes_ahead:
            self._bill_everyone(uploads, share)
        if uploads.reports and not self.computes_ahead:
            self._bill_reports(uploads)
        if grant.extra_joules is not None:
            uploads.computing_joules = uploads.computing_joules + grant.extra_joules

        uploads.sending_joules = uploads.watts * uploads.airtime
        uploads.total_joules = np.add.reduce(uploads.computing_joules + uploads.sending_joules, axis=-1)
        if uploads.other_joules is not None:
            uploads.total_joules = uploads.total_joules + uploads.other_joules.sum()
        uploads.total_seconds = seconds + uploads.report_seconds + uploads.broadcast_seconds
        if isinstance(uploads.bits, np.ndarray):
            uploads.total_bits = uploads.ue_bits.sum()
        elif getattr(uploads.sent, "ndim", 0):
            uploads.total_bits = uploads.sent.sum(axis=-1) * uploads.bits
        else:
            uploads.total_bits = uploads.sent * uploads.ues.shape[-1] * uploads.bits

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

    def _ask_for_costs(
        self, ues: np.ndarray, samples: np.ndarray, speed: np.ndarray | None, rng: np.random.Generator
    ) -> np.ndarray:
        """Call the processors' ``cost``, and return its checked seconds and joules, shape (2, len(ues))."""
        assert self._cost
        if not len(ues):
            return np.zeros((2, 0))
        costs = self._cost(ues.copy(), samples.copy(), np.ones(len(ues)) if speed is None else speed.copy(), rng)
        with suppress(TypeError, ValueError):
            table = np.array([np.broadcast_to(values, ues.shape) for values in costs], float)
            if isinstance(costs, tuple | list) and len(table) == 2 and (np.isfinite(table) & (table >= 0)).all():
                return table
        raise PluginError(
            f"Compute {type(self._compute).__name__} must return from cost the seconds and the joules of each of the "
            f"{len(ues)} jobs, finite and not negative."
        )

    def _ask_for_prices(self, workload: Workload) -> None:
        """Ask the processors for the seconds and the joules of one sample at each UE, and check the answer."""
        num_ues = len(workload.samples)
        if self._cost and not overrides(self._compute, Compute, "per_sample"):
            samples = np.maximum(workload.samples, 1)
            prices: Any = self._ask_for_costs(np.arange(num_ues), samples, None, self._streams("compute")) / samples
        else:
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


def _share_done(uploads: Uploads, deadline: float) -> np.ndarray:
    """The share of its computing that each scheduled UE has done when the ``deadline`` stops it."""
    if uploads.grant.extra_seconds is None:
        return deadline / np.maximum(uploads.computing_seconds, deadline)
    left = np.maximum(deadline - uploads.grant.extra_seconds, 0)
    is_cut = uploads.computing_seconds > left
    return np.divide(left, uploads.computing_seconds, out=np.ones(left.shape), where=is_cut)
