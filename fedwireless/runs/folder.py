"""A run folder while it is written: who owns it, and each trial's files."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import cast

import numpy as np

from fedwireless.core import state
from fedwireless.core.errors import StorageError
from fedwireless.core.storage import remove, trial_file, writing_to
from fedwireless.core.trial_files import write_trial_file
from fedwireless.learning.measuring import exports_of
from fedwireless.learning.saved_model import save_model
from fedwireless.radio.channels.placed import PlacedChannel
from fedwireless.results.breakdown import write_breakdown
from fedwireless.results.result import Result, as_csv_text, read_checkpoint, read_summary, write_metrics
from fedwireless.runs.migration import lacks_costs, migrated
from fedwireless.simulation import replay
from fedwireless.simulation.trial import Trial


@contextmanager
def owned(folder: Path, waits: bool) -> Iterator[None]:
    """Hold ``folder`` against other processes. The system drops the lock if this one is killed."""
    from filelock import FileLock, Timeout

    lock = FileLock(folder / ".lock", timeout=-1 if waits else 0)
    with writing_to(folder):
        folder.mkdir(parents=True, exist_ok=True)
        try:
            lock.acquire()
        except Timeout:
            raise StorageError(f"Another run is writing to {folder}. Wait for it, or choose another folder.") from None
    try:
        for partial in folder.glob("**/.*.partial"):  # Left by a killed run.
            with suppress(PermissionError):  # It does no harm until the next run deletes it.
                partial.unlink(missing_ok=True)
        yield
    finally:
        lock.release()


def holds_results(folder: Path) -> bool:
    """Whether a new run in ``folder`` would overwrite results. A run that died before any output left none."""
    if any((folder / name).exists() for name in ("metrics.csv", "curves.png", "trials")):
        return True
    return (folder / "summary.json").exists() and read_summary(folder)["status"] != "running"


def write_checkpoint(folder: Path, trial: Trial) -> None:
    """Save the state and the rows of ``trial``. :func:`restore` reads them back."""
    tree, arrays = state.snapshot(trial)
    header = {"round": trial.round, "rows": trial.rows, "state": tree}
    write_trial_file(folder, trial.index, "checkpoint", arrays, header)


def restore(folder: Path, trial: Trial) -> None:
    """Bring a newly built ``trial`` to the round of its checkpoint in ``folder``, if it has one."""
    if checkpoint := read_checkpoint(folder, trial.index):
        arrays, header = checkpoint
        tree, arrays = migrated(header["state"], arrays)
        state.restore(tree, arrays, trial)
        trial.rows = header["rows"]
        if lacks_costs(header["state"]):
            replay.recover_costs(trial)


def write_outputs(folder: Path, trial: Trial) -> None:
    """Write the model, the layout, the timeline and, on request, the masks and uploads of a trial that has ended."""
    config, ledger, channel = trial.config, trial.ledger, trial.first_cell.radio.channel
    for cell, exported in enumerate(exports_of(trial.learner)):
        name = f"model_of_cell_{cell}" if cell else "model"
        save_model(folder, trial.index, name, exported, trial.task.problem, config.model)
    if best := trial.best_so_far():
        save_model(folder, trial.index, "best_model", best[1], trial.task.problem, config.model)
    if isinstance(channel, PlacedChannel) and not channel.mobile:
        maps = [cast(PlacedChannel, cell.radio.channel).network() for cell in trial.engine.cells]
        arrays = maps[0] | {"ues": np.concatenate([cell_map["ues"] for cell_map in maps])}
        counts = {"times_scheduled": ledger.times_scheduled, "times_decoded": ledger.times_decoded}
        write_trial_file(folder, trial.index, "network", arrays | counts, {"rounds": ledger.round})
    if trial.timeline and len(trial.timeline.rounds):
        write_trial_file(folder, trial.index, "timeline", trial.timeline.arrays())
    if config.settings.save_masks:
        write_trial_file(folder, trial.index, "masks", replay.masks_of(trial)._asdict())
    uploads_file = trial_file(folder, trial.index, "uploads").with_suffix(".csv")
    if config.settings.save_uploads:
        replay.upload_log_of(trial).write(uploads_file)
    elif uploads_file.exists():  # It is from before the trial was extended.
        remove(uploads_file)


def write_tables(folder: Path, result: Result) -> None:
    """Write ``metrics.csv``, ``ues.csv`` and ``classes.csv``."""
    write_metrics(folder, result.metrics)
    classes = result.summary["data"]["classes"] or ()
    names = [as_csv_text(name) if isinstance(name, str) else name for name in classes]
    write_breakdown(folder, result.breakdown, names)
