"""Which rows of a log count, and whose they are."""

import re
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from fedwireless.core.errors import ConfigError, DataError
from fedwireless.data.encoding import as_category
from fedwireless.data.formats.numbers import is_missing
from fedwireless.data.formats.table import Table
from fedwireless.data.formats.text import ZERO_BYTE
from fedwireless.data.labels import listing
from fedwireless.data.logs.columns import Roles, codes_of, named, rising_columns, words
from fedwireless.data.logs.keys import TraceKeys
from fedwireless.data.logs.times import Times, run_numbers, times_in
from fedwireless.data.logs.ues import PARTS, column_of_ues

_COUNTS = r".*\b(samples?|pkts?|packets?|reports?|measurements?|grant(s|ed)?)\b.*"
_LEVELS = r".*\b(cqi|mcs|ri|rank|level|quality|bars|si?nr)\b.*"  # These are 0 where the SINR really is low.
_DIRECTIONS = {"ul": "uplink", "uplink": "uplink", "dl": "downlink", "downlink": "downlink"}


class Reports(NamedTuple):
    """The rows of one file that count.

    Attributes:
        ues: The UE of each, from 0.
        values: As stored, with a column for each UE that a row has.
        is_idle: Whether a row only marks the time.
        names: Those of the UEs.
    """

    times: Times | None
    ues: np.ndarray
    values: np.ndarray
    is_idle: np.ndarray
    names: list[str]


def reports_of(
    table: Table, roles: Roles, keys: TraceKeys, values: np.ndarray, is_linear: bool, taken: list[str]
) -> Reports:
    """It adds what it took to ``taken``."""
    is_kept, codes, name_of = _rows_and_ues(table, roles, keys, taken)
    rows, times = np.flatnonzero(is_kept), None
    if roles.time is not None:
        origin, seconds = times_in(table, roles.time, keys.day_first)
        rows = _of_one_run(table, roles, keys, rows, seconds[rows], codes[rows], taken)
        times = Times(origin, seconds[rows])
    elif keys.round_seconds or keys.run:
        raise ConfigError(f"channel.round_seconds and run need times, and {table.path} shows none. Set channel.time.")
    elif rising := [table.name(column) for column in rising_columns(table, roles.others)]:
        taken.append(f"no time, though {listing(rising, 3)} only rises (channel.time)")
    present, ues = _distinct(codes[rows])
    is_idle = np.zeros(len(rows), bool) if is_linear else _idle_rows(table, roles, rows, values[rows, 0], taken)
    names = list(map(name_of, present)) if len(roles.sinr) == 1 else list(map(table.name, roles.sinr))
    return Reports(times, ues, values[rows], is_idle, names)


def _of_one_run(
    table: Table,
    roles: Roles,
    keys: TraceKeys,
    rows: np.ndarray,
    seconds: np.ndarray,
    ues: np.ndarray,
    taken: list[str],
) -> np.ndarray:
    assert roles.time is not None
    is_in_order = (seconds[1:] >= seconds[:-1]).all()
    order = np.arange(0) if is_in_order else np.argsort(ues, kind="stable")
    falls = order[1:][(np.diff(seconds[order]) < 0) & (np.diff(ues[order]) == 0)]
    if len(falls) and re.search("frame|slot|sfn|sub", words(table.name(roles.time))):
        fix = "Name a column of times in channel.time."
        raise table.error(int(rows[falls.min()]), roles.time, f"the counter falls, as if it wraps. {fix}")
    runs = run_numbers(seconds, ues) if len(falls) else np.zeros(len(rows), int)
    if runs.any() and keys.run is None and not _are_parts(table, rows, runs):
        raise table.error(
            int(rows[(runs > 0).argmax()]),
            roles.time,
            f"the time starts again, so the file holds {runs.max() + 1} runs. Take one with channel.run=1, or set "
            "channel.run=average. If the rows are of other UEs, name their column in channel.ue.",
        )
    if not isinstance(keys.run, int):
        taken += ["rows that are not in order of time"] * bool(len(falls))
        return rows
    if keys.run > runs.max() + 1:
        raise ConfigError(f"channel.run={keys.run} is not in {table.path}, which holds {runs.max() + 1} run(s).")
    taken.append(f"run {keys.run} of {runs.max() + 1}")
    return rows[runs == keys.run - 1]


def _are_parts(table: Table, rows: np.ndarray, runs: np.ndarray) -> bool:
    """Whether the time starts again for each subband or the like."""
    for column in named(table, PARTS):
        parts = codes_of(table, column)[rows]
        if len(np.unique(np.column_stack([parts, runs]), axis=0)) == len(np.unique(parts)):
            return True
    return False


