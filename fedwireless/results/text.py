"""The tables as they are printed, with what a reader needs to know of them."""

import math
from collections.abc import Sequence

from fedwireless.results.statistics import margin
from fedwireless.results.tables import Row, shown

_SIGNS = {"at_most": "<=", "at_least": ">="}


def as_text(rows: Sequence[Row], keys: Sequence[str]) -> str:
    """Summary or difference rows as aligned columns, with intervals as ± half their width."""
    is_difference, metrics = "pairs" in rows[0], {row["metric"] for row in rows}
    name = "metric" if len(metrics) > 1 else rows[0]["metric"]
    sign, shows_balance = "+" * is_difference, any(row.get("accuracy_note") for row in rows)
    table = []
    for row in rows:
        cells = {key: shown(row[key]) for key in keys}
        cells |= (
            {"difference": f"{row['first']} vs {row['second']}"} if is_difference else {"trials": str(row["trials"])}
        )
        cells |= {"metric": row["metric"]} if len(metrics) > 1 else {}
        final = _interval(row, "final", sign, _style(row)) + " !" * bool(row.get("accuracy_note"))
        cells[f"final {name}"] = "not comparable" if row.get("not_comparable") else final
        if shows_balance:
            cells["balanced"] = _interval(row, "balanced_accuracy", sign, ".4f")
        has_target = not math.isnan(row["target"])
        cells["target"] = shown(row["target"]) if has_target else "-"
        cells["rounds to it"] = _rounds(row, sign) if has_target else "-"
        never = ", ".join(str(row[column]) for column in row if column.endswith("never_reached"))
        cells["never"] = never if has_target else "-"
        cells["decoded"] = _interval(row, "decoding_rate", sign, ".3f")
        cells["fairness"] = _interval(row, "fairness", sign, ".3f")
        table.append(cells)
    widths = {column: max(len(column), *(len(cells[column]) for cells in table)) for column in table[0]}
    lines = [{column: column for column in widths}, *table]
    return "\n".join(
        "  ".join(cells[column].ljust(width) for column, width in widths.items()).rstrip() for cells in lines
    )


def _style(row: Row) -> str:
    if row["metric"].endswith("accuracy"):
        return ".4f"
    return ".6g" if abs(row["final"]) >= 100 else ".4g"


def _interval(row: Row, column: str, sign: str, style: str) -> str:
    mean, half = row[column], row[f"{column}_high"] - row[column]
    if math.isnan(mean):
        return "-"
    return f"{mean:{sign}{style}}" + (" (all)" if half == 0 else margin(half, style))


def _rounds(row: Row, sign: str) -> str:
    kind, error = row["rounds_to_target_kind"], margin(row["rounds_to_target_margin"], ".1f")
    if kind == "estimate":
        return _interval(row, "rounds_to_target", sign, ".1f")
    if kind == "between":
        return f"{row['rounds_to_target_at_least']:+.1f} to {row['rounds_to_target_at_most']:+.1f}{error}"
    return f"{_SIGNS[kind]}{row[f'rounds_to_target_{kind}']:{sign}.1f}{error}" if kind in _SIGNS else "unknown"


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
    is_coarse = any(row["rounds_to_target_kind"] == "at_most" for row in rows)
    if is_coarse or any(row["rounds_to_target_kind"] == "between" for row in differences):
        lines.append(
            "<= and 'to' are bounds, as evaluations are too far apart to tell more. Run with a lower eval_every, "
            "such as 1, or set a harder target."
        )
    if any(row["never_reached"] for row in rows):
        lines.append(
            "Where trials never meet the target, rounds to it are a bound (>=), and a difference is a bound or "
            "unknown. Run more rounds, or set an easier target."
        )
    if any(math.isnan(row["target"]) for row in rows):
        lines.append("There is no default target where no setting improves on its start.")
    elif any(math.isnan(row["target"]) and not row["not_comparable"] for row in differences):
        lines.append("Rounds are subtracted only where both sides have the same target. Set one to compare them.")
    if apart := dict.fromkeys(filter(None, (row["not_comparable"] for row in differences))):
        lines.append(f"Not comparable: the metric measures something else with another {'; '.join(apart)}.")
    if any(row["accuracy_note"] for row in rows):
        lines.append(
            "! marks an accuracy that is no better than predicting the commonest class, or hides a failed class. "
            "Compare on the metric balanced_accuracy."
        )
    return lines
