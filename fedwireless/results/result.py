"""The outcome of one run, and its two files: ``summary.json`` and ``metrics.csv``."""

import csv
import io
import json
import math
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from fedwireless.core.columns import FIRST_METRICS
from fedwireless.core.errors import ConfigError, StorageError
from fedwireless.core.quoting import folder_setting
from fedwireless.core.storage import check_version, trial_file, write_text
from fedwireless.core.trial_files import read_trial_file
from fedwireless.results import agreement
from fedwireless.results.breakdown import Breakdown, read_breakdown

if TYPE_CHECKING:
    import pandas as pd

CLASS_COLUMNS = ("balanced_accuracy", "lowest_recall")
"""A classifier's columns that rows written by release 0.1.0 lack."""

COUNTS = ("trial", "round", "scheduled", "decoded")
"""The columns of ``metrics.csv`` that hold whole numbers."""

FIX_FOR_A_CHECKPOINT = "Restore it from a copy, or delete it to run that trial again from round 0."


@dataclass(frozen=True)
class Result:
    """The outcome of one run, as :func:`run` and :func:`load_run` return it.

    Attributes:
        summary: The content of ``summary.json``.
        metrics: The columns of ``metrics.csv``, with an entry for each trial and evaluated round. A value that does
            not apply is NaN.
        folder: Where the files are, or None for a run that wrote none.
    """

    summary: dict[str, Any]
    metrics: dict[str, np.ndarray]
    folder: Path | None = None
    _breakdown: Breakdown | None = field(default=None, repr=False)

    @property
    def config(self) -> dict[str, Any]:
        """The resolved settings."""
        return self.summary["config"]

    @property
    def status(self) -> str:
        """``complete``, ``diverged``, ``interrupted`` or ``running``."""
        return self.summary["status"]

    def final(self, metric: str | None = None) -> np.ndarray:
        """Each trial's last value of a metric, shape (trials,).

        Args:
            metric: A column of ``metrics.csv``, or ``decoding_rate``. By default, the one that suits the model.
        """
        if metric == "decoding_rate":
            with np.errstate(invalid="ignore"):
                return self.final("decoded") / self.final("scheduled")
        last_rows = np.flatnonzero(np.diff(self.metrics["trial"], append=-1))  # Where the trial's number changes.
        return self.metrics[metric or self.summary["metric"]][last_rows]

    @property
    def per_ue(self) -> dict[str, np.ndarray]:
        """The columns of ``ues.csv``: each UE's samples, uploads, final loss and accuracy, and joules, by trial."""
        return self._require_rows(self.breakdown.ues)

    @property
    def per_class(self) -> dict[str, np.ndarray]:
        """The columns of ``classes.csv``: the final test accuracy on each class, in each trial."""
        if self.breakdown.ues and not self.breakdown.classes:
            raise ConfigError(f"This run has no classes: its metric is {self.summary['metric']}. Use per_ue.")
        return self._require_rows(self.breakdown.classes)

    def _require_rows(self, table: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
        if table:
            return table
        if self.status == "complete":
            reason = "an earlier release wrote it. resume=FOLDER fills them in."
        else:
            reason = f"it is {self.status}."
        raise StorageError(f"This run has no figures for each UE and class, as {reason}")

    @cached_property
    def breakdown(self) -> Breakdown:
        """The tables of :attr:`per_ue` and :attr:`per_class`, which are empty here if the run has none.

        They may be large, so they are read from the folder on first use.
        """
        if self._breakdown is not None or self.folder is None:
            return self._breakdown or Breakdown({}, {})
        on_disk = read_summary(self.folder)
        if self.status != "running" and any(on_disk[key] != self.summary[key] for key in ("status", "config")):
            raise StorageError(f"{self.folder} has changed since it was loaded. Load it again.")
        return read_breakdown(self.folder, self.summary)

    def frame(self) -> "pd.DataFrame":
        """The metrics as a pandas frame."""
        import pandas as pd

        return pd.DataFrame(self.metrics)


def as_columns(rows: Sequence[Mapping[str, float]]) -> dict[str, np.ndarray]:
    """Turn rows of metrics into an array for each column, with NaN where a row lacks the column."""
    names = dict.fromkeys([*FIRST_METRICS, *(name for row in rows for name in row)])
    return {
        name: np.array([row.get(name, math.nan) for row in rows], int if name in COUNTS else float) for name in names
    }


def write_metrics(folder: Path, metrics: Mapping[str, np.ndarray]) -> None:
    """Write ``metrics.csv`` at full precision, with NaN as an empty cell."""
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(map(as_csv_text, metrics))
    for row in zip(*(column.tolist() for column in metrics.values()), strict=True):
        writer.writerow("" if math.isnan(value) else value for value in row)
    write_text(folder / "metrics.csv", text.getvalue())


def as_csv_text(text: str) -> str:
    """``text`` with an apostrophe in front where a spreadsheet would run it as a formula."""
    return f"'{text}" if text.startswith(("=", "+", "-", "@", "\t", "\r")) else text


def write_summary(folder: Path, summary: Mapping[str, Any]) -> None:
    """Write ``summary.json``."""
    write_text(folder / "summary.json", json.dumps(_finite(summary), indent=2, allow_nan=False) + "\n")


def _finite(value: Any) -> Any:
    """``value`` with None for every number in it that is not finite, which JSON cannot hold."""
    if isinstance(value, Mapping):
        return {key: _finite(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_finite(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def read_summary(folder: Path) -> dict[str, Any]:
    """Read ``summary.json``."""
    path = folder / "summary.json"
    try:
        summary = json.loads(path.read_bytes())
        version = summary["format_version"]
    except (FileNotFoundError, NotADirectoryError):
        raise StorageError(f"{folder} is not a run folder: it has no summary.json.") from None
    except (OSError, ValueError, KeyError, TypeError) as error:
        raise StorageError(f"{path} is damaged ({error}). Restore it from a copy, or run again.") from error
    check_version(version, path)
    if fault := agreement.fault_of_summary(summary):
        raise StorageError(f"{path} is damaged ({fault}). Restore it from a copy, or run again.")
    return summary


def read_checkpoint(folder: Path, index: int) -> tuple[dict[str, np.ndarray], dict[str, Any]] | None:
    """The arrays and the header of a trial's checkpoint, or None if it has none yet."""
    path = trial_file(folder, index, "checkpoint")
    if not path.exists():
        return None
    return read_trial_file(folder, index, "checkpoint", FIX_FOR_A_CHECKPOINT)


def _rows_of_checkpoints(folder: Path, trials: int) -> list[dict[str, float]]:
    rows = []
    for trial in range(trials):
        if checkpoint := read_checkpoint(folder, trial):
            _, header = checkpoint
            rows += header["rows"]
    return rows


def load_run(folder: str | os.PathLike[str]) -> Result:
    """Read a run folder. For a run that is still going, or was killed, the rows are those of its checkpoints.

    Raises:
        FedWirelessError: If a file is damaged, or does not agree with ``summary.json``.
    """
    folder = Path(folder)
    summary = read_summary(folder)
    if summary["status"] == "running":
        return Result(summary, as_columns(_rows_of_checkpoints(folder, summary["config"]["trials"])), folder)
    metrics = read_metrics(folder)
    if fault := agreement.fault_of_metrics(summary, metrics):
        resume = folder_setting("resume", folder)
        raise StorageError(f"{folder / 'metrics.csv'} disagrees with summary.json: {fault}. {resume} writes it again.")
    return Result(summary, metrics, folder)


def read_metrics(folder: Path) -> dict[str, np.ndarray]:
    """Read the columns of ``metrics.csv``."""
    path = folder / "metrics.csv"
    try:
        with path.open(encoding="utf-8-sig", newline="") as file:
            reader = csv.DictReader(file)
            rows = [{name: float("nan" if cell == "" else cell) for name, cell in row.items()} for row in reader]
        return as_columns(rows)
    except (OSError, ValueError, TypeError, csv.Error) as error:
        resume = folder_setting("resume", folder)
        raise StorageError(f"Cannot read {path} ({error}). {resume} writes it again.") from error
