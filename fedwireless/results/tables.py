"""The summary table and the paired differences."""

import csv
import io
import itertools
import math
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from fedwireless.core.storage import FORMAT_VERSION, write_text
from fedwireless.devices.ledger import COSTS
from fedwireless.results import crossings, targets
from fedwireless.results.classes import accuracy_fault
from fedwireless.results.groups import Group
from fedwireless.results.result import as_csv_text
from fedwireless.results.statistics import mean_interval, proportion_interval

Row = dict[str, Any]


def _finals(group: Group, metric: str) -> np.ndarray:
    return group.values[metric][:, -1] if metric in group.values else np.full(len(group.trials), np.nan)


def _interval(name: str, values: np.ndarray) -> Row:
    known = values[np.isfinite(values)]
    parts = mean_interval(known) if known.size else (None,) * 3
    columns = (name, f"{name}_low", f"{name}_high")
    return {column: math.nan if part is None else part for column, part in zip(columns, parts, strict=True)}


def _to_target(unit: str, bracket: crossings.Bracket) -> Row:
    """The mean as evaluated, its bounds, and which of them to quote."""
    name, stated = f"{crossings.UNITS[unit]}_to_target", _interval("stated", bracket.stated)
    return _interval(name, bracket.counted) | {
        f"{name}_kind": bracket.kind,
        f"{name}_at_least": float(bracket.least.mean()),
        f"{name}_at_most": float(bracket.most.mean()),
        f"{name}_margin": stated["stated_high"] - stated["stated"],
    }


def _figures(final: np.ndarray, rounds: crossings.Bracket, decoding_rate: np.ndarray, fairness: np.ndarray) -> Row:
    """The columns that both tables have."""
    row = _interval("final", final) | _interval("rounds_to_target", rounds.counted)
    row |= _interval("decoding_rate", decoding_rate) | _interval("fairness", fairness)
    return row | _to_target("round", rounds)


def summary_row(group: Group, metric: str, target: float) -> Row:
    """Means over the trials, each with the ends of its 95% interval."""
    rounds = crossings.crossing(group, metric, target)
    row = {"trials": len(group.trials), "last_round": int(group.rounds[-1]), "metric": metric, "target": target}
    row |= {"never_reached": int(np.isinf(rounds.most).sum()), "median_rounds_to_target": float(np.median(rounds.most))}
    row |= _figures(_finals(group, metric), rounds, _finals(group, "decoding_rate"), _finals(group, "fairness"))
    row |= _on_test_set(group, metric)
    for cost in COSTS:
        spent = crossings.crossing(group, metric, target, cost)
        row |= {f"median_{cost}_to_target": float(np.median(spent.most))} | _to_target(cost, spent)
    return row


def _on_test_set(group: Group, metric: str) -> Row:
    """The test set's size, the error that it gives an accuracy, and what that accuracy hides."""
    low, high, fault = math.nan, math.nan, None
    if metric == "accuracy":
        accuracy, lowest_recall = (float(_finals(group, name).mean()) for name in (metric, "lowest_recall"))
        low, high = proportion_interval(accuracy, group.test_samples) if accuracy >= 0 else (low, high)
        fault = accuracy_fault(accuracy, lowest_recall, group.class_counts)
    balanced = _finals(group, "balanced_accuracy")
    row = {"test_samples": group.test_samples, "final_test_low": low, "final_test_high": high}
    of_every_trial = balanced if np.isfinite(balanced).all() else balanced[:0]
    return row | _interval("balanced_accuracy", of_every_trial) | {"accuracy_note": fault or ""}


def difference_rows(lines: Sequence[tuple[str, Group]], metric: str, target_of: Callable[[Group], float]) -> list[Row]:
    """``first`` minus ``second`` for each pair of lines, over the trials that both have."""
    rows = []
    for (second_name, second), (first_name, first) in itertools.combinations(lines, 2):
        positions = {trial: position for position, trial in enumerate(second.trials)}
        pairs = [(position, positions[trial]) for position, trial in enumerate(first.trials) if trial in positions]
        is_uneven = first.rounds[-1] != second.rounds[-1] and first.settings["rounds"] == second.settings["rounds"]
        is_unfinished = is_uneven and not (first.is_finished and second.is_finished)
        if pairs and not is_unfinished:
            target = target_of(first) if target_of(first) == target_of(second) else math.nan
            names = {"first": first_name, "second": second_name}
            rows.append(names | _difference_row(first, second, pairs, metric, target))
    return rows


def _difference_row(first: Group, second: Group, pairs: list[tuple[int, int]], metric: str, target: float) -> Row:
    ours, theirs = np.transpose(pairs)
    apart = targets.differing([targets.meaning(first, metric), targets.meaning(second, metric)])
    final, decoding_rate, fairness = (
        _finals(first, name)[ours] - _finals(second, name)[theirs] for name in (metric, "decoding_rate", "fairness")
    )
    if apart:
        final, target = np.full(len(pairs), np.nan), math.nan
    own, other = (crossings.crossing(group, metric, target) for group in (first, second))
    row: Row = {"pairs": len(pairs), "metric": metric, "target": target}
    row["first_never_reached"] = int(np.isinf(own.most[ours]).sum())
    row["second_never_reached"] = int(np.isinf(other.most[theirs]).sum())
    row |= _figures(final, crossings.difference(own, ours, other, theirs), decoding_rate, fairness)
    row["not_comparable"] = ", ".join(apart)
    for cost in COSTS:
        own, other = (crossings.crossing(group, metric, target, cost) for group in (first, second))
        row |= _to_target(cost, crossings.difference(own, ours, other, theirs))
    return row


def write_csv(path: Path, rows: Sequence[Mapping[str, Any]]) -> None:
    """Rows at full precision. Text that a spreadsheet would run stays text."""

    def cell(value: Any) -> Any:
        if isinstance(value, str):
            return as_csv_text(value)
        return "" if isinstance(value, float) and math.isnan(value) else value

    text = io.StringIO()
    writer = csv.writer(text)
    writer.writerow([*map(cell, rows[0]), "format_version"])
    writer.writerows([*map(cell, row.values()), FORMAT_VERSION] for row in rows)
    write_text(path, text.getvalue())


def shown(value: Any) -> str:
    """A setting as it is typed."""
    if isinstance(value, list):
        return f"[{','.join(map(shown, value))}]"
    if value is None or isinstance(value, bool):
        return "null" if value is None else str(value).lower()
    return f"{value:.10g}" if isinstance(value, float) else str(value)
