"""Inferring which column tells a log's UEs apart, if no column has one of the usual names."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fedwireless.core.errors import DataError
from fedwireless.data.formats.table import Table
from fedwireless.data.labels import listing
from fedwireless.data.logs.columns import (
    OTHER_MEASUREMENTS,
    ColumnRoles,
    columns_named,
    holds_identifiers,
    looks_like_drive_test,
    looks_like_ues,
    values_or_codes,
)

LINK_PART_NAMES = (
    r".*\b(cell|pci|e?nb|gnb|bs|gateway|gw|ap|bssid|ssid|beam|antenna|ant|port|layer|stream|p?rbg?|(sub ?)?band|"
    r"(sub ?)?carrier|freq(uency)?|channel|[en]?r?arfcn|symbol|sym|harq|cc)(s|id|hex)?\b.*"
)
"""The names of columns that tell apart several values of one UE at one time, such as those of its beams or subbands."""

_RUN_NAMES = r".*\b(run|seed|trial|rep(etition|lication)?|experiment)\b.*"
_DEVICE_NAMES = (
    r"(?!.*\b(num|n|count|active|type|mode|model)\b).*\b(imsi|imei|supi|rnti|ue|user|dev(ice)?|client|terminal|phone|"
    r"vehicle|sensor|mote|sta(tion)?|(dev)?(eui|addr)|address|mac|serial|src|source|sender|tag)(id)?\b.*"
)
# It matches a long hexadecimal number, a MAC address or an IPv4 address.
_ADDRESS = re.compile(r"(?i)(0x)?(?=.*\d)[0-9a-f]{8,}|([0-9a-f]{2}[:-]){5,7}[0-9a-f]{2}|(\d+\.){3}\d+")


class _Candidate(NamedTuple):
    """A column that may name the UEs, with the evidence for it.

    Attributes:
        codes: Each row's index among the column's distinct values.
        names_devices: Whether the column is named after a device, or holds addresses.
        separates_rows: Whether its values tell apart the rows of one time, and each recurs at most times.
        takes_turns: Whether its value changes from row to row often, or among the rows of one time.
    """

    column: int
    codes: np.ndarray
    names_devices: bool
    separates_rows: bool
    takes_turns: bool

    @property
    def is_convincing(self) -> bool:
        return self.separates_rows or (self.names_devices and self.takes_turns)

    @property
    def rank(self) -> tuple[bool, int]:
        """A key that sorts columns of devices first, and then those with fewer distinct values."""
        return not self.names_devices, int(self.codes.max())


def infer_ue_column(
    table: Table, roles: ColumnRoles, rows: np.ndarray, refuses_doubt: bool, assumptions: list[str]
) -> int | None:
    """Find the column that names the UEs from the values in ``rows``. Return None if they are all of one UE.

    Two convincing columns that disagree raise an error. If ``refuses_doubt`` is true, so does a column that looks like
    UEs without being convincing.
    """
    link_parts = columns_named(table, LINK_PART_NAMES)
    excluded = {*link_parts, *columns_named(table, _RUN_NAMES), *columns_named(table, OTHER_MEASUREMENTS), roles.cell}
    times = np.arange(len(rows)) if roles.time is None else _as_codes(values_or_codes(table, roles.time)[rows])
    parts = [_as_codes(values_or_codes(table, column)[rows]) for column in link_parts if column in roles.others]
    candidates = []
    for column in roles.others:
        if column not in excluded and holds_identifiers(table, column):
            candidate = _assess_column(table, column, rows, times, parts)
            if candidate is not None:
                candidates.append(candidate)

    convincing = [candidate for candidate in candidates if candidate.is_convincing]
    convincing.sort(key=lambda candidate: candidate.rank)
    if convincing and not any(_are_rivals(other, convincing[0]) for other in convincing[1:]):
        return convincing[0].column

    plausible = [candidate for candidate in candidates if looks_like_ues(table, candidate.column)]
    mentioned = convincing or plausible or [candidate for candidate in candidates if candidate.takes_turns]
    names = listing([table.name(candidate.column) for candidate in mentioned])
    # A drive test is of one phone, unless its rows share their times or a plausible column takes turns.
    has_shared_times = 2 * (times.max() + 1) <= len(rows)
    has_turns = any(candidate.takes_turns for candidate in plausible)
    is_one_phone = looks_like_drive_test(table) and not has_shared_times and not has_turns
    if convincing or (plausible and refuses_doubt and not is_one_phone):
        raise DataError(
            f"{table.path} has no known column of UEs, but {names} may be one. Name it in channel.ue or, if all rows "
            "are of one UE, set channel.ue=none."
        )
    if names:
        assumptions.append(f"none of {names} as the UE (channel.ue)")
    return None


def _are_rivals(first: _Candidate, second: _Candidate) -> bool:
    """Whether two candidates rank equally, but group the rows differently."""
    return first.rank == second.rank and _count_combinations(first.codes, second.codes) > first.codes.max() + 1


def _assess_column(
    table: Table, column: int, rows: np.ndarray, times: np.ndarray, parts: Sequence[np.ndarray]
) -> _Candidate | None:
    """Weigh the evidence that a column names UEs. Return None if it has gaps, only one value, or too many values.

    Args:
        times: For each of ``rows``, the index of its time among the distinct times.
        parts: Such indices for each column of beams, subbands or the like.
    """
    values = values_or_codes(table, column)[rows]
    codes = _as_codes(values)
    num_values = int(codes.max()) + 1
    if np.isnan(values).any() or not 1 < num_values <= max(2, len(rows) / 1.5):
        return None

    # A pair is a time together with a value that occurs at that time.
    num_pairs = _count_combinations(times, codes)
    values_share_times = num_pairs >= 1.25 * (times.max() + 1)
    first_times = np.full(num_values, len(rows))
    last_times = np.zeros(num_values, int)
    np.minimum.at(first_times, codes, times)
    np.maximum.at(last_times, codes, times)
    values_persist = num_pairs >= 0.6 * (last_times - first_times + 1).sum()
    rows_are_distinct = max(num_pairs, _count_combinations(times, codes, *parts)) >= 0.99 * len(rows)
    separates_rows = values_share_times and values_persist and rows_are_distinct

    has_addresses = not table.is_numeric(column) and all(map(_ADDRESS.fullmatch, table.text(column)[0][:20]))
    names_devices = has_addresses or column in columns_named(table, _DEVICE_NAMES)

    num_changes = np.count_nonzero(np.diff(codes[np.argsort(times, kind="stable")]))
    takes_turns = values_share_times or (num_changes >= num_values and num_changes > 0.3 * len(rows))
    return _Candidate(column, codes, names_devices, bool(separates_rows), bool(takes_turns))


def _as_codes(values: np.ndarray) -> np.ndarray:
    """Replace each value by its index among the sorted distinct values, of which NaN may be one."""
    import pandas as pd

    return pd.factorize(values, sort=True, use_na_sentinel=False)[0]


def _count_combinations(*columns: np.ndarray) -> int:
    """Count the distinct rows of several columns of codes."""
    joint = columns[0]
    for codes in columns[1:]:
        joint = _as_codes(joint * (codes.max() + 1) + codes)
    return int(joint.max()) + 1
