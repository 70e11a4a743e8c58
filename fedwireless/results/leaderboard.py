"""Ranks the policies of a scenario by what they spend to reach a target, as a table and as a figure."""

import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from fedwireless.results.crossings import UNITS, crossing
from fedwireless.results.groups import Group, pool
from fedwireless.results.result import Result
from fedwireless.results.statistics import margin, mean_interval
from fedwireless.results.tables import Row, summary_row, write_csv
from fedwireless.results.text import blocks, to_target

if TYPE_CHECKING:
    from matplotlib.axes import Axes

METRIC = "accuracy"
LEGEND = """\
Each figure is a mean over paired trials with its 95% interval, after the policy's rank.
~ marks a policy whose paired difference from the first is within its own 95% interval.
A policy that misses the target in any trial has no rank, and its figures are lower bounds (>=).
<= is an upper bound, where evaluations are too far apart to tell more: lower eval_every."""

_RANKED = ("round", "seconds", "joules")


class Board(NamedTuple):
    """One scenario: a row for each policy that ran, the fewest rounds first, and why the others have none."""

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
    for unit in _RANKED:
        for policy, (rank, is_close) in _ranks(groups, target, unit).items():
            rows[policy] |= {f"{UNITS[unit]}_rank": rank, f"{UNITS[unit]}_close_to_first": is_close}
    order = sorted(rows, key=lambda policy: (rows[policy]["never_reached"], rows[policy]["rounds_to_target"]))
    named = [{"scenario": scenario, "policy": policy} | rows[policy] for policy in order]
    return Board(scenario, target, named, skipped)


def _ranks(groups: Mapping[str, Group], target: float, unit: str) -> dict[str, tuple[float, bool]]:
    """Each policy's rank, and whether the trials fail to tell it from the first. A mean that is unknown has none."""
    spent = {policy: crossing(group, METRIC, target, unit).most for policy, group in groups.items()}
    means = {policy: own.mean() for policy, own in spent.items() if math.isfinite(own.mean())}
    ranks: dict[str, tuple[float, bool]] = dict.fromkeys(groups, (math.nan, False))
    for policy, mean in means.items():
        first = min(means, key=means.__getitem__)
        rank = 1 + sum(bool(other < mean) for other in means.values())
        least_lag = mean_interval(spent[policy] - spent[first]).low
        ranks[policy] = (rank, rank > 1 and (least_lag is None or least_lag <= 0))
    return ranks


def as_text(board: Board) -> str:
    """The ranking as it is printed."""
    lines = [f"{board.scenario}: to an {METRIC} of {board.target:g}"]
    if board.rows:
        lines[0] += f", in {board.rows[0]['trials']} trials of {max(row['last_round'] for row in board.rows)} rounds"
        lines += blocks([{"policy": row["policy"]} for row in board.rows], [_cells(row) for row in board.rows])
    return "\n".join([*lines, *(f"Skipped {policy}: {reason}" for policy, reason in board.skipped.items())])


def _cells(row: Row) -> dict[str, str]:
    cells = {"reached": f"{row['trials'] - row['never_reached']}/{row['trials']}"}
    for name in map(UNITS.__getitem__, _RANKED):
        rank = "" if math.isnan(row[f"{name}_rank"]) else f"{row[f'{name}_rank']}."
        cells[name] = f"{rank:>3}{'~' if row[f'{name}_close_to_first'] else ' '} {to_target(row, name)}"
    return cells | {f"final {METRIC}": f"{row['final']:.3f}{margin(row['final_high'] - row['final'], '.3f')}"}


def write(boards: Sequence[Board], folder: Path) -> None:
    """``leaderboard.csv``, in which a skipped policy has only its reason, and the figure."""
    from fedwireless.results import style

    rows = [row | {"skipped": ""} for board in boards for row in board.rows]
    blank = dict.fromkeys(rows[0] if rows else (), "")
    for board in boards:
        rows += [
            blank | {"scenario": board.scenario, "policy": own, "skipped": why} for own, why in board.skipped.items()
        ]
    write_csv(folder / "leaderboard.csv", rows)
    height = sum(0.55 + 0.12 * len(board.rows) for board in boards) + 0.4
    panels = len(boards) * len(_RANKED)
    with style.figure(folder / "leaderboard", panels, columns=len(_RANKED), size=(style.PAGE_INCHES, height)) as axes:
        for number, panel in enumerate(axes):
            board, column = boards[number // len(_RANKED)], number % len(_RANKED)
            name = UNITS[_RANKED[column]]
            _draw(panel, board.rows, name)
            labels = [style.literal(row["policy"]) * (column == 0) for row in board.rows]
            panel.set_yticks(range(len(labels)), labels)
            panel.set(title=f"{board.scenario}: {name} to {board.target:g}", ylim=(len(labels) - 0.4, -0.6))


def _draw(panel: "Axes", rows: Sequence[Row], name: str) -> None:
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
