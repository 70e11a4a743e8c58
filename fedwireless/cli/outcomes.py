"""Collects what each job returns to Hydra's launcher."""

import time
from collections.abc import Sequence
from pathlib import Path

from hydra.core.hydra_config import HydraConfig
from hydra.core.utils import JobReturn, JobStatus
from hydra.errors import HydraException
from hydra.plugins.launcher import Launcher
from omegaconf import OmegaConf
from omegaconf.errors import OmegaConfBaseException

from fedwireless.cli.composed import written
from fedwireless.cli.job import Job, Outcome
from fedwireless.cli.request import Request
from fedwireless.cli.search import is_search
from fedwireless.core.errors import ConfigError, FedWirelessError, Interrupted

_COARSEST_FILE_SECONDS = 2


class Recorder:
    """Stands in for ``launcher``. It keeps each job's outcome, and gives the sweeper the final metric."""

    def __init__(self, launcher: Launcher, job: Job, request: Request) -> None:
        self.launcher, self.job, self.request = launcher, job, request
        self.owners: dict[Path, str] = {}
        self.outcomes: list[Outcome] = []
        self._faults: list[str] = []
        self._has_launched = False
        self._begun = time.time()

    def launch(self, job_overrides: Sequence[Sequence[str]], initial_job_idx: int) -> list[JobReturn]:
        if written(self.request.composed, "hydra.sweep.subdir") != ".":
            for number, overrides in enumerate(job_overrides, initial_job_idx):
                self._claim_folder(overrides, number)
        outcomes = self._outcomes(job_overrides, initial_job_idx)
        self.outcomes += outcomes
        metrics = sorted({outcome.metric for outcome in self.outcomes if outcome.metric})
        if is_search(self.request.composed) and len(metrics) > 1:
            raise ConfigError(f"A search cannot weigh {' against '.join(metrics)}. Search one kind of model at a time.")
        return [
            JobReturn(overrides, status=JobStatus.COMPLETED, _return_value=outcome.value)
            for overrides, outcome in zip(job_overrides, outcomes, strict=True)
        ]

    def _claim_folder(self, overrides: Sequence[str], number: int) -> None:
        """A second job in one folder would continue the first one's run, or be taken for it."""
        try:
            config = self.request.hydra.config_loader.load_sweep_config(self.request.composed, list(overrides))
            for key in ("num", "id"):
                OmegaConf.update(config, f"hydra.job.{key}", number)
            HydraConfig.instance().set_config(config)
            folder = Path(config.hydra.sweep.dir, str(config.hydra.sweep.subdir))
        except (HydraException, OmegaConfBaseException):  # The job meets this too, and reports it.
            return
        name = self.job.name(overrides)
        if (owner := self.owners.setdefault(folder.resolve(), name)) != name:
            self.job.refused[name] = (
                f"{folder} is the folder of {owner}. Put every swept key in hydra.sweep.subdir, or leave it out."
            )

    def _outcomes(self, jobs: Sequence[Sequence[str]], first: int) -> list[Outcome]:
        """A launcher gives up on a whole batch when one worker dies. Each half is then launched again, until
        that job stands alone. No work is repeated: a job waits for its folder, and continues what it holds."""
        if self.job.stop_file.exists():
            raise Interrupted("")
        try:
            outcomes = [job.return_value for job in self.launcher.launch(jobs, first)]
        except (ConnectionError, HydraException, FedWirelessError):  # Nothing can run.
            raise
        except (Exception, KeyboardInterrupt) as error:
            fault = f"{type(error).__name__}: {error}".strip()
        else:
            self._has_launched = True
            return outcomes
        if len(jobs) == 1:
            self._faults.append(fault)
            if self._faults.count(fault) > 1 and not (self._has_launched or self._may_have_started()):
                raise ConfigError(f"The launcher starts no job, so the sweep stops. Its error is {fault}")
            return [Outcome(self.job.name(jobs[0]), fault=fault)]
        half = len(jobs) // 2
        return self._outcomes(jobs[:half], first) + self._outcomes(jobs[half:], first + half)

    def _may_have_started(self) -> bool:
        """Whether a job of this sweep has written anything. Then it is the job that ends its worker."""
        summaries = self.job.stop_file.parent.rglob("summary.json")
        return any(path.stat().st_mtime >= self._begun - _COARSEST_FILE_SECONDS for path in summaries)
