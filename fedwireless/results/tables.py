"""The summary table and the paired differences."""

import csv
import io
import itertools
import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from fedwireless.core.storage import FORMAT_VERSION, write_text
from fedwireless.results.groups import Group
from fedwireless.results.result import as_csv_text
from fedwireless.results.statistics import mean_interval

Row = dict[str, Any]


def outcomes(group: Group, metric: str, target: float) -> dict[str, np.ndarray]:
    """Each trial's figures. A trial that never meets the target counts with its last round, a lower bound."""
    return {
        "final": group.values[metric][:, -1],
        "rounds_to_target": np.minimum(group.rounds_to(target, metric), group.rounds[-1]),
        "decoding_rate": group.values["decoding_rate"][:, -1],
        "fairness": group.values["fairness"][:, -1],
    }


def _interval(values: np.ndarray) -> tuple[float, ...]:
    known = values[np.isfinite(values)]
    return tuple(math.nan if part is None else part for part in mean_interval(known)) if known.size else (math.nan,) * 3


def summary_row(group: Group, metric: str, target: float) -> Row:
    """Means over the trials, each with the ends of its 95% interval."""
    needed = group.rounds_to(target, metric)
    row = {"trials": len(group.trials), "last_round": int(group.rounds[-1]), "metric": metric, "target": target}
    row |= {"never_reached": int(np.isinf(needed).sum()), "median_rounds_to_target": float(np.median(needed))}
    for name, values in outcomes(group, metric, target).items():
        row |= dict(zip((name, f"{name}_low", f"{name}_high"), _interval(values), strict=True))
    return row


def difference_rows(lines: Sequence[tuple[str, Group]], metric: str, target: float) -> list[Row]:
    """``first`` minus ``second`` for each pair of lines, over the trials that both have."""
    rows = []
    for (second_name, second), (first_name, first) in itertools.combinations(lines, 2):
        positions = {trial: position for position, trial in enumerate(second.trials)}
        pairs = [(position, positions[trial]) for position, trial in enumerate(first.trials) if trial in positions]
        is_unfinished = first.rounds[-1] != second.rounds[-1] and first.settings["rounds"] == second.settings["rounds"]
        if not pairs or is_unfinished:
            continue
        ours, theirs = np.transpose(pairs)
        row: Row = {"first": first_name, "second": second_name, "pairs": len(pairs), "metric": metric, "target": target}
        for side, group, trials in (("first", first, ours), ("second", second, theirs)):
            row[f"{side}_never_reached"] = int(np.isinf(group.rounds_to(target, metric)[trials]).sum())
        subtracted = outcomes(second, metric, target)
        for name, values in outcomes(first, metric, target).items():
            interval = _interval(values[ours] - subtracted[name][theirs])
            row |= dict(zip((name, f"{name}_low", f"{name}_high"), interval, strict=True))
        rows.append(row)
    return rows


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


def as_text(rows: Sequence[Row], keys: Sequence[str]) -> str:
    """Summary or difference rows as aligned columns, with intervals as ± half their width."""
    is_difference, metrics = "pairs" in rows[0], {row["metric"] for row in rows}
    sign, name = "+" * is_difference, "metric" if len(metrics) > 1 else rows[0]["metric"]

    def interval(row: Row, column: str, style: str) -> str:
        mean, half = row[column], row[f"{column}_high"] - row[column]
        return "-" if math.isnan(mean) else f"{mean:{sign}{style}}" + ("" if math.isnan(half) else f" ± {half:{style}}")

    table = []
    for row in rows:
        cells = {key: shown(row[key]) for key in keys}
        cells |= (
            {"difference": f"{row['first']} vs {row['second']}"} if is_difference else {"trials": str(row["trials"])}
        )
        cells |= {"metric": row["metric"]} if len(metrics) > 1 else {}
        cells[f"final {name}"] = interval(row, "final", ".4f" if row["metric"] == "accuracy" else ".4g")
        cells["target"] = f"{row['target']:g}"
        cells["rounds to it"] = ">" * bool(row.get("never_reached")) + interval(row, "rounds_to_target", ".1f")
        cells["never"] = ", ".join(str(row[column]) for column in row if column.endswith("never_reached"))
        table.append(
            cells | {"decoded": interval(row, "decoding_rate", ".3f"), "fairness": interval(row, "fairness", ".3f")}
        )
    widths = {column: max(len(column), *(len(cells[column]) for cells in table)) for column in table[0]}
    lines = [{column: column for column in widths}, *table]
    return "\n".join(
        "  ".join(cells[column].ljust(width) for column, width in widths.items()).rstrip() for cells in lines
    )


def shown(value: Any) -> str:
    """A setting as it is typed."""
    if isinstance(value, list):
        return f"[{','.join(map(shown, value))}]"
    if value is None or isinstance(value, bool):
        return "null" if value is None else str(value).lower()
    return f"{value:.10g}" if isinstance(value, float) else str(value)
