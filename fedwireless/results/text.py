"""The tables as they are printed, with what a reader needs to know of them."""

import math
import textwrap
from collections.abc import Sequence

from fedwireless.devices.ledger import COSTS
from fedwireless.results.statistics import margin
from fedwireless.results.tables import Row, shown

Cells = dict[str, str]

_WIDTH, _GAP = 120, "  "
_SIGNS = {"at_most": "<=", "at_least": ">="}
_PREFIXES = {"T": 1e12, "G": 1e9, "M": 1e6, "k": 1e3}


def as_text(rows: Sequence[Row], keys: Sequence[str]) -> str:
    """Summary or difference rows as two tables: how the runs end, and what they spend to the target."""
    sign = "+" * ("pairs" in rows[0])
    names = [{key: shown(row[key]) for key in keys} for row in rows]
    if sign:
        for cells, row in zip(names, rows, strict=True):
            cells["difference"] = f"{row['first']} vs {row['second']}"
    return "\n\n".join([*blocks(names, _endings(rows, sign)), *blocks(names, _spending(rows, sign))])


def _endings(rows: Sequence[Row], sign: str) -> list[Cells]:
    is_mixed = len({row["metric"] for row in rows}) > 1
    shows_balance = any(row.get("accuracy_note") for row in rows)
    table = []
    for row in rows:
        cells = {"trials": str(row["trials"])} if "trials" in row else {}
        cells |= {"metric": row["metric"]} if is_mixed else {}
        final = _interval(row, "final", sign, _style(row)) + " !" * bool(row.get("accuracy_note"))
        name = "metric" if is_mixed else row["metric"]
        cells[f"final {name}"] = "not comparable" if row.get("not_comparable") else final
        if shows_balance:
            cells["balanced"] = _interval(row, "balanced_accuracy", sign, ".4f")
        cells["decoded"] = _interval(row, "decoding_rate", sign, ".3f")
        cells["fairness"] = _interval(row, "fairness", sign, ".3f")
        table.append(cells)
    return table


def _spending(rows: Sequence[Row], sign: str) -> list[Cells]:
    table = []
    for row in rows:
        never = ", ".join(str(row[column]) for column in row if column.endswith("never_reached"))
        cells = {"target": shown(row["target"]), "never": never}
        cells |= {f"{unit} to it": to_target(row, unit, sign) for unit in ("rounds", *COSTS)}
        table.append(dict.fromkeys(cells, "-") if math.isnan(row["target"]) else cells)
    return table


def blocks(names: Sequence[Cells], figures: Sequence[Cells]) -> list[str]:
    """Aligned columns. Those that do not fit in a terminal go to a further block, which repeats the ``names``."""
    table = [own | cells for own, cells in zip(names, figures, strict=True)]
    widths = {column: max(len(column), *(len(cells[column]) for cells in table)) for column in table[0]}
    first, *others = figures[0]
    parts = [[*names[0], first]]
    has_room = sum(widths[name] + len(_GAP) for name in names[0]) < _WIDTH * 2 / 3  # Else a break would not help.
    for column in others:
        if has_room and sum(widths[own] + len(_GAP) for own in parts[-1]) + widths[column] > _WIDTH:
            parts.append([*names[0]])
        parts[-1].append(column)
    lines = [{column: column for column in widths}, *table]
    return [
        "\n".join(_GAP.join(cells[column].ljust(widths[column]) for column in block).rstrip() for cells in lines)
        for block in parts
    ]


def _style(row: Row) -> str:
    if row["metric"].endswith("accuracy"):
        return ".4f"
    return ".6g" if abs(row["final"]) >= 100 else ".4g"


def _interval(row: Row, column: str, sign: str, style: str) -> str:
    mean, half = row[column], row[f"{column}_high"] - row[column]
    if math.isnan(mean):
        return "-"
    return f"{mean:{sign}{style}}" + (" (all)" if half == 0 else margin(half, style))


def to_target(row: Row, unit: str, sign: str = "") -> str:
    """The ``rounds``, ``seconds``, ``joules`` or ``bits`` to the target, as an estimate or as bounds."""
    column = f"{unit}_to_target"
    kind, half = row[f"{column}_kind"], row[f"{column}_margin"]

    def number(value: float) -> str:
        return f"{value:{sign}.1f}" if unit == "rounds" else short(value, sign)

    error = margin(half, ".1f") if unit == "rounds" else f" ± {short(half, digits=2)}" * (half > 0)
    if kind == "estimate":
        return number(row[column]) + (" (all)" if half == 0 else error)
    if kind == "between":
        return f"{number(row[f'{column}_at_least'])} to {number(row[f'{column}_at_most'])}{error}"
    return f"{_SIGNS[kind]}{number(row[f'{column}_{kind}'])}{error}" if kind in _SIGNS else "unknown"


def short(value: float, sign: str = "", digits: int = 3) -> str:
    """``value`` to a few ``digits``, such as 12.3M."""
    rounded = float(f"{value:.{digits}g}")
    prefix = next((prefix for prefix, size in _PREFIXES.items() if abs(rounded) >= size), "")
    return f"{rounded / _PREFIXES.get(prefix, 1):{sign}g}{prefix}"


def legend(rows: Sequence[Row], differences: Sequence[Row]) -> list[str]:
    """How to read the marks that these tables have."""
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
    if apart := dict.fromkeys(filter(None, (row["not_comparable"] for row in differences))):
        lines.append(f"Not comparable: the metric measures something else with another {'; '.join(apart)}.")
    if any(row["accuracy_note"] for row in rows):
        lines.append(
            "! marks an accuracy that is no better than predicting the commonest class, or hides a failed class. "
            "Compare on the metric balanced_accuracy."
        )
    return [textwrap.fill(line, _WIDTH) for line in lines]
