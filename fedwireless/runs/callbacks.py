"""Hooks into a run: the interface, a progress bar and TensorBoard logging."""

import math
from pathlib import Path
from typing import Any

from fedwireless.core.errors import ConfigError


class Callback:
    """Override what you need, and pass instances as ``run(callbacks=[...])``."""

    def on_start(self, config: dict[str, Any]) -> None:
        """Before the first trial. ``config`` is the resolved config, as in ``summary.json``."""

    def on_note(self, text: str) -> None:
        """Something that the user should know before training, such as which data is used."""

    def on_progress(self, trial: int, round: int) -> None:
        """``trial`` has now done ``round`` rounds. Fast models report several rounds at once."""

    def on_evaluation(self, row: dict[str, float]) -> None:
        """A new row of ``metrics.csv``."""

    def on_end(self) -> None:
        """Training has stopped, for whatever reason."""


class Progress(Callback):
    """A progress bar on standard error."""

    def on_start(self, config: dict[str, Any]) -> None:
        from tqdm import tqdm

        self.rounds = config["rounds"]
        self.bar = tqdm(total=config["trials"] * self.rounds, unit=" rounds", leave=False, mininterval=0.5)

    def on_progress(self, trial: int, round: int) -> None:
        self.bar.update(trial * self.rounds + round - self.bar.n)

    def on_evaluation(self, row: dict[str, float]) -> None:
        metric = "accuracy" if "accuracy" in row else "objective"
        self.bar.set_postfix_str(f"trial {row['trial']}, {metric} {row[metric]:.3f}", refresh=False)

    def on_end(self) -> None:
        self.bar.close()


class TensorBoard(Callback):
    """Scalars named ``metric/trial_N``, against the round."""

    def __init__(self, folder: Path) -> None:
        try:
            from tensorboard.summary import Writer
        except ImportError:
            raise ConfigError("tensorboard=true needs the package. Run: pip install tensorboard") from None
        self.folder, self.open = folder, Writer

    def on_start(self, config: dict[str, Any]) -> None:
        self.writer = self.open(str(self.folder))

    def on_evaluation(self, row: dict[str, float]) -> None:
        for name, value in row.items():
            if name not in ("trial", "round") and math.isfinite(value):
                self.writer.add_scalar(f"{name}/trial_{row['trial']}", float(value), int(row["round"]))

    def on_end(self) -> None:
        self.writer.close()
