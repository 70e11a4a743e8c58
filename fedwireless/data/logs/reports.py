"""Selecting the rows of a log that count as reports, and finding the UE and the time of each."""

import re
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from fedwireless.core.errors import ConfigError, DataError
from fedwireless.data.encoding import as_category
from fedwireless.data.formats.numbers import is_missing
from fedwireless.data.formats.table import Table
from fedwireless.data.labels import listing
from fedwireless.data.logs.columns import ColumnRoles, as_words, columns_named, rising_columns, values_or_codes
from fedwireless.data.logs.identifiers import read_identifiers, unique_with_inverse
from fedwireless.data.logs.keys import TraceKeys
from fedwireless.data.logs.times import Times, read_times, rows_where_time_falls, run_numbers
from fedwireless.data.logs.ues import LINK_PART_NAMES, infer_ue_column
from fedwireless.data.names import visible_name

_COUNT_NAMES = r".*\b(samples?|pkts?|packets?|reports?|measurements?|grant(s|ed)?)\b.*"
_QUALITY_NAMES = r".*\b(cqi|mcs|ri|rank|level|quality|bars|si?nr)\b.*"  # These are 0 where the SINR really is low.
_DIRECTIONS = {"ul": "uplink", "uplink": "uplink", "dl": "downlink", "downlink": "downlink"}


class Reports(NamedTuple):
    """The selected rows of one file. Each array has an entry for each of these rows.

    Attributes:
        times: The time of each row, or None if the file has no times.
        ues: The UE of each row, counted from 0. It is 0 throughout if the file has a column for each UE.
        values: The SINR in the file's unit, of shape (rows, columns of SINR).
        is_idle: Whether a row holds no measurement, and only shows that time has passed.
        names: The name of each UE.
    """

    times: Times | None
    ues: np.ndarray
    values: np.ndarray
    is_idle: np.ndarray
    names: list[str]


def select_reports(
    table: Table, roles: ColumnRoles, keys: TraceKeys, values: np.ndarray, is_linear: bool, assumptions: list[str]
) -> Reports:
    """Select the rows of one direction, cell and run, and find the UE and the time of each.

    Args:
        values: The SINR of all rows, of shape (rows, columns of SINR).
        is_linear: Whether ``values`` are linear, and not in dB.
        assumptions: A phrase is appended for each thing that is inferred.
    """
    is_kept, ue_codes, name_of_code = _rows_and_ues(table, roles, keys, assumptions)
    rows = np.flatnonzero(is_kept)
    times = None
    if roles.time is not None:
        origin, seconds = read_times(table, roles.time, keys, assumptions)
        rows = _select_run(table, roles.time, keys, rows, seconds[rows], ue_codes[rows], assumptions)
        times = Times(origin, seconds[rows])
    elif keys.round_seconds or keys.run or keys.clock == "shared":
        raise ConfigError(
            f"channel.round_seconds, run and clock need times, and {table.path} shows none. Set channel.time."
        )
    else:
        rising = [table.name(column) for column in rising_columns(table, roles.others)]
        if rising:
            assumptions.append(f"no time, though {listing(rising, 3)} only rises (channel.time)")

    present_codes, ues = unique_with_inverse(ue_codes[rows])
    if is_linear or keys.connected is not None:
        is_idle = np.zeros(len(rows), bool)
    else:
        is_idle = _find_idle_rows(table, roles, rows, values[rows, 0], assumptions)
    if len(roles.sinr) == 1:
        names = [name_of_code(code) for code in present_codes]
    else:
        names = [table.name(column) for column in roles.sinr]
    return Reports(times, ues, values[rows], is_idle, names)


