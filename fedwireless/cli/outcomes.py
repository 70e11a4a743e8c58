"""Collects the outcome of every job in a sweep, also when a worker process dies."""

import time
from collections.abc import Sequence
from pathlib import Path

from hydra.core.hydra_config import HydraConfig
from hydra.core.utils import JobReturn, JobStatus
from hydra.errors import HydraException
from hydra.plugins.launcher import Launcher
from omegaconf import OmegaConf
from omegaconf.errors import OmegaConfBaseException

from fedwireless.cli.job import JobOutcome, JobRunner
from fedwireless.cli.job_settings import given_value
from fedwireless.cli.request import Request
from fedwireless.cli.search import is_search
from fedwireless.core.errors import ConfigError, FedWirelessError, Interrupted

_FILE_TIME_RESOLUTION_SECONDS = 2  # The coarsest file systems round a file's time to this.


class RecordingLauncher:
    """Wraps one of Hydra's launchers. It keeps each job's outcome, and gives the sweeper only the final metric.

    Attributes:
        outcomes: The outcomes of the jobs so far, in the order of launch.
    """

    def __init__(self, launcher: Launcher, runner: JobRunner, request: Request) -> None:
        self.launcher = launcher
        self.runner = runner
        self.request = request
        self.outcomes: list[JobOutcome] = []
        self._job_of_folder: dict[Path, str] = {}
        self._launcher_faults: list[str] = []
        self._has_launched = False
        self._start_time = time.time()

    def launch(self, job_overrides: Sequence[Sequence[str]], initial_job_idx: int) -> list[JobReturn]:
        """Run a batch of jobs, each given by its overrides. The sweeper calls this as it would call the launcher."""
        if given_value(self.request.composed, "hydra.sweep.subdir") != ".":
            for number, overrides in enumerate(job_overrides, initial_job_idx):
                self._claim_folder(overrides, number)
        outcomes = self._launch_batch(job_overrides, initial_job_idx)
        self.outcomes += outcomes
        metrics = sorted({outcome.metric for outcome in self.outcomes if outcome.metric})
        if is_search(self.request.composed) and len(metrics) > 1:
            raise ConfigError(f"A search cannot weigh {' against '.join(metrics)}. Search one kind of model at a time.")
        return [
            JobReturn(overrides, status=JobStatus.COMPLETED, _return_value=outcome.value)
            for overrides, outcome in zip(job_overrides, outcomes, strict=True)
        ]

    def _claim_folder(self, overrides: Sequence[str], number: int) -> None:
        """Reserve the folder that the user's ``hydra.sweep.subdir`` gives a job. If it is taken, refuse the job.

        A second job in one folder would continue the first job's run, or be mistaken for it.
        """
        try:
            config = self.request.hydra.config_loader.load_sweep_config(self.request.composed, list(overrides))
            for key in ("num", "id"):
                OmegaConf.update(config, f"hydra.job.{key}", number)
            HydraConfig.instance().set_config(config)
            folder = Path(config.hydra.sweep.dir, str(config.hydra.sweep.subdir))
        except (HydraException, OmegaConfBaseException):  # The job will meet the same error, and report it.
            return
        name = self.runner.name_of(overrides)
        owner = self._job_of_folder.setdefault(folder.resolve(), name)
        if owner != name:
            self.runner.refused[name] = (
                f"{folder} is the folder of {owner}. Put every swept key in hydra.sweep.subdir, or leave it out."
            )

    def _launch_batch(self, jobs: Sequence[Sequence[str]], first_number: int) -> list[JobOutcome]:
        """Launch ``jobs``, and return an outcome for each.

        A launcher gives up on a whole batch when one worker dies. Each half is then launched again, until the job that
        ends its worker is alone. No work is repeated, because a job waits for its folder and continues what it holds.
        """
        if self.runner.stop_file.exists():
            raise Interrupted("")
        try:
            outcomes = [job.return_value for job in self.launcher.launch(jobs, first_number)]
        except (ConnectionError, HydraException, FedWirelessError):  # After these errors, no job can run.
            raise
        except (Exception, KeyboardInterrupt) as error:
            fault = f"{type(error).__name__}: {error}".strip()
        else:
            self._has_launched = True
            return outcomes

        if len(jobs) > 1:
            half = len(jobs) // 2
            return self._launch_batch(jobs[:half], first_number) + self._launch_batch(jobs[half:], first_number + half)
        if fault in self._launcher_faults and not self._has_any_job_started():
            raise ConfigError(f"The launcher starts no job, so the sweep stops. Its error is {fault}")
        self._launcher_faults.append(fault)
        return [JobOutcome(self.runner.name_of(jobs[0]), fault=fault)]

    def _has_any_job_started(self) -> bool:
        """Tell whether a job of this sweep has returned or written a summary, which shows that the launcher works."""
        if self._has_launched:
            return True
        summaries = self.runner.stop_file.parent.rglob("summary.json")
        return any(path.stat().st_mtime >= self._start_time - _FILE_TIME_RESOLUTION_SECONDS for path in summaries)
