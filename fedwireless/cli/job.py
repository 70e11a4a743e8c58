"""Runs one job of a sweep, in whichever process the launcher has given it."""

import functools
import os
import platform
import signal
import sys
import traceback
import uuid
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

from hydra.core.hydra_config import HydraConfig
from hydra.core.override_parser.overrides_parser import OverridesParser
from omegaconf import DictConfig

from fedwireless.cli import launchers
from fedwireless.cli.job_settings import JobSettings
from fedwireless.cli.single import anchor_paths, path_from_launch_dir
from fedwireless.core.console import forgive_output
from fedwireless.core.errors import FedWirelessError, Interrupted, StorageError
from fedwireless.core.quoting import folder_setting
from fedwireless.core.storage import write_text
from fedwireless.results.result import Result
from fedwireless.results.summary import brief
from fedwireless.runs.callbacks import Progress
from fedwireless.runs.interrupts import deferred_signals
from fedwireless.runs.job_folders import JobFolders
from fedwireless.runs.runner import Run
from fedwireless.runs.sweeps import job_name
from fedwireless.simulation.config import Config
from fedwireless.simulation.settings import HOW_TO_RUN

ERROR_FILE = "error.txt"
"""The file in a job's folder that says why the job failed."""

STOP_FILE = ".stop"
"""A file in the sweep's folder. Its presence tells the jobs in every process to stop."""


class JobOutcome(NamedTuple):
    """What a job returns to the launching process.

    Attributes:
        name: The job's name, such as ``policy=rr``.
        folder: The job's run folder, if the job got far enough to have one.
        fault: Why the job failed, or None if it finished.
        notes: The run's notes for the user.
        metric: The name of the run's main metric.
        value: The final value of that metric, as a mean over the trials.
    """

    name: str
    folder: Path | None = None
    fault: str | None = None
    notes: Sequence[str] = ()
    metric: str | None = None
    value: float | None = None


def _this_process() -> tuple[str, int]:
    """Identify the current process on a cluster, by its host name and process id."""
    return platform.node(), os.getpid()


@functools.lru_cache(maxsize=1)
def _job_folders(sweep_id: uuid.UUID, root: Path, swept: tuple[str, ...]) -> JobFolders:
    """Return this process's index of a sweep's runs. A worker gets a new JobRunner for each job, but keeps this."""
    return JobFolders(root, swept)


@dataclass(frozen=True)
class JobRunner:
    """The function that Hydra calls for each job. It returns a failure and does not raise it, so other jobs go on.

    Attributes:
        grid: The values of each swept key.
        fixed_keys: The keys to which the command line gives a single value.
        stop_file: The path of the sweep's ``STOP_FILE``.
        refused: The jobs that must not start, by name, each with the reason.
        launching_process: The process in which the command was started.
        sweep_id: Tells this sweep from any other that the process has served.
    """

    grid: Mapping[str, Sequence[Any]]
    fixed_keys: Sequence[str]
    stop_file: Path
    refused: dict[str, str] = field(default_factory=dict)
    launching_process: tuple[str, int] = field(default_factory=_this_process)
    sweep_id: uuid.UUID = field(default_factory=uuid.uuid4)

    def name_of(self, overrides: Sequence[str]) -> str:
        """Name a job after its values of the swept keys. If no key is swept, use the keys that define the run."""
        values = {
            override.key_or_group: override.get_value_string()
            for override in OverridesParser.create().parse_overrides(list(overrides))
            if not override.is_delete() and not override.is_hydra_override()
        }
        keys = [key for key in values if key not in self.fixed_keys]
        if not keys:
            keys = [key for key in values if key not in ("rounds", "trials", "resume", *HOW_TO_RUN)]
        return job_name({key: values[key] for key in keys})

    def __call__(self, composed: DictConfig) -> JobOutcome:
        forgive_output()
        name = self.name_of(HydraConfig.get().overrides.task)
        if self.stop_file.exists():
            return JobOutcome(name, fault="It was not started.")
        if name in self.refused:
            return JobOutcome(name, fault=self.refused[name])
        with deferred_signals(numbers=launchers.preemption_signals(HydraConfig.get())) as preemptions:
            outcome = self._attempt(composed, name, lambda: bool(preemptions) or self.stop_file.exists())
        if preemptions and outcome.fault:
            # The work is saved, so the signal can go on to submitit, which puts the job back in the queue.
            signal.raise_signal(preemptions[0])
        return outcome

    def _attempt(self, composed: DictConfig, name: str, should_stop: Callable[[], bool]) -> JobOutcome:
        """Run the job and print a line about it. Any error goes into the outcome and the job's ``ERROR_FILE``."""
        hydra = HydraConfig.get()
        root = path_from_launch_dir(hydra.sweep.dir)
        has_default_subdir = hydra.sweep.subdir == "."
        folder = root / (name if has_default_subdir else str(hydra.sweep.subdir))
        try:
            job = JobSettings(composed, hydra.runtime.choices)
            job.settings.pop("resume", None)
            anchor_paths(job.settings)
            config = job.config(self.grid)
            (folder / ERROR_FILE).unlink(missing_ok=True)
            if has_default_subdir:
                folder = _job_folders(self.sweep_id, root, tuple(self.grid)).folder_of(name, config)
            result = self._train(config, folder, should_stop)
        except Interrupted:
            setting = folder_setting("hydra.sweep.dir", root)
            fault = f"It was stopped, and its work is saved. Run the sweep again with {setting}"
            return JobOutcome(name, folder, fault)
        except (Exception, SystemExit) as error:
            fault = str(error) if isinstance(error, FedWirelessError) else traceback.format_exc().rstrip()
            print(f"{name}: failed", flush=True)
            with suppress(StorageError):
                write_text(folder / ERROR_FILE, fault + "\n")
            return JobOutcome(name, folder, fault)

        print(f"{name}: {brief(result)}", flush=True)
        summary = result.summary
        if result.status != "complete":
            return JobOutcome(name, folder, fault=" ".join(summary["warnings"]))
        value = float(result.final().mean())
        return JobOutcome(name, folder, notes=summary["notes"], metric=summary["metric"], value=value)

    def _train(self, config: Config, folder: Path, should_stop: Callable[[], bool]) -> Result:
        """Run or continue the job in ``folder``.

        A signal to the launching process stops the whole sweep. A signal to a worker stops only that worker's job.
        """
        hydra = HydraConfig.get()
        is_launching_process = _this_process() == self.launching_process
        callbacks = [Progress()] if is_launching_process and sys.stderr.isatty() else []
        cores = launchers.cores_of_a_job(hydra)
        while True:
            try:
                return Run(
                    config,
                    folder,
                    callbacks,
                    continues=True,
                    waits=True,
                    cores=cores,
                    should_stop=should_stop,
                    is_command=True,
                ).execute()
            except Interrupted as stop:
                if should_stop():
                    raise
                if is_launching_process:
                    signal.raise_signal(stop.signal_number)  # The run caught the signal. Pass it on to the sweep.
                    raise
                # Slurm sends SIGTERM as a warning before it pre-empts a job. The work is saved, and goes on until then.
                is_warning = stop.signal_number == signal.SIGTERM and launchers.preemption_signals(hydra)
                if not is_warning:
                    raise