def _rows_and_ues(
    table: Table, roles: ColumnRoles, keys: TraceKeys, assumptions: list[str]
) -> tuple[np.ndarray, np.ndarray, Callable[[int], str]]:
    """Select the rows of one direction and cell, and tell their UEs apart.

    Returns:
        A mask of the selected rows, a code for the UE of every row, and a function that gives the name for a code.
    """
    is_kept = _select_direction(table, keys, assumptions)
    if roles.cell is None:
        cell_names = [""]
        cell_codes = np.zeros(len(table), int)
    else:
        cell_names, cell_codes = read_identifiers(table, roles.cell, keys.exact_names, assumptions)
    if keys.cell_id is not None:
        wanted = as_category(str(keys.cell_id))
        if wanted not in cell_names and not keys.exact_names:
            wanted = next((name for name in cell_names if visible_name(name) == visible_name(wanted)), wanted)
        if wanted not in cell_names:
            has = "has no column of cells" if roles.cell is None else f"has the cells {listing(cell_names)}"
            raise ConfigError(f"channel.cell_id={keys.cell_id} does not fit {table.path}, which {has}.")
        is_kept &= cell_codes == cell_names.index(wanted)
        assumptions.append(f"cell {wanted} (channel.cell_id)")
    if keys.ue_per_cell and roles.cell is None:
        raise ConfigError(f"channel.ue_per_cell has no meaning for {table.path}, which has no column of cells.")

    ue_column = roles.ue
    if ue_column is None and keys.ue is None and len(roles.sinr) == 1 and is_kept.any():
        ue_column = infer_ue_column(table, roles, np.flatnonzero(is_kept), keys.sinr is None, assumptions)
    if ue_column is None:
        if keys.ue_per_cell:
            raise ConfigError(f"channel.ue_per_cell needs a column of UEs in {table.path}. Name it in channel.ue.")
        names = [table.path.name]
        codes = np.zeros(len(table), int)
        if len(roles.sinr) == 1:
            assumptions.append("all rows as one UE's (channel.ue)")
    else:
        names, codes = read_identifiers(table, ue_column, keys.exact_names, assumptions)
        heading = table.name(ue_column)
        is_absent = np.array([is_missing(name) for name in names])[codes] & is_kept
        if is_absent.any():
            raise table.error(int(is_absent.argmax()), ue_column, "the UE is missing. Fill it in or remove the row.")
        if ue_column in columns_named(table, r"imsi|c? ?rnti") and names[0] == "0" and not keys.keep_ue_0:
            num_unattached = np.sum(is_kept & (codes == 0))
            assumptions.append(f"without {num_unattached:,} rows of {heading} 0, not yet attached (channel.keep_ue_0)")
            is_kept &= codes > 0
        is_rnti = ue_column in columns_named(table, r"c? ?rnti")  # An RNTI is unique only within its cell.
        is_per_cell = is_rnti if keys.ue_per_cell is None else keys.ue_per_cell
        if is_per_cell and len(set(cell_codes[is_kept])) > 1:
            codes = cell_codes * len(names) + codes
            assumptions.append(f"UEs by cell and '{heading}' (channel.ue, channel.ue_per_cell)")
        else:
            assumptions.append(f"UEs by '{heading}' (channel.ue)")

    if not is_kept.any():
        raise DataError(f"{table.path} has no row left. It takes {'; '.join(assumptions)}. Check those keys.")
    return is_kept, codes, lambda code: names[code % len(names)]


def _select_direction(table: Table, keys: TraceKeys, assumptions: list[str]) -> np.ndarray:
    """Return a mask of the rows of one direction if a column holds only UL and DL, and else of all rows."""
    for column in range(table.width):
        if table.is_numeric(column):
            continue
        cells, codes = table.text(column)
        if {cell.lower() for cell in cells} <= _DIRECTIONS.keys():
            directions = np.array([_DIRECTIONS[cell.lower()] for cell in cells])
            preferred = "uplink" if "uplink" in directions else "downlink"
            wanted = _DIRECTIONS[keys.direction.lower()] if keys.direction else preferred
            is_kept = (directions == wanted)[codes]
            assumptions.append(f"the {is_kept.sum():,} {wanted} rows of {len(table):,} (channel.direction)")
            return is_kept
    if keys.direction:
        raise ConfigError(f"channel.direction has no meaning for {table.path}, which has no column of UL and DL.")
    return np.ones(len(table), bool)


