"""A comparison's tables as they are printed, and the legend that explains their marks."""

import math
import textwrap
from collections.abc import Sequence

from fedwireless.devices.ledger import COSTS
from fedwireless.results.statistics import format_margin
from fedwireless.results.tables import Row, format_setting

Cells = dict[str, str]
"""One printed row: the text under each heading."""

_WIDTH, _GAP = 120, "  "
_SIGNS = {"at_most": "<=", "at_least": ">="}
_PREFIXES = {"T": 1e12, "G": 1e9, "M": 1e6, "k": 1e3}


def format_rows(rows: Sequence[Row], keys: Sequence[str]) -> str:
    """Summary or difference rows as two tables: how the runs end, and what they spend to reach the target."""
    are_differences = "pairs" in rows[0]
    names = [{key: format_setting(row[key]) for key in keys} for row in rows]
    if are_differences:
        for cells, row in zip(names, rows, strict=True):
            cells["difference"] = f"{row['first']} vs {row['second']}"
    sign = "+" if are_differences else ""  # The sign option of a format: + shows it for positive numbers too.
    finals = aligned_blocks(names, _final_cells(rows, sign))
    to_target = aligned_blocks(names, _to_target_cells(rows, sign))
    return "\n\n".join([*finals, *to_target])


def _final_cells(rows: Sequence[Row], sign: str) -> list[Cells]:
    """The table of how the runs end: the final metric, the decoding rate and the fairness."""
    has_several_metrics = len({row["metric"] for row in rows}) > 1
    shows_balanced_accuracy = any(row.get("accuracy_note") for row in rows)
    table = []
    for row in rows:
        cells = {}
        if "trials" in row:
            cells["trials"] = str(row["trials"])
        if has_several_metrics:
            cells["metric"] = row["metric"]
        final = _format_interval(row, "final", sign, _format_of_final(row))
        if row.get("accuracy_note"):
            final += " !"
        name = "metric" if has_several_metrics else row["metric"]
        cells[f"final {name}"] = "not comparable" if row.get("not_comparable") else final
        if shows_balanced_accuracy:
            cells["balanced"] = _format_interval(row, "balanced_accuracy", sign, ".4f")
        cells["decoded"] = _format_interval(row, "decoding_rate", sign, ".3f")
        cells["fairness"] = _format_interval(row, "fairness", sign, ".3f")
        table.append(cells)
    return table


def _to_target_cells(rows: Sequence[Row], sign: str) -> list[Cells]:
    """The table of the target, the trials that never reach it, and the rounds and costs to it."""
    table = []
    for row in rows:
        never = ", ".join(str(row[column]) for column in row if column.endswith("never_reached"))
        cells = {"target": format_setting(row["target"]), "never": never}
        cells |= {f"{unit} to it": format_to_target(row, unit, sign) for unit in ("rounds", *COSTS)}
        table.append(dict.fromkeys(cells, "-") if math.isnan(row["target"]) else cells)
    return table


def aligned_blocks(names: Sequence[Cells], values: Sequence[Cells]) -> list[str]:
    """A table in aligned columns. Each row has its ``names`` and then its ``values``.

    Columns that do not fit in a terminal go to a further block, which repeats the ``names``.
    """
    table = [name_cells | value_cells for name_cells, value_cells in zip(names, values, strict=True)]
    widths = {column: max(len(column), *(len(cells[column]) for cells in table)) for column in table[0]}

    def width_of(columns: Sequence[str]) -> int:
        return sum(widths[column] + len(_GAP) for column in columns)

    name_columns = list(names[0])
    first_column, *other_columns = values[0]
    blocks = [[*name_columns, first_column]]
    can_break = width_of(name_columns) < _WIDTH * 2 / 3  # With wider names, a further block would not help.
    for column in other_columns:
        if can_break and width_of(blocks[-1]) + widths[column] > _WIDTH:
            blocks.append([*name_columns])
        blocks[-1].append(column)

    def line(cells: Cells, columns: Sequence[str]) -> str:
        return _GAP.join(cells[column].ljust(widths[column]) for column in columns).rstrip()

    headings = {column: column for column in widths}
    return ["\n".join(line(cells, columns) for cells in (headings, *table)) for columns in blocks]


