"""Drives a trial to its end, with callbacks and checkpoints on the way."""

import time
from collections.abc import Callable, Sequence
from pathlib import Path

from fedwireless.core.storage import FileInUse
from fedwireless.runs import folder as files
from fedwireless.runs.callbacks import Callback
from fedwireless.simulation.trial import Trial


def train_trial(
    trial: Trial, folder: Path | None, callbacks: Sequence[Callback], is_stopped: Callable[[], bool]
) -> str:
    """Returns the status: ``complete``, ``diverged`` or ``interrupted``."""
    saved_at, status = time.monotonic(), "complete"
    for row in trial.advance():
        for callback in callbacks:
            callback.on_evaluation(dict(row)) if row else callback.on_progress(trial.index, trial.radio.round)
        if is_stopped():
            status = "interrupted"
            break
        if folder and time.monotonic() - saved_at >= trial.config.settings.checkpoint_seconds:
            try:
                files.write_checkpoint(folder, trial)
            except FileInUse:
                tell(callbacks, f"Skipped a checkpoint of trial {trial.index}: another program has the last one open.")
            saved_at = time.monotonic()
    if trial.has_diverged:
        status = "diverged"
    if folder:
        files.write_checkpoint(folder, trial)
        if status == "complete":
            files.write_outputs(folder, trial)
    return status


def tell(callbacks: Sequence[Callback], note: str) -> None:
    for callback in callbacks:
        callback.on_note(note)
