"""Callbacks, which follow a run as it trains: the base class, a progress bar and TensorBoard logging."""

import math
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from fedwireless.core.components import overrides
from fedwireless.core.errors import ConfigError
from fedwireless.core.storage import remove, writing_to

if TYPE_CHECKING:
    from fedwireless.runs.live_trial import LiveTrial

_BAR_METRICS = ("accuracy", "mse", "test_loss", "objective")  # The progress bar shows the first that a run has.


class Callback:
    """The base class for code that follows a run as it trains, for example to log it or to stop it early.

    Override any of the methods, and pass instances as ``run(callbacks=[...])``. One instance serves all trials of a
    run, and all runs of a sweep. The methods are called in the thread that called ``run``, in this order:

    1. ``on_start``, once.
    2. For one trial after another: ``on_progress`` as rounds are done, and ``on_evaluation`` and then ``on_trial`` for
       each row of metrics. A trial has a row at round 0, every ``eval_every`` rounds and at its end.
    3. ``on_end``, once.

    ``on_note`` may be called at any time, also before ``on_start``.

    Training waits for the callback at each row. If ``threads`` is set above 1 or ``processes`` is true, the trials of
    a linear model may instead run ahead of it, unless it overrides ``on_trial``.

    Checkpoints do not save a callback. A resumed run reports only its new rounds and rows, and one that is already
    finished calls nothing but ``on_note``.

    Example::

        class StopAtTarget(fedwireless.Callback):
            def on_start(self, config):
                self.accuracies = []

            def on_evaluation(self, row):
                self.accuracies.append(row["accuracy"])

            def on_trial(self, trial):
                if trial.row["accuracy"] >= 0.8:
                    trial.stop("it reached 80%")

        callback = StopAtTarget()
        fedwireless.run(callbacks=[callback], rounds=5, eval_every=1, trials=1, plot=False)
        print(callback.accuracies)
    """

    def on_start(self, config: dict[str, Any]) -> None:
        """Called once before the first trial.

        Args:
            config: Every setting of the run with its value, as ``summary.json`` stores them.
        """

    def on_note(self, text: str) -> None:
        """Called with a message that the user should see, such as which data is used."""

    def on_progress(self, trial: int, round: int) -> None:
        """Called when a trial has done further rounds. A fast model reports several rounds in one call.

        Args:
            trial: The trial's number, from 0.
            round: The number of rounds that the trial has done so far.
        """

    def on_evaluation(self, row: dict[str, float]) -> None:
        """Called with each new row of ``metrics.csv``.

        Args:
            row: The value of each column, such as ``trial``, ``round`` and ``accuracy``. It is a copy, free to keep.
        """

    def on_trial(self, trial: "LiveTrial") -> None:
        """Called after each row with the trial itself. If a callback overrides this, the trials run one at a time.

        Args:
            trial: Its ``model()`` gives the present model, and ``stop()`` ends it. Use it only during this call.
        """

    def on_end(self) -> None:
        """Called once when training has stopped, also after an error or an interrupt."""


class Progress(Callback):
    """A progress bar on standard error, with the run's main metric beside it. It says when kernels compile."""

    ahead = 0
    """The rounds that later trials have done in parallel. The code that runs those trials keeps it up to date."""

    def on_start(self, config: dict[str, Any]) -> None:
        from fedwireless.runs.progress_bar import ProgressBar

        self.rounds = config["rounds"]
        self.latest: dict[float, float] = {}  # The latest value of the metric in each trial.
        self._progress_bar = ProgressBar(config["trials"] * self.rounds)
        self.bar = self._progress_bar.tqdm

    def on_progress(self, trial: int, round: int) -> None:
        self._progress_bar.show(trial * self.rounds + round + self.ahead)

    def on_evaluation(self, row: dict[str, float]) -> None:
        """Show the mean final metric of the trials that have ended. Until one has, show the latest value."""
        metric = next(name for name in _BAR_METRICS if name in row)
        self.latest[row["trial"]] = row[metric]
        finals = [value for trial, value in self.latest.items() if trial < row["trial"]]
        if finals:
            mean = sum(finals) / len(finals)
            self.bar.set_postfix_str(f"final {metric} {mean:.3f} in {len(finals)} trial(s)", refresh=False)
        elif row["round"]:
            self.bar.set_postfix_str(f"{metric} {row[metric]:.3f} in round {row['round']}", refresh=False)

    def on_end(self) -> None:
        self._progress_bar.close()


class TensorBoard(Callback):
    """Logs each metric for TensorBoard, as a scalar named ``METRIC/trial_N`` against the round.

    A resumed run writes the whole log again, because the old one may have gone past the checkpoints or stopped short
    of them.

    Args:
        folder: Where to write the log.
        earlier: The rows that each trial's checkpoint holds, by trial. It is read in ``on_start``.
    """

    def __init__(self, folder: Path, earlier: Mapping[int, list[dict[str, float]]]) -> None:
        try:
            from tensorboard.summary import Writer
        except ImportError:
            raise ConfigError("tensorboard=true needs the package. Run: pip install tensorboard") from None
        self.folder = folder
        self.earlier = earlier
        self._writer_class = Writer

    def on_start(self, config: dict[str, Any]) -> None:
        with writing_to(self.folder):
            for log in self.folder.glob("events.out.tfevents.*"):
                try:
                    remove(log)
                except PermissionError:  # A running TensorBoard has the file open, so it can only be emptied.
                    log.write_bytes(b"")
        self.writer = self._writer_class(str(self.folder))
        for rows in self.earlier.values():
            for row in rows:
                # If a shorter run ended between two evaluations, its last row is not part of the extended run.
                is_earlier_end = row["round"] % config["eval_every"] != 0 and row["round"] < config["rounds"]
                if not is_earlier_end:
                    self.on_evaluation(row)

    def on_evaluation(self, row: dict[str, float]) -> None:
        for name, value in row.items():
            if name not in ("trial", "round") and math.isfinite(value):
                self.writer.add_scalar(f"{name}/trial_{row['trial']}", float(value), int(row["round"]))

    def on_end(self) -> None:
        self.writer.close()


def watches_rounds(callback: Callback) -> bool:
    """Tell whether ``callback`` is a user's, and has ``on_progress`` or ``on_evaluation``. Training waits for those."""
    if not isinstance(callback, Callback):
        return True
    is_built_in = type(callback) in (Progress, TensorBoard)
    return not is_built_in and overrides(callback, Callback, "on_progress", "on_evaluation")


def holds_trials(callback: Callback) -> bool:
    """Tell whether ``callback`` overrides ``on_trial``, so that each trial must run in the caller's thread."""
    return getattr(type(callback), "on_trial", Callback.on_trial) is not Callback.on_trial