def _format_of_final(row: Row) -> str:
    if row["metric"].endswith("accuracy"):
        return ".4f"
    return ".6g" if abs(row["final"]) >= 100 else ".4g"


def _format_interval(row: Row, column: str, sign: str, number_format: str) -> str:
    """A mean with its margin, or with "(all)" if every trial gave that value."""
    mean = row[column]
    if math.isnan(mean):
        return "-"
    half_width = row[f"{column}_high"] - mean
    margin = " (all)" if half_width == 0 else format_margin(half_width, number_format)
    return f"{mean:{sign}{number_format}}{margin}"


def format_to_target(row: Row, unit: str, sign: str = "") -> str:
    """The ``rounds``, ``seconds``, ``joules`` or ``bits`` to the target, as an estimate or as bounds."""
    column = f"{unit}_to_target"
    kind, half_width = row[f"{column}_kind"], row[f"{column}_margin"]

    def number(value: float) -> str:
        return f"{value:{sign}.1f}" if unit == "rounds" else with_si_prefix(value, sign)

    if unit == "rounds":
        margin = format_margin(half_width, ".1f")
    else:
        margin = f" ± {with_si_prefix(half_width, digits=2)}" if half_width > 0 else ""
    if kind == "estimate":
        return number(row[column]) + (" (all)" if half_width == 0 else margin)
    if kind == "between":
        return f"{number(row[f'{column}_at_least'])} to {number(row[f'{column}_at_most'])}{margin}"
    if kind in _SIGNS:
        return f"{_SIGNS[kind]}{number(row[f'{column}_{kind}'])}{margin}"
    return "unknown"


def with_si_prefix(value: float, sign: str = "", digits: int = 3) -> str:
    """``value`` to a few significant ``digits``, such as 12.3M."""
    rounded = float(f"{value:.{digits}g}")
    for prefix, size in _PREFIXES.items():
        if abs(rounded) >= size:
            return f"{rounded / size:{sign}g}{prefix}"
    return f"{rounded:{sign}g}"


def legend(rows: Sequence[Row], differences: Sequence[Row]) -> list[str]:
    """The paragraphs that explain the marks in these tables, such as ±, >= and !."""
    lines = ["± is a 95% interval over trials, and (all) means that every trial gave that value."]
    tested = [row for row in rows if not math.isnan(row["final_test_low"])]
    for size in sorted({row["test_samples"] for row in tested}):
        best = max((row for row in tested if row["test_samples"] == size), key=lambda row: row["final"])
        lines.append(
            f"Neither covers the test set's own error: an accuracy of {best['final']:.4f} on {size:,} samples "
            f"may be {best['final_test_low']:.4f} to {best['final_test_high']:.4f} on new data (95%)."
        )
    kinds = [f"{unit}_to_target_kind" for unit in ("rounds", *COSTS)]
    is_coarse = any(row[kind] == "at_most" for row in rows for kind in kinds)
    if is_coarse or any(row[kind] == "between" for row in differences for kind in kinds):
        lines.append(
            "<= and 'to' are bounds, as evaluations are too far apart to tell more. Run with a lower eval_every, "
            "such as 1, or set a harder target."
        )
    if any(row["never_reached"] for row in rows):
        lines.append(
            "Where trials never meet the target, rounds and costs are bounds (>=), and a difference is a bound or "
            "unknown. Run more rounds, or set an easier target."
        )
    if any(math.isnan(row["target"]) for row in rows):
        lines.append("There is no default target where no setting improves on its start.")
    elif any(math.isnan(row["target"]) and not row["not_comparable"] for row in differences):
        lines.append("Rounds and costs are subtracted only where both sides have the same target. Set one for all.")
    differing = dict.fromkeys(row["not_comparable"] for row in differences if row["not_comparable"])
    if differing:
        lines.append(f"Not comparable: the metric measures something else with another {'; '.join(differing)}.")
    if any(row["accuracy_note"] for row in rows):
        lines.append(
            "! marks an accuracy that is no better than predicting the commonest class, or hides a failed class. "
            "Compare on the metric balanced_accuracy."
        )
    return [textwrap.fill(line, _WIDTH) for line in lines]
