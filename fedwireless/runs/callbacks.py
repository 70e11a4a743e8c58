"""Hooks into a run: the interface, a progress bar and TensorBoard logging."""

import math
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from fedwireless.core.errors import ConfigError
from fedwireless.core.fast_paths import overrides
from fedwireless.core.storage import remove, writing_to

if TYPE_CHECKING:
    from fedwireless.runs.live_trial import LiveTrial

_SHOWN = ("accuracy", "mse", "test_loss", "objective")


class Callback:
    """Override what you need, and pass instances as ``run(callbacks=[...])``.

    It is called in the thread that called ``run``, trial after trial. Training waits for it, unless ``threads`` is
    set above 1 or ``processes`` is true: then the trials of a linear model may be further on than it has heard.
    """

    def on_start(self, config: dict[str, Any]) -> None:
        """Before the first trial. ``config`` is the resolved config, as in ``summary.json``."""

    def on_note(self, text: str) -> None:
        """Something that the user should know before training, such as which data is used."""

    def on_progress(self, trial: int, round: int) -> None:
        """``trial`` has now done ``round`` rounds. Fast models report several rounds at once."""

    def on_evaluation(self, row: dict[str, float]) -> None:
        """A new row of ``metrics.csv``."""

    def on_trial(self, trial: "LiveTrial") -> None:
        """After each row, with the trial itself: its ``model()``, and ``stop()`` to end it. Trials then run in turn."""

    def on_end(self) -> None:
        """Training has stopped, for whatever reason."""


class Progress(Callback):
    """A progress bar on standard error."""

    ahead = 0
    """The rounds of later trials that run beside the one that reports."""

    def on_start(self, config: dict[str, Any]) -> None:
        from tqdm import tqdm

        self.rounds, self.latest = config["rounds"], dict[float, float]()
        self.bar = tqdm(total=config["trials"] * self.rounds, unit=" rounds", leave=False, mininterval=0.5)

    def on_progress(self, trial: int, round: int) -> None:
        self.bar.update(max(0, trial * self.rounds + round + self.ahead - self.bar.n))

    def on_evaluation(self, row: dict[str, float]) -> None:
        """It shows the mean of the trials that have ended; until one has, the latest row of the first."""
        metric, trial = next(name for name in _SHOWN if name in row), row["trial"]
        self.latest[trial] = row[metric]
        if ended := [value for own, value in self.latest.items() if own < trial]:
            self.bar.set_postfix_str(
                f"final {metric} {sum(ended) / len(ended):.3f} in {len(ended)} trial(s)", refresh=False
            )
        elif row["round"]:
            self.bar.set_postfix_str(f"{metric} {row[metric]:.3f} in round {row['round']}", refresh=False)

    def on_end(self) -> None:
        self.bar.close()


class TensorBoard(Callback):
    """Scalars named ``metric/trial_N``, against the round.

    A resumed run writes its log anew from ``earlier``, the rows of each trial's checkpoint. The old log may
    have gone past the checkpoints, or stopped short of them.
    """

    def __init__(self, folder: Path, earlier: Mapping[int, list[dict[str, float]]]) -> None:
        try:
            from tensorboard.summary import Writer
        except ImportError:
            raise ConfigError("tensorboard=true needs the package. Run: pip install tensorboard") from None
        self.folder, self.earlier, self.open = folder, earlier, Writer

    def on_start(self, config: dict[str, Any]) -> None:
        with writing_to(self.folder):
            for log in self.folder.glob("events.out.tfevents.*"):
                try:
                    remove(log)
                except PermissionError:  # TensorBoard keeps it open.
                    log.write_bytes(b"")
        self.writer = self.open(str(self.folder))
        for rows in self.earlier.values():
            for row in rows:
                is_earlier_end = row["round"] % config["eval_every"] and row["round"] < config["rounds"]
                if not is_earlier_end:
                    self.on_evaluation(row)

    def on_evaluation(self, row: dict[str, float]) -> None:
        for name, value in row.items():
            if name not in ("trial", "round") and math.isfinite(value):
                self.writer.add_scalar(f"{name}/trial_{row['trial']}", float(value), int(row["round"]))

    def on_end(self) -> None:
        self.writer.close()


def watches_rounds(callback: Callback) -> bool:
    """Whether it is a user's own, and hears of rounds or rows."""
    if not isinstance(callback, Callback):
        return True
    is_built_in = type(callback) in (Progress, TensorBoard)
    return not is_built_in and overrides(callback, Callback, "on_progress", "on_evaluation")


def holds_trials(callback: Callback) -> bool:
    """Whether it wants each trial in its hands."""
    return getattr(type(callback), "on_trial", Callback.on_trial) is not Callback.on_trial
