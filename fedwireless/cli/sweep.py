"""Runs the training command with ``-m``: it chooses the sweep's folder, launches the jobs and reports on them."""

import os
import sys
import textwrap
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from hydra.core.plugins import Plugins
from hydra.experimental.callback import Callback
from hydra.types import HydraContext

from fedwireless.cli import launchers, search
from fedwireless.cli.arguments import FOLDER_KEYS, quoted
from fedwireless.cli.hydra_internals import Callbacks
from fedwireless.cli.job import STOP_FILE, JobOutcome, JobRunner
from fedwireless.cli.job_settings import given_value
from fedwireless.cli.outcomes import RecordingLauncher
from fedwireless.cli.request import Request
from fedwireless.core.components import GROUPS
from fedwireless.core.errors import ConfigError, Interrupted, StorageError
from fedwireless.core.quoting import folder_setting
from fedwireless.core.storage import new_folder, writing_to
from fedwireless.runs.interrupts import deferred_signals


class Opening(Callback):
    """A Hydra callback that deletes the stop file of an interrupted sweep before the first job starts.

    ``conf/config.yaml`` names this class.
    """

    def on_multirun_start(self, config: Any, **kwargs: Any) -> None:
        with suppress(OSError):
            Path(config.hydra.sweep.dir, STOP_FILE).unlink()


def run_sweep(request: Request) -> int:
    """Run the jobs, compare those that finish, list every failure and return the exit status."""
    grid = request.grid()
    _check(request)
    request = request.with_overrides("hydra.mode=MULTIRUN", *launchers.extra_overrides(request.composed.hydra))
    search_overrides = search.extra_overrides(request)
    request = request.with_overrides(*search_overrides, f"hydra.sweep.dir={quoted(_sweep_folder(request))}")
    folder = Path(request.composed.hydra.sweep.dir)
    with writing_to(folder):
        folder.mkdir(parents=True, exist_ok=True)

    fixed_keys = [key for key in request.command_line if key not in grid]
    runner = JobRunner(grid, fixed_keys, stop_file=folder.absolute() / STOP_FILE)
    with deferred_signals(on_signal=runner.stop_file.touch) as signals, launchers.launching(request.composed.hydra):
        outcomes = _launch(request, runner)
    if signals or runner.stop_file.exists():
        setting = folder_setting("hydra.sweep.dir", folder)
        message = f"Interrupted. The work so far is saved; run the same command with {setting}"
        raise Interrupted(message, signals[0]) if signals else Interrupted(message)

    notes = [note for outcome in outcomes for note in outcome.notes]
    for note in dict.fromkeys(notes):
        print(note, file=sys.stderr)
    if search.is_search(request.composed):
        print(search.report(request.composed, outcomes))
    elif any(not outcome.fault for outcome in outcomes):
        try:
            _write_comparison(folder, outcomes, swept=list(grid))
        except StorageError as error:
            outcomes.append(JobOutcome("the comparison", fault=str(error)))
    _print_failures(outcomes)
    return 1 if any(outcome.fault for outcome in outcomes) else 0


def _check(request: Request) -> None:
    """Refuse a command line that cannot give the sweep that the user means."""
    for group in GROUPS:
        if group in request.swept and f"{group}._target_" in request.command_line:
            raise ConfigError(
                f"{group}._target_ would replace every swept {group}. List it among them: {group}=a,b,module.Class"
            )
    if search.is_search(request.composed):
        search.check(request)
    else:
        for override in request.swept.values():
            if not override.is_discrete_sweep():
                raise ConfigError(
                    f"{override.input_line} has no list of values. Write a,b,c or range(start,stop,step), or search "
                    "the interval with hydra/sweeper=optuna."
                )
    if list(request.command_line) == ["resume"] and not request.swept:
        raise ConfigError("To finish a sweep, give its whole command again, with resume=DIR or hydra.sweep.dir=DIR.")


def _sweep_folder(request: Request) -> str:
    """Return the folder that the user gave under any of ``FOLDER_KEYS``, or else a new one.

    The command line wins over a config file. Interpolations in the name are left for Hydra to resolve.
    """
    typed_keys = [key for key in FOLDER_KEYS if key in request.command_line]
    if len(typed_keys) > 1 or "resume" in request.swept:
        raise ConfigError("A sweep has one folder. Give it once, as hydra.sweep.dir, without resume or hydra.run.dir.")
    for key in typed_keys or FOLDER_KEYS:
        folder = given_value(request.composed, key)
        if folder is not None:
            return os.path.expanduser(str(folder)) or str(new_folder())
    return str(new_folder())


def _launch(request: Request, runner: JobRunner) -> list[JobOutcome]:
    """Run the jobs as ``Hydra.multirun`` does, but with a RecordingLauncher between the sweeper and its launcher."""
    config = request.composed
    callbacks = Callbacks(config)
    callbacks.on_multirun_start(config=config, config_name=request.config_name)
    context = HydraContext(request.hydra.config_loader, callbacks)
    sweeper = Plugins.instance().instantiate_sweeper(config=config, hydra_context=context, task_function=runner)
    inner_sweeper: Any = getattr(sweeper, "sweeper", sweeper)  # A searching sweeper wraps the one that does the work.
    recorder = RecordingLauncher(inner_sweeper.launcher, runner, request)
    inner_sweeper.launcher = recorder

    is_search = search.is_search(config)
    overrides = search.prepare(inner_sweeper, request) if is_search else list(config.hydra.overrides.task)
    try:
        sweeper.sweep(overrides)
    except Interrupted:
        return recorder.outcomes
    except ValueError:
        # A search raises this if every job failed, as it then has no best job. The caller lists those failures.
        if not recorder.outcomes or not all(outcome.fault for outcome in recorder.outcomes):
            raise
    callbacks.on_multirun_end(config=config, config_name=request.config_name)
    return recorder.outcomes


def _write_comparison(folder: Path, outcomes: Sequence[JobOutcome], swept: Sequence[str]) -> None:
    """Compare the finished jobs, together with the runs that earlier sweeps left in ``folder``."""
    from fedwireless.results.comparison import compare_jobs

    finished = [outcome.folder for outcome in outcomes if outcome.folder and not outcome.fault]
    # A user's hydra.sweep.subdir can put a job outside the sweep's folder.
    outside = [path for path in finished if not path.resolve().is_relative_to(folder.resolve())]
    sources = [folder, *outside] if len(outside) < len(finished) else outside
    comparison = compare_jobs(sources, swept)
    names = ", ".join(path.name for path in comparison.write(folder))
    print(f"\n{comparison}\nIn {folder}: {names}, and each figure as PDF", flush=True)


def _print_failures(outcomes: Sequence[JobOutcome]) -> None:
    """Print each distinct fault once, below the names of the jobs that had it."""
    jobs_of_fault: dict[str, list[str]] = {}
    for outcome in outcomes:
        if outcome.fault:
            jobs_of_fault.setdefault(outcome.fault, []).append(outcome.name)
    for fault, jobs in jobs_of_fault.items():
        heading = "".join(f"\nFailed: {job}" for job in dict.fromkeys(jobs))  # A search can draw a point twice.
        print(heading, textwrap.indent(fault, "  "), sep="\n", file=sys.stderr)
