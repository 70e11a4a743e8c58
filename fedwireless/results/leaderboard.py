"""Ranks the policies of a scenario by what they spend to reach a target, as a table and as a figure."""

import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from fedwireless.results.crossings import UNITS, crossing
from fedwireless.results.groups import Group, pool
from fedwireless.results.result import Result
from fedwireless.results.statistics import format_margin, mean_interval
from fedwireless.results.tables import Row, summary_row, write_csv
from fedwireless.results.text import aligned_blocks, format_to_target

if TYPE_CHECKING:
    from matplotlib.axes import Axes

METRIC = "accuracy"
LEGEND = """\
Each figure is a mean over paired trials with its 95% interval, after the policy's rank.
~ marks a policy whose paired difference from the first is within its own 95% interval.
A policy that misses the target in any trial has no rank, and its figures are lower bounds (>=).
<= is an upper bound, where evaluations are too far apart to tell more: lower eval_every."""

_RANKED_UNITS = ("round", "seconds", "joules")


class Board(NamedTuple):
    """The ranking of one scenario.

    Attributes:
        target: The accuracy to reach.
        rows: One for each policy that ran, the fewest rounds first.
        skipped: Why each other policy has no row.
    """

    scenario: str
    target: float
    rows: list[Row]
    skipped: dict[str, str]


def board(scenario: str, results: Mapping[str, Result], target: float, skipped: Mapping[str, str]) -> Board:
    """Rank ``results``, which are runs of the same trials under different policies."""
    groups, skipped = {}, dict(skipped)
    for policy, result in results.items():
        if result.status == "diverged":
            skipped[policy] = "It diverged."
        else:
            (groups[policy],) = pool([result], [])
    rows = {policy: summary_row(group, METRIC, target) for policy, group in groups.items()}
    for unit in _RANKED_UNITS:
        for policy, (rank, is_close) in _ranks(groups, target, unit).items():
            rows[policy] |= {f"{UNITS[unit]}_rank": rank, f"{UNITS[unit]}_close_to_first": is_close}
    order = sorted(rows, key=lambda policy: (rows[policy]["never_reached"], rows[policy]["rounds_to_target"]))
    named = [{"scenario": scenario, "policy": policy} | rows[policy] for policy in order]
    return Board(scenario, target, named, skipped)


def _ranks(groups: Mapping[str, Group], target: float, unit: str) -> dict[str, tuple[float, bool]]:
    """Each policy's rank in ``unit``, and whether it is too close to the first for these trials to tell them apart.

    A policy whose mean is unknown, such as one that misses the target in a trial, has the rank NaN.
    """
    spent = {policy: crossing(group, METRIC, target, unit).most for policy, group in groups.items()}
    means = {policy: values.mean() for policy, values in spent.items() if math.isfinite(values.mean())}
    ranks: dict[str, tuple[float, bool]] = dict.fromkeys(groups, (math.nan, False))
    for policy, mean in means.items():
        first = min(means, key=lambda name: means[name])
        rank = 1 + sum(bool(other < mean) for other in means.values())
        least_lag = mean_interval(spent[policy] - spent[first]).low
        ranks[policy] = (rank, rank > 1 and (least_lag is None or least_lag <= 0))
    return ranks


def as_text(board: Board) -> str:
    """The ranking as it is printed."""
    lines = [f"{board.scenario}: to an {METRIC} of {board.target:g}"]
    if board.rows:
        lines[0] += f", in {board.rows[0]['trials']} trials of {max(row['last_round'] for row in board.rows)} rounds"
        lines += aligned_blocks([{"policy": row["policy"]} for row in board.rows], [_cells(row) for row in board.rows])
    return "\n".join([*lines, *(f"Skipped {policy}: {reason}" for policy, reason in board.skipped.items())])


def _cells(row: Row) -> dict[str, str]:
    cells = {"reached": f"{row['trials'] - row['never_reached']}/{row['trials']}"}
    for unit in _RANKED_UNITS:
        name = UNITS[unit]
        rank = "" if math.isnan(row[f"{name}_rank"]) else f"{row[f'{name}_rank']}."
        mark = "~" if row[f"{name}_close_to_first"] else " "
        cells[name] = f"{rank:>3}{mark} {format_to_target(row, name)}"
    margin = format_margin(row["final_high"] - row["final"], ".3f")
    cells[f"final {METRIC}"] = f"{row['final']:.3f}{margin}"
    return cells


def write(boards: Sequence[Board], folder: Path) -> None:
    """Write ``leaderboard.csv``, in which a skipped policy has only its reason, and draw the figure."""
    rows = [row | {"skipped": ""} for board in boards for row in board.rows]
    blank = dict.fromkeys(rows[0], "") if rows else {}
    for board in boards:
        for policy, reason in board.skipped.items():
            rows.append(blank | {"scenario": board.scenario, "policy": policy, "skipped": reason})
    write_csv(folder / "leaderboard.csv", rows)
    _draw_figure(boards, folder / "leaderboard")


def _draw_figure(boards: Sequence[Board], stem: Path) -> None:
    """Draw a row of panels for each scenario, with a panel for each unit."""
    from fedwireless.results import style

    columns = len(_RANKED_UNITS)
    height = sum(0.55 + 0.12 * len(board.rows) for board in boards) + 0.4
    with style.figure(stem, len(boards) * columns, columns=columns, size=(style.PAGE_INCHES, height)) as axes:
        for number, panel in enumerate(axes):
            board, column = boards[number // columns], number % columns
            name = UNITS[_RANKED_UNITS[column]]
            _draw_panel(panel, board.rows, name)
            labels = [style.literal(row["policy"]) if column == 0 else "" for row in board.rows]
            panel.set_yticks(range(len(labels)), labels)
            panel.set(title=f"{board.scenario}: {name} to {board.target:g}", ylim=(len(labels) - 0.4, -0.6))


def _draw_panel(panel: "Axes", rows: Sequence[Row], name: str) -> None:
    """Draw each policy's ``rounds``, ``seconds`` or ``joules`` to the target as a point with an error bar."""
    from matplotlib.ticker import LogLocator, NullFormatter

    means = [row[f"{name}_to_target"] for row in rows]
    for position, row in enumerate(rows):
        if row["never_reached"]:
            look = {"fmt": ">", "color": "#D55E00", "mfc": "white", "label": "At least: some trials miss the target"}
        else:
            look = {"fmt": "o", "color": "#0072B2", "label": "Mean and 95% interval"}
        half_width = row[f"{name}_to_target_high"] - means[position]
        panel.errorbar(means[position], position, xerr=half_width, **look)  # type: ignore[arg-type]
    if means and 0 < 10 * min(means) < max(means):
        panel.set(xscale="log", xlim=(min(means) / 2, max(means) * 2))
        panel.xaxis.set_major_locator(LogLocator(subs=(1, 3)))
        panel.xaxis.set_major_formatter("{x:g}")
        panel.xaxis.set_minor_formatter(NullFormatter())
    else:
        panel.set_xlim(left=0)
