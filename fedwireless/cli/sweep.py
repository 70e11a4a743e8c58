"""A sweep, in the process that launches it: its folder, its jobs' outcomes and its exit status."""

import os
import sys
import textwrap
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from hydra._internal.callbacks import Callbacks
from hydra.core.plugins import Plugins
from hydra.experimental.callback import Callback
from hydra.types import HydraContext

from fedwireless.cli import launchers, search
from fedwireless.cli.arguments import FOLDER_KEYS, quoted
from fedwireless.cli.composed import written
from fedwireless.cli.job import STOP_FILE, Job, Outcome
from fedwireless.cli.outcomes import Recorder
from fedwireless.cli.request import Request
from fedwireless.core.components import GROUPS
from fedwireless.core.errors import ConfigError, Interrupted, StorageError
from fedwireless.core.storage import new_folder, writing_to
from fedwireless.runs.interrupts import deferred_signals


class Opening(Callback):
    """Makes the sweep's folder ready before the first job starts."""

    def on_multirun_start(self, config: Any, **kwargs: Any) -> None:
        with suppress(OSError):
            Path(config.hydra.sweep.dir, STOP_FILE).unlink()


def conduct(request: Request) -> int:
    """Run the jobs, draw what has finished, list every failure and return the exit status."""
    grid = request.grid()
    _check(request)
    request = request.plus("hydra.mode=MULTIRUN", *launchers.defaults(request.composed.hydra))
    request = request.plus(*search.defaults(request), f"hydra.sweep.dir={quoted(_folder_as_written(request))}")
    folder = Path(request.composed.hydra.sweep.dir)
    with writing_to(folder):
        folder.mkdir(parents=True, exist_ok=True)
    job = Job(grid, [key for key in request.typed if key not in grid], folder.absolute() / STOP_FILE)
    with deferred_signals(job.stop_file.touch) as signals:
        outcomes = _launch(request, job)
    if signals or job.stop_file.exists():
        message = f"Interrupted. The work so far is saved; run the same command with hydra.sweep.dir={folder}"
        raise Interrupted(message, *signals[:1])

    for note in dict.fromkeys(note for outcome in outcomes for note in outcome.notes):
        print(note, file=sys.stderr)
    if search.is_search(request.composed):
        print(search.report(request.composed, outcomes))
    elif any(not outcome.fault for outcome in outcomes):
        try:
            _draw(folder, outcomes, list(grid))
        except StorageError as error:
            outcomes.append(Outcome("the comparison", fault=str(error)))
    failures: dict[str, list[str]] = {}
    for outcome in outcomes:
        if outcome.fault:
            failures.setdefault(outcome.fault, []).append(outcome.name)
    for fault, jobs in failures.items():
        heading = "".join(f"\nFailed: {job}" for job in dict.fromkeys(jobs))  # A search can draw a point twice.
        print(heading, textwrap.indent(fault, "  "), sep="\n", file=sys.stderr)
    return int(bool(failures))


def _check(request: Request) -> None:
    for group in GROUPS:
        if group in request.varying and f"{group}._target_" in request.typed:
            raise ConfigError(
                f"{group}._target_ would replace every swept {group}. List it among them: {group}=a,b,module.Class"
            )
    is_search = search.is_search(request.composed)
    if is_search:
        search.check(request)
    for override in () if is_search else request.varying.values():
        if not override.is_discrete_sweep():
            raise ConfigError(
                f"{override.input_line} has no list of values. Write a,b,c or range(start,stop,step), or search the "
                "interval with hydra/sweeper=optuna."
            )
    if list(request.typed) == ["resume"] and not request.varying:
        raise ConfigError("To finish a sweep, give its whole command again, with resume=DIR or hydra.sweep.dir=DIR.")


def _folder_as_written(request: Request) -> str:
    """``resume`` and ``hydra.run.dir`` also name a sweep's folder. The command line beats a file."""
    typed = [key for key in FOLDER_KEYS if key in request.typed]
    if len(typed) > 1 or "resume" in request.varying:
        raise ConfigError("A sweep has one folder. Give it once, as hydra.sweep.dir, without resume or hydra.run.dir.")
    given = (written(request.composed, key) for key in typed or FOLDER_KEYS)
    return next((os.path.expanduser(str(text)) for text in given if text is not None), None) or str(new_folder())


def _launch(request: Request, job: Job) -> list[Outcome]:
    """``Hydra.multirun``, with a recorder between the sweeper and its launcher."""
    config, callbacks = request.composed, Callbacks(request.composed)
    callbacks.on_multirun_start(config=config, config_name=request.config_name)
    context = HydraContext(request.hydra.config_loader, callbacks)
    sweeper = Plugins.instance().instantiate_sweeper(config=config, hydra_context=context, task_function=job)
    owner: Any = getattr(sweeper, "sweeper", sweeper)  # Searchers wrap the class that does the work.
    owner.launcher = recorder = Recorder(owner.launcher, job, request)
    overrides = search.prepare(owner, request) if search.is_search(config) else list(config.hydra.overrides.task)
    try:
        sweeper.sweep(overrides)
    except Interrupted:
        return recorder.outcomes
    except ValueError:  # A search in which every job failed has no best one.
        if not recorder.outcomes or not all(outcome.fault for outcome in recorder.outcomes):
            raise
    callbacks.on_multirun_end(config=config, config_name=request.config_name)
    return recorder.outcomes


def _draw(folder: Path, outcomes: Sequence[Outcome], swept: Sequence[str]) -> None:
    """The comparison takes in what earlier sweeps left in ``folder``, and this one's jobs wherever they lie."""
    from fedwireless.results.comparison import compare

    finished = [outcome.folder for outcome in outcomes if outcome.folder and not outcome.fault]
    outside = [own for own in finished if not own.resolve().is_relative_to(folder.resolve())]
    comparison = compare(*([folder] if len(outside) < len(finished) else []), *outside, show=swept)
    names = ", ".join(path.name for path in comparison.write(folder))
    print(f"\n{comparison}\nIn {folder}: {names}, and each figure as PDF", flush=True)
