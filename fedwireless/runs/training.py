"""Drives a trial to its end, with callbacks and checkpoints on the way."""

import time
from collections.abc import Callable, Generator, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from fedwireless.core.storage import FileInUse
from fedwireless.runs import folder as files
from fedwireless.runs.callbacks import Callback, holds_trials
from fedwireless.runs.live_trial import LiveTrial
from fedwireless.simulation.rows import Row
from fedwireless.simulation.trial import Trial


class News(NamedTuple):
    """What a trial has done since it last reported: its rounds from ``start`` to ``end``, and their rows."""

    trial: int
    start: int
    end: int
    rows: Sequence[Row] = ()
    note: str | None = None

    def announce(self, callbacks: Sequence[Callback]) -> None:
        """A row follows the progress up to its round."""
        told = self.start
        for row in self.rows if callbacks else ():
            if row["round"] > told:
                told = int(row["round"])
                self._progress(callbacks, told)
            for callback in callbacks:
                callback.on_evaluation(dict(row))
        if self.end > told:
            self._progress(callbacks, self.end)
        if self.note:
            tell(callbacks, self.note)

    def _progress(self, callbacks: Sequence[Callback], round: int) -> None:
        for callback in callbacks:
            callback.on_progress(self.trial, round)


def train(trial: Trial, folder: Path | None, is_stopped: Callable[[], bool], in_step: bool = False) -> Iterator[News]:
    """Advance ``trial`` until it ends or is stopped. With ``in_step``, it never passes a row that is yet to be told."""
    saved_at, start = time.monotonic(), trial.round
    for rows in trial.advance(in_step):
        yield News(trial.index, start, trial.round, rows)
        start = trial.round
        if is_stopped():
            return
        if folder and time.monotonic() - saved_at >= trial.config.settings.checkpoint_seconds:
            try:
                files.write_checkpoint(folder, trial)
            except FileInUse:
                note = f"Skipped a checkpoint of trial {trial.index}: another program has the last one open."
                yield News(trial.index, start, start, note=note)
            saved_at = time.monotonic()


def one_by_one(
    trials: Iterator[Trial],
    folder: Path | None,
    callbacks: Sequence[Callback],
    is_stopped: Callable[[], bool],
    in_step: bool,
) -> Generator[Trial, None, None]:
    """Train each trial in the caller's thread, and yield it once it has ended or is stopped."""
    for trial in trials:
        for news in train(trial, folder, is_stopped, in_step):
            news.announce(callbacks)
            for callback in filter(holds_trials, callbacks if news.rows else ()):
                callback.on_trial(LiveTrial(trial))
        yield trial
        del trial  # The next one needs its memory.
        if is_stopped():
            return


def tell(callbacks: Sequence[Callback], note: str) -> None:
    for callback in callbacks:
        callback.on_note(note)
