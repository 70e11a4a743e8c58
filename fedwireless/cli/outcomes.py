"""Collects what each job returns to Hydra's launcher."""

from collections.abc import Sequence

from hydra.core.utils import JobReturn, JobStatus
from hydra.errors import HydraException
from hydra.plugins.launcher import Launcher

from fedwireless.cli.job import Job, Outcome
from fedwireless.core.errors import ConfigError, FedWirelessError, Interrupted


class Recorder:
    """Stands in for ``launcher``. It keeps each job's outcome, and gives the sweeper the final metric."""

    def __init__(self, launcher: Launcher, job: Job, is_search: bool) -> None:
        self.launcher, self.job, self.is_search = launcher, job, is_search
        self.outcomes: list[Outcome] = []

    def launch(self, job_overrides: Sequence[Sequence[str]], initial_job_idx: int) -> list[JobReturn]:
        outcomes = self._outcomes(job_overrides, initial_job_idx)
        self.outcomes += outcomes
        metrics = sorted({outcome.metric for outcome in self.outcomes if outcome.metric})
        if self.is_search and len(metrics) > 1:
            raise ConfigError(f"A search cannot weigh {' against '.join(metrics)}. Search one kind of model at a time.")
        return [
            JobReturn(overrides, status=JobStatus.COMPLETED, _return_value=outcome.value)
            for overrides, outcome in zip(job_overrides, outcomes, strict=True)
        ]

    def _outcomes(self, jobs: Sequence[Sequence[str]], first: int) -> list[Outcome]:
        """A launcher gives up on a whole batch when one worker dies. Each half is then launched again, until
        that job stands alone. No work is repeated: a job waits for its folder, and continues what it holds."""
        if self.job.stop_file.exists():
            raise Interrupted("")
        try:
            return [job.return_value for job in self.launcher.launch(jobs, first)]
        except (ConnectionError, HydraException, FedWirelessError):  # Nothing can run.
            raise
        except (Exception, KeyboardInterrupt) as error:
            if len(jobs) == 1:
                return [Outcome(self.job.name(jobs[0]), fault=f"{type(error).__name__}: {error}".strip())]
        half = len(jobs) // 2
        return self._outcomes(jobs[:half], first) + self._outcomes(jobs[half:], first + half)