def _select_run(
    table: Table,
    time_column: int,
    keys: TraceKeys,
    rows: np.ndarray,
    seconds: np.ndarray,
    ues: np.ndarray,
    assumptions: list[str],
) -> np.ndarray:
    """Keep those of ``rows`` that belong to ``channel.run``. A log of several runs is refused if that key is not set.

    ``seconds`` and ``ues`` have an entry for each of ``rows``.
    """
    runs = np.zeros(len(rows), int)
    falls = rows_where_time_falls(seconds, ues)
    if len(falls):
        if re.search("frame|slot|sfn|sub", as_words(table.name(time_column))):
            fix = "Name a column of times in channel.time."
            raise table.error(int(rows[falls.min()]), time_column, f"the counter falls, as if it wraps. {fix}")
        runs = run_numbers(seconds, ues)
    num_runs = runs.max() + 1
    if num_runs > 1 and keys.run is None and not _runs_are_link_parts(table, rows, runs):
        raise table.error(
            int(rows[(runs > 0).argmax()]),
            time_column,
            f"the time starts again, so the file holds {num_runs} runs. Take one with channel.run=1, or set "
            "channel.run=average. If the rows are of other UEs, name their column in channel.ue.",
        )
    if not isinstance(keys.run, int):
        if num_runs > 1:
            assumptions.append(f"the {num_runs} passes through the time together (channel.run)")
        elif len(falls):
            assumptions.append("rows that are not in order of time (channel.time, channel.ue)")
        return rows
    if keys.run > num_runs:
        raise ConfigError(f"channel.run={keys.run} is not in {table.path}, which holds {num_runs} run(s).")
    assumptions.append(f"run {keys.run} of {num_runs} (channel.run)")
    return rows[runs == keys.run - 1]


def _runs_are_link_parts(table: Table, rows: np.ndarray, runs: np.ndarray) -> bool:
    """Whether the time starts again only because the log lists one subband, beam or the like after another."""
    for column in columns_named(table, LINK_PART_NAMES):
        parts = values_or_codes(table, column)[rows]
        pairs = np.unique(np.column_stack([parts, runs]), axis=0)
        if len(pairs) == len(np.unique(parts)):  # Each part occurs in only one run.
            return True
    return False


def _find_idle_rows(
    table: Table, roles: ColumnRoles, rows: np.ndarray, sinr_db: np.ndarray, assumptions: list[str]
) -> np.ndarray:
    """Return a mask of those ``rows`` in which 0 dB stands for no measurement.

    The evidence is another column, such as a count of packets, that is 0 only in rows whose SINR is exactly 0.
    """
    is_zero = sinr_db == 0
    if not is_zero.any() or len(roles.sinr) != 1:
        return np.zeros(len(rows), bool)
    counts = columns_named(table, _COUNT_NAMES)
    qualities = columns_named(table, _QUALITY_NAMES)
    candidates = [column for column in roles.others if table.is_numeric(column) and column not in qualities]
    candidates.sort(key=lambda column: column not in counts)  # Those that are named as counts come first.
    for column in candidates:
        is_idle = table.columns[column][rows] == 0
        if not is_idle.any() or (is_idle & ~is_zero).any():
            continue
        num_idle = is_idle.sum()
        explains_most_zeros = 2 < num_idle < len(rows) and num_idle >= 0.9 * is_zero.sum()
        if column in counts or explains_most_zeros:
            evidence = f"with 0 there and in '{table.name(column)}'"
            assumptions.append(f"{num_idle:,} idle rows, {evidence}, as no report (channel.connected)")
            return is_idle
    return np.zeros(len(rows), bool)
