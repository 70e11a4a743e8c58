"""Checks that the files of a run folder agree with each other. Each check returns words on a fault, or None."""

import hashlib
import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

Table = Mapping[str, np.ndarray]

_SUMMARY_KEYS: dict[str, type] = {
    "status": str,
    "metric": str,
    "final": dict,
    "notes": list,
    "warnings": list,
    "config": dict,
}
_CONFIG_KEYS: dict[str, type] = {
    "K": int,
    "N": int,
    "rounds": int,
    "trials": int,
    "eval_every": int,
    "policy": dict,
    "model": dict,
}
_STATUSES = ("running", "complete", "diverged", "interrupted")


def fault_of_summary(summary: Mapping[str, Any]) -> str | None:
    """What ``summary.json`` lacks of the entries that every release has written."""
    for name, kind in _SUMMARY_KEYS.items():
        if not isinstance(summary.get(name), kind):
            return f"it has no {name}"
    for name in ("data", "versions"):
        if name not in summary:
            return f"it has no {name}"
    for name, kind in _CONFIG_KEYS.items():
        if not isinstance(summary["config"].get(name), kind):
            return f"its config has no {name}"
    if summary["status"] not in _STATUSES:
        return f"its status is {summary['status']!r}"
    return None


def fingerprint(table: Table) -> dict[str, str]:
    """A checksum of each column of numbers, for the summary.

    It is of the values in single precision, so a table passes if it was saved again with fewer digits.
    """
    checksums = {}
    for name, column in table.items():
        if column.dtype.kind in "iuf":
            with np.errstate(over="ignore"):
                values = column.astype("<f4") + np.float32(0)  # This turns -0 into 0.
            values[np.isnan(values)] = np.nan  # NaNs differ in their bits.
            checksums[name] = hashlib.sha256(values.astype("<f4").tobytes()).hexdigest()[:12]
    return checksums


def fault_of_table(summary: Mapping[str, Any], file: str, table: Table) -> str | None:
    """How the ``table`` that was read from ``file`` differs from the one that the run wrote, if the summary tells."""
    written = summary.get("table_checksums", {}).get(file, {})
    found = fingerprint({name: table[name] for name in written if name in table})
    for name in written:
        if name not in found:
            return f"it lacks the column {name}"
        if found[name] != written[name]:
            return f"its column {name} is not what the run wrote"
    return None


def fault_of_metrics(summary: Mapping[str, Any], metrics: Table) -> str | None:
    """How ``metrics.csv`` disagrees with the summary. Old summaries have no checksums, so it also looks at the rows."""
    config, trials, rounds = summary["config"], metrics["trial"], metrics["round"]
    is_first = np.diff(trials, prepend=-1) != 0
    is_last = np.diff(trials, append=-1) != 0
    steps = np.diff(rounds, prepend=0)[~is_first]
    if (np.diff(trials) < 0).any() or rounds[is_first].any() or ((steps < 1) | (steps > config["eval_every"])).any():
        return "rows are missing, repeated or out of order"

    if summary["status"] == "complete":
        if trials[is_last].tolist() != list(range(config["trials"])):
            return f"it has {np.count_nonzero(is_last)} trials, and the run has {config['trials']}"
        ended_early = set(summary.get("ended_early", ()))
        for trial, last_round in enumerate(rounds[is_last].tolist()):
            if last_round != config["rounds"] and trial not in ended_early:
                return f"trial {trial} ends at round {last_round}, and the run has rounds={config['rounds']}"
        for name, final in summary["final"].items():
            if name in metrics and not _has_mean(metrics[name][is_last], final["mean"]):
                return f"its last values of {name} do not give the mean in summary.json"
    return fault_of_table(summary, "metrics.csv", metrics)


def _has_mean(values: np.ndarray, mean: float | None) -> bool:
    known = values[np.isfinite(values)]
    if mean is None or not len(known):
        return mean is None
    return math.isclose(float((known / len(known)).sum()), mean, rel_tol=1e-6, abs_tol=1e-12)


def fault_of_checkpoint(rows: Sequence[Mapping[str, float]], trial: int, metrics: Table | None) -> str | None:
    """How the ``rows`` of a checkpoint without a stamp show that it is not that of ``trial``.

    Args:
        metrics: The folder's ``metrics.csv``, if it has one.
    """
    if rows and rows[0]["trial"] != trial:
        return f"belongs to trial {rows[0]['trial']}, and not {trial}"
    if metrics is None:
        return None
    places = {int(metrics["round"][place]): place for place in np.flatnonzero(metrics["trial"] == trial)}
    for row in rows:
        place = places.get(int(row["round"]))
        for name in ("decoded", "objective") if place is not None else ():
            if not np.isclose(row[name], metrics[name][place], rtol=1e-4, equal_nan=True):
                return f"disagrees with metrics.csv on {name} in round {row['round']}, so one is of another run"
    return None
