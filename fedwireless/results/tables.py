"""The rows of a comparison's two tables: ``summary.csv``, and the paired differences in ``differences.csv``."""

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
from fedwireless.results.groups import Group
from fedwireless.results.result import as_csv_text
from fedwireless.results.statistics import accuracy_fault, mean_interval, proportion_interval

Row = dict[str, Any]


def _finals(group: Group, metric: str) -> np.ndarray:
    """Each trial's last value of ``metric``, or NaN if the group lacks it."""
    return group.values[metric][:, -1] if metric in group.values else np.full(len(group.trials), np.nan)


def _interval_columns(name: str, values: np.ndarray) -> Row:
    """The mean of the finite ``values`` and the ends of its 95% interval, with NaN for what cannot be known."""
    known = values[np.isfinite(values)]
    parts = mean_interval(known) if known.size else (None, None, None)
    columns = (name, f"{name}_low", f"{name}_high")
    return {column: math.nan if part is None else part for column, part in zip(columns, parts, strict=True)}


def _to_target_columns(unit: str, bounds: crossings.Bounds) -> Row:
    """The rounds or a cost to the target: the observed mean, its bounds, which to quote, and the margin of that."""
    name = f"{crossings.UNITS[unit]}_to_target"
    quoted = _interval_columns("quoted", bounds.quoted)
    return _interval_columns(name, bounds.observed) | {
        f"{name}_kind": bounds.kind,
        f"{name}_at_least": float(bounds.least.mean()),
        f"{name}_at_most": float(bounds.most.mean()),
        f"{name}_margin": quoted["quoted_high"] - quoted["quoted"],
    }


def _shared_columns(
    final: np.ndarray, rounds: crossings.Bounds, decoding_rate: np.ndarray, fairness: np.ndarray
) -> Row:
    """The columns that both tables have."""
    row = _interval_columns("final", final) | _interval_columns("rounds_to_target", rounds.observed)
    row |= _interval_columns("decoding_rate", decoding_rate) | _interval_columns("fairness", fairness)
    return row | _to_target_columns("round", rounds)


def summary_row(group: Group, metric: str, target: float) -> Row:
    """One setting's row of the summary: means over the trials, each with the ends of its 95% interval."""
    rounds = crossings.crossing(group, metric, target)
    row = {"trials": len(group.trials), "last_round": int(group.rounds[-1]), "metric": metric, "target": target}
    row |= {"never_reached": int(np.isinf(rounds.most).sum()), "median_rounds_to_target": float(np.median(rounds.most))}
    row |= _shared_columns(_finals(group, metric), rounds, _finals(group, "decoding_rate"), _finals(group, "fairness"))
    row |= _test_set_columns(group, metric)
    for cost in COSTS:
        spent = crossings.crossing(group, metric, target, cost)
        row |= {f"median_{cost}_to_target": float(np.median(spent.most))} | _to_target_columns(cost, spent)
    return row


def _test_set_columns(group: Group, metric: str) -> Row:
    """The test set's size, the sampling error that it gives an accuracy, and whether that accuracy misleads."""
    low, high, fault = math.nan, math.nan, None
    if metric == "accuracy":
        accuracy = float(_finals(group, metric).mean())
        if accuracy >= 0:  # Not NaN.
            low, high = proportion_interval(accuracy, group.test_samples)
        fault = accuracy_fault(accuracy, float(_finals(group, "lowest_recall").mean()), group.class_counts)
    balanced = _finals(group, "balanced_accuracy")
    if not np.isfinite(balanced).all():  # A mean of only some trials would not match the other columns.
        balanced = np.array([])
    row = {"test_samples": group.test_samples, "final_test_low": low, "final_test_high": high}
    return row | _interval_columns("balanced_accuracy", balanced) | {"accuracy_note": fault or ""}


def difference_rows(
    lines: Sequence[tuple[str, Group]], metric: str, target_of: Callable[[Group], float], only_from_first: bool = False
) -> list[Row]:
    """A row for each two labelled groups in ``lines``: the later minus the earlier, over the trials that both have.

    Two groups get no row if they were to run equally long, and an interruption left them at different rounds.

    Args:
        only_from_first: Whether the earlier group is always the first of ``lines``.
    """
    pairs_of_lines = itertools.product(lines[:1], lines[1:]) if only_from_first else itertools.combinations(lines, 2)
    rows = []
    for (second_name, second), (first_name, first) in pairs_of_lines:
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
    """``first`` minus ``second``. Each of ``pairs`` has the positions of one trial in the two groups."""
    first_trials, second_trials = np.transpose(pairs)

    def final_difference(name: str) -> np.ndarray:
        return _finals(first, name)[first_trials] - _finals(second, name)[second_trials]

    final = final_difference(metric)
    differing = targets.differing_terms([targets.metric_terms(first, metric), targets.metric_terms(second, metric)])
    if differing:  # The metric measures something else in each group.
        final, target = np.full(len(pairs), np.nan), math.nan
    first_rounds = crossings.crossing(first, metric, target)
    second_rounds = crossings.crossing(second, metric, target)
    rounds = crossings.difference(first_rounds, first_trials, second_rounds, second_trials)
    row: Row = {"pairs": len(pairs), "metric": metric, "target": target}
    row["first_never_reached"] = int(np.isinf(first_rounds.most[first_trials]).sum())
    row["second_never_reached"] = int(np.isinf(second_rounds.most[second_trials]).sum())
    row |= _shared_columns(final, rounds, final_difference("decoding_rate"), final_difference("fairness"))
    row["not_comparable"] = ", ".join(differing)
    for cost in COSTS:
        first_spent = crossings.crossing(first, metric, target, cost)
        second_spent = crossings.crossing(second, metric, target, cost)
        row |= _to_target_columns(cost, crossings.difference(first_spent, first_trials, second_spent, second_trials))
    return row


def write_csv(path: Path, rows: Sequence[Mapping[str, Any]]) -> None:
    """Write ``rows`` at full precision, with NaN as an empty cell. Text that looks like a formula is escaped."""

    def cell(value: Any) -> Any:
        if isinstance(value, str):
            return as_csv_text(value)
        return "" if isinstance(value, float) and math.isnan(value) else value

    text = io.StringIO()
    writer = csv.writer(text)
    writer.writerow([*map(cell, rows[0]), "format_version"])
    writer.writerows([*map(cell, row.values()), FORMAT_VERSION] for row in rows)
    write_text(path, text.getvalue())


def format_setting(value: Any) -> str:
    """A setting's value as it is typed on the command line."""
    if isinstance(value, list):
        return f"[{','.join(map(format_setting, value))}]"
    if value is None:
        return "null"
    if isinstance(value, bool):
        return str(value).lower()
    return f"{value:.10g}" if isinstance(value, float) else str(value)
