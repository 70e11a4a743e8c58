"""How the final model does for each UE and on each class: ``ues.csv`` and ``classes.csv``."""

import csv
import io
import math
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from fedwireless.core.errors import StorageError
from fedwireless.core.quoting import folder_setting
from fedwireless.core.storage import atomic_write, remove
from fedwireless.results.agreement import fault_of_table

Table = dict[str, np.ndarray]
"""The columns of a CSV file by name, all of one length."""

_UE_COUNTS = ("trial", "ue", "samples", "scheduled", "decoded")
_UE_EXTRAS = ("accuracy", "test_samples", "test_loss", "test_accuracy", "cell", "joules")  # Only some runs have them.
_ROWS_AT_ONCE = 10_000


class Breakdown(NamedTuple):
    """How the final models do for each UE and on each class. A table without rows has no columns either.

    Attributes:
        ues: The columns of ``ues.csv``, with a row for each trial and UE.
        classes: The columns of ``classes.csv``, with a row for each trial and class.
    """

    ues: Table
    classes: Table


def concatenate_tables(tables: Sequence[Table]) -> Table:
    """One table with the rows of all ``tables``, which have the same columns."""
    if not tables:
        return {}
    return {name: np.concatenate([table[name] for table in tables]) for name in tables[0]}


def rows_of_trial(table: Table, trial: int) -> Table:
    """The part of ``table`` that belongs to one trial. It is empty if there is none."""
    if not table or trial not in table["trial"]:
        return {}
    is_of_trial = table["trial"] == trial
    return {name: column[is_of_trial] for name, column in table.items()}


def worst_class(classes: Table) -> dict[str, Any] | None:
    """The class with the lowest mean accuracy over the trials, among those that the test set has."""
    if not classes:
        return None
    means = classes["accuracy"].reshape(len(np.unique(classes["trial"])), -1).mean(axis=0)
    worst = np.nanargmin(means)
    name, samples = classes["class"][worst], classes["test_samples"][worst]
    return {"class": str(name), "accuracy": float(means[worst]), "test_samples": int(samples)}


def write_breakdown(folder: Path, breakdown: Breakdown, class_cells: Sequence[Any]) -> None:
    """Write ``ues.csv`` and ``classes.csv``, or remove one that has no rows.

    Args:
        class_cells: The name of each class, escaped for a CSV file.
    """
    ues, classes = breakdown
    if ues and np.isnan(ues["joules"]).any():
        ues = ues | {"joules": _with_blanks(ues["joules"])}
    if classes:
        accuracy = _with_blanks(classes["accuracy"])
        names = np.resize(np.array(class_cells, object), len(accuracy))  # Repeated for each trial.
        classes = classes | {"class": names, "accuracy": accuracy}
    for name, table in (("ues.csv", ues), ("classes.csv", classes)):
        if table:
            _write_table(folder / name, table)
        else:
            remove(folder / name)


def _with_blanks(values: np.ndarray) -> np.ndarray:
    """A column with an empty cell for each NaN."""
    return np.array(["" if math.isnan(value) else value for value in values.tolist()], object)


def _write_table(path: Path, table: Table) -> None:
    with atomic_write(path) as file:
        file.write(_as_csv([table.keys()]))
        for first in range(0, len(table["trial"]), _ROWS_AT_ONCE):
            columns = (column[first : first + _ROWS_AT_ONCE].tolist() for column in table.values())
            file.write(_as_csv(zip(*columns, strict=True)))


def _as_csv(rows: Iterable[Iterable[Any]]) -> bytes:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(rows)
    return text.getvalue().encode()


def read_breakdown(folder: Path, summary: Mapping[str, Any]) -> Breakdown:
    """Read ``ues.csv`` and ``classes.csv``.

    The tables are empty for a run that is still going, whose files date from its last stop, and for a run of
    release 0.1.0, which did not write them.
    """
    if summary["status"] == "running" or not summary.get("assessed_trials"):
        return Breakdown({}, {})
    config, trials = summary["config"], summary["assessed_trials"]
    path = folder / "ues.csv"
    try:
        ues = _read_ues(path, trials["ues"] * config["K"] * config.get("cells", 1))
        _check_checksums(summary, path, ues)
        path = folder / "classes.csv"
        classes = _read_classes(path, summary["data"]["classes"], trials["classes"]) if trials["classes"] else {}
        _check_checksums(summary, path, classes)
    except (OSError, ValueError, KeyError, TypeError, csv.Error) as error:
        resume = folder_setting("resume", folder)
        raise StorageError(f"Cannot read {path} ({error}). {resume} writes it again.") from error
    return Breakdown(ues, classes)


def _read_ues(path: Path, rows: int) -> Table:
    if not rows:
        return {}
    with path.open(encoding="utf-8-sig") as file:
        names = file.readline().strip().split(",")
        if [name for name in names if name not in _UE_EXTRAS] != [*_UE_COUNTS, "loss"]:
            raise ValueError("its header has changed")
        integers = (*_UE_COUNTS, "test_samples", "cell")
        dtype = [(name, int if name in integers else float) for name in names]
        values = np.loadtxt(map(_with_nan_joules, file), dtype, comments="#", delimiter=",", ndmin=1)
    _check_rows(len(values), rows)
    return {name: values[name] for name in names}


def _with_nan_joules(line: str) -> str:
    """A line of ``ues.csv`` that NumPy can read. The joules come last, and are empty where they are unknown."""
    content = line.rstrip("\n")
    return f"{content}nan" if content.endswith(",") else line


def _read_classes(path: Path, classes: Sequence[Any], trials: int) -> Table:
    with path.open(encoding="utf-8-sig", newline="") as file:
        rows = list(csv.DictReader(file))
    _check_rows(len(rows), trials * len(classes))
    names = {str(name) for name in classes}
    cells = [row["class"] for row in rows]  # An apostrophe may have been put in front, for spreadsheets.
    return {
        "trial": np.array([int(row["trial"]) for row in rows]),
        "class": np.array([cell if cell in names else str(cell).removeprefix("'") for cell in cells]),
        "test_samples": np.array([int(row["test_samples"]) for row in rows]),
        "accuracy": np.array([math.nan if row["accuracy"] == "" else float(row["accuracy"]) for row in rows]),
    }


def _check_checksums(summary: Mapping[str, Any], path: Path, table: Table) -> None:
    if fault := fault_of_table(summary, path.name, table):
        raise ValueError(fault)


def _check_rows(found: int, expected: int) -> None:
    if found != expected:
        raise ValueError(f"it has {found:,} rows, and the run wrote {expected:,}")
