"""One job of a sweep, in whichever process the launcher gives it."""

import os
import platform
import signal
import sys
import traceback
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

from hydra.core.hydra_config import HydraConfig
from hydra.core.override_parser.overrides_parser import OverridesParser
from omegaconf import DictConfig

from fedwireless.cli import launchers
from fedwireless.cli.composed import Composed
from fedwireless.cli.single import anchor_paths, from_start
from fedwireless.core.console import forgive_output
from fedwireless.core.errors import FedWirelessError, Interrupted, StorageError
from fedwireless.core.storage import write_text
from fedwireless.results.result import Result
from fedwireless.results.summary import brief
from fedwireless.runs.callbacks import Progress
from fedwireless.runs.interrupts import deferred_signals
from fedwireless.runs.runner import Run
from fedwireless.runs.sweeps import job_folder, job_name
from fedwireless.simulation.settings import HOW_TO_RUN

ERROR_FILE, STOP_FILE = "error.txt", ".stop"


class Outcome(NamedTuple):
    """What a job returns through Hydra: why it failed, or the final mean ``value`` of its ``metric``."""

    name: str
    folder: Path | None = None
    fault: str | None = None
    notes: Sequence[str] = ()
    metric: str | None = None
    value: float | None = None


def _process() -> tuple[str, int]:
    return platform.node(), os.getpid()


@dataclass(frozen=True)
class Job:
    """The function that Hydra calls. It returns a failure and does not raise it, so that no other job stops.

    Attributes:
        grid: The values of each varying key.
        fixed: The keys that the command line gives one value.
        stop_file: Appears when the whole sweep is to stop.
        refused: Why each of these jobs, by name, must not start.
    """

    grid: Mapping[str, Sequence[Any]]
    fixed: Sequence[str]
    stop_file: Path
    refused: dict[str, str] = field(default_factory=dict)
    launched_by: tuple[str, int] = field(default_factory=_process)

    def name(self, overrides: Sequence[str]) -> str:
        """Named after its values of the varying keys; a lone job, after all that was typed for it."""
        parsed = [one for one in OverridesParser.create().parse_overrides(list(overrides)) if not one.is_delete()]
        values = {one.key_or_group: one.get_value_string() for one in parsed if not one.is_hydra_override()}
        keys = [key for key in values if key not in self.fixed]
        keys = keys or [key for key in values if key not in ("rounds", "trials", "resume", *HOW_TO_RUN)]
        return job_name({key: values[key] for key in keys})

    def __call__(self, composed: DictConfig) -> Outcome:
        forgive_output()
        name = self.name(HydraConfig.get().overrides.task)
        if self.stop_file.exists():
            return Outcome(name, fault="It was not started.")
        if name in self.refused:
            return Outcome(name, fault=self.refused[name])
        with deferred_signals(numbers=launchers.preemption_signals(HydraConfig.get())) as preemptions:
            outcome = self._attempt(composed, name, lambda: bool(preemptions) or self.stop_file.exists())
        if preemptions and outcome.fault:
            signal.raise_signal(preemptions[0])  # The work is saved. submitit now puts the job back in the queue.
        return outcome

    def _attempt(self, composed: DictConfig, name: str, should_stop: Callable[[], bool]) -> Outcome:
        hydra = HydraConfig.get()
        root, is_named_by_us = from_start(hydra.sweep.dir), hydra.sweep.subdir == "."
        folder = root / (name if is_named_by_us else str(hydra.sweep.subdir))
        try:
            job = Composed(composed, hydra.runtime.choices)
            job.settings.pop("resume", None)
            anchor_paths(job.settings)
            config = job.config(self.grid)
            (folder / ERROR_FILE).unlink(missing_ok=True)
            if is_named_by_us:
                folder = job_folder(root, name, config, self.grid)
            bar = [Progress()] if _process() == self.launched_by and sys.stderr.isatty() else []
            cores = launchers.cores_of_a_job(hydra)
            result = self._finish(
                lambda: Run(
                    config,
                    folder,
                    bar,
                    continues=True,
                    waits=True,
                    cores=cores,
                    should_stop=should_stop,
                    is_command=True,
                ),
                should_stop,
            )
        except Interrupted:
            fault = f"It was stopped, and its work is saved. Run the sweep again with hydra.sweep.dir={root}"
            return Outcome(name, folder, fault)
        except (Exception, SystemExit) as error:
            fault = str(error) if isinstance(error, FedWirelessError) else traceback.format_exc().rstrip()
            print(f"{name}: failed", flush=True)
            with suppress(StorageError):
                write_text(folder / ERROR_FILE, fault + "\n")
            return Outcome(name, folder, fault)
        print(f"{name}: {brief(result)}", flush=True)
        summary = result.summary
        if result.status != "complete":
            return Outcome(name, folder, " ".join(summary["warnings"]))
        return Outcome(name, folder, None, summary["notes"], summary["metric"], float(result.final().mean()))

    def _finish(self, new_run: Callable[[], Run], should_stop: Callable[[], bool]) -> Result:
        """A signal to the launching process is for the whole sweep. One to a worker is for that job alone."""
        while True:
            try:
                return new_run().execute()
            except Interrupted as stop:
                if should_stop():
                    raise
                if _process() == self.launched_by:
                    signal.raise_signal(stop.signal_number)
                    raise
                # Slurm's SIGTERM only warns of a pre-emption. The work is saved now, and goes on until then.
                if stop.signal_number != signal.SIGTERM or not launchers.preemption_signals(HydraConfig.get()):
                    raise