def _idle_rows(table: Table, roles: Roles, rows: np.ndarray, sinr_db: np.ndarray, taken: list[str]) -> np.ndarray:
    """Those with an SINR of exactly 0 while a count is 0, if that count is never 0 otherwise."""
    is_zero, counts = sinr_db == 0, named(table, _COUNTS)
    others = [own for own in roles.others if table.is_numeric(own) and own not in named(table, _LEVELS)]
    for column in sorted(others, key=lambda own: own not in counts) if is_zero.any() and len(roles.sinr) == 1 else ():
        is_idle = table.columns[column][rows] == 0
        if not is_idle.any() or (is_idle & ~is_zero).any():
            continue
        if column in counts or (is_idle.sum() > 2 and not is_idle.all() and is_idle.sum() >= 0.9 * is_zero.sum()):
            taken.append(f"{is_idle.sum():,} idle rows, with 0 there and in '{table.name(column)}', as no report")
            return is_idle
    return np.zeros(len(rows), bool)


def _rows_and_ues(
    table: Table, roles: Roles, keys: TraceKeys, taken: list[str]
) -> tuple[np.ndarray, np.ndarray, Callable[[int], str]]:
    """A mask of the rows that count, a code for each row's UE, and the name for a code."""
    is_kept = _of_one_direction(table, keys, taken)
    cells, cell_codes = ([""], np.zeros(len(table), int)) if roles.cell is None else identifiers(table, roles.cell)
    if keys.cell_id is not None:
        wanted = as_category(str(keys.cell_id))
        if wanted not in cells:
            has = "has no column of cells" if roles.cell is None else f"has the cells {listing(cells)}"
            raise ConfigError(f"channel.cell_id={keys.cell_id} does not fit {table.path}, which {has}.")
        is_kept &= cell_codes == cells.index(wanted)
        taken.append(f"cell {wanted}")

    if roles.ue is None and keys.ue is None and len(roles.sinr) == 1 and is_kept.any():
        roles = roles._replace(ue=column_of_ues(table, roles, np.flatnonzero(is_kept), keys.sinr is None, taken))
    names, codes = [table.path.name], np.zeros(len(table), int)
    if roles.ue is not None:
        names, codes = identifiers(table, roles.ue)
        is_absent = np.array([is_missing(name) for name in names])[codes] & is_kept
        if is_absent.any():
            raise table.error(int(is_absent.argmax()), roles.ue, "the UE is missing. Fill it in or remove the row.")
        if roles.ue in named(table, r"imsi|c? ?rnti") and names[0] == "0":
            taken.append(
                f"without {np.sum(is_kept & (codes == 0)):,} rows of {table.name(roles.ue)} 0, not yet attached"
            )
            is_kept &= codes > 0
        whose = f"UEs by '{table.name(roles.ue)}'"
        if roles.ue in named(table, r"c? ?rnti") and len(set(cell_codes[is_kept])) > 1:
            codes, whose = cell_codes * len(names) + codes, f"UEs by cell and '{table.name(roles.ue)}'"
        taken.append(whose)
    elif len(roles.sinr) == 1:
        taken.append("all rows as one UE's")
    if not is_kept.any():
        raise DataError(f"{table.path} has no row left ({', '.join(taken)}). Check channel.direction and cell_id.")
    return is_kept, codes, lambda code: names[code % len(names)]


def _distinct(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """As ``np.unique`` with its inverse, in linear time."""
    import pandas as pd

    codes, distinct = pd.factorize(values, sort=True)
    return distinct, codes


def _of_one_direction(table: Table, keys: TraceKeys, taken: list[str]) -> np.ndarray:
    for column in range(table.width):
        if table.is_numeric(column):
            continue
        cells, codes = table.text(column)
        if {cell.lower() for cell in cells} <= _DIRECTIONS.keys():
            directions = np.array([_DIRECTIONS[cell.lower()] for cell in cells])
            wanted = _DIRECTIONS[keys.direction.lower()] if keys.direction else max(directions)
            is_kept = (directions == wanted)[codes]
            taken.append(f"the {is_kept.sum():,} {wanted} rows of {len(table):,}")
            return is_kept
    if keys.direction:
        raise ConfigError(f"channel.direction has no meaning for {table.path}, which has no column of UL and DL.")
    return np.ones(len(table), bool)


def identifiers(table: Table, column: int) -> tuple[list[str], np.ndarray]:
    """The distinct ones in numeric order, so ue2 before ue10, and each row's index among them."""
    if table.is_numeric(column) and (np.abs(table.columns[column]) < 2**53).all():
        values, codes = _distinct(table.columns[column])
        return [as_category(str(value)) for value in values], codes

    padded, codes = table.text(column)
    cells = [cell.rstrip(ZERO_BYTE) for cell in padded]
    names = sorted(set(map(as_category, cells)), key=natural_order)
    numbers = {name: number for number, name in enumerate(names)}
    return names, np.array([numbers[as_category(cell)] for cell in cells])[codes]


def natural_order(name: str) -> tuple[list[tuple[int, str]], str]:
    """A key by which ue2 comes before ue10."""
    return [(int(part), "") if part.isdecimal() else (-1, part) for part in re.split(r"(\d{1,100})", name)], name
