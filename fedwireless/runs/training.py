"""Trains trials to their end, writing checkpoints and informing the callbacks on the way."""

import time
from collections.abc import Callable, Generator, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from fedwireless.core.storage import FileInUse
from fedwireless.runs import folder as files
from fedwireless.runs.callbacks import Callback, holds_trials
from fedwireless.runs.live_trial import LiveTrial
from fedwireless.simulation.trial import Row, Trial


class News(NamedTuple):
    """What a trial has done since its last report. A worker thread sends these to the thread of the callbacks.

    Attributes:
        trial: The trial's number.
        start: The number of rounds that were done at the last report.
        end: The number of rounds that are done.
        rows: The new rows of metrics.
        note: A message for the user, if there is one.
    """

    trial: int
    start: int
    end: int
    rows: Sequence[Row] = ()
    note: str | None = None

    def announce(self, callbacks: Sequence[Callback]) -> None:
        """Pass this report to the callbacks. Before each row, they get the progress up to that row's round."""
        if not callbacks:
            return
        reported_round = self.start
        for row in self.rows:
            if row["round"] > reported_round:
                reported_round = int(row["round"])
                self._report_progress(callbacks, reported_round)
            for callback in callbacks:
                callback.on_evaluation(dict(row))
        if self.end > reported_round:
            self._report_progress(callbacks, self.end)
        if self.note:
            tell(callbacks, self.note)

    def _report_progress(self, callbacks: Sequence[Callback], round: int) -> None:
        for callback in callbacks:
            callback.on_progress(self.trial, round)


def train(
    trial: Trial, folder: Path | None, is_stopped: Callable[[], bool], pause_at_rows: bool = False
) -> Iterator[News]:
    """Train one trial until it ends or is stopped, and yield reports of its progress.

    Args:
        folder: The run folder, which gets a checkpoint every ``checkpoint_seconds``. With None, nothing is written.
        is_stopped: Asked after each report. Training stops once it returns true.
        pause_at_rows: Whether to yield each row of metrics before the next round is simulated.
    """
    last_checkpoint_time = time.monotonic()
    reported_round = trial.round
    for rows in trial.advance(pause_at_rows):
        yield News(trial.index, reported_round, trial.round, rows)
        reported_round = trial.round
        if is_stopped():
            return
        if folder and time.monotonic() - last_checkpoint_time >= trial.config.settings.checkpoint_seconds:
            try:
                files.write_checkpoint(folder, trial)
            except FileInUse:
                note = f"Skipped a checkpoint of trial {trial.index}: another program has the last one open."
                yield News(trial.index, reported_round, reported_round, note=note)
            last_checkpoint_time = time.monotonic()


def one_by_one(
    trials: Iterator[Trial],
    folder: Path | None,
    callbacks: Sequence[Callback],
    is_stopped: Callable[[], bool],
    pause_at_rows: bool,
) -> Generator[Trial, None, None]:
    """Train the trials one after another in the caller's thread, and yield each once it has ended or is stopped."""
    for trial in trials:
        for news in train(trial, folder, is_stopped, pause_at_rows):
            news.announce(callbacks)
            if news.rows:
                for callback in filter(holds_trials, callbacks):
                    callback.on_trial(LiveTrial(trial))
        yield trial
        del trial  # This frees its memory before the next trial is built.
        if is_stopped():
            return


def tell(callbacks: Sequence[Callback], note: str) -> None:
    """Pass a note for the user to every callback."""
    for callback in callbacks:
        callback.on_note(note)
