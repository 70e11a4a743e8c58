"""Reading the table of ``availability=trace``. Each row is a spell: a span of time in which one UE is available."""

import os
from pathlib import Path
from typing import NamedTuple

import numpy as np

from fedwireless.core.errors import ConfigError, DataError
from fedwireless.data.formats.delimited import read_csv_table
from fedwireless.data.formats.layout import Dialect
from fedwireless.data.formats.numbers import is_missing, parse
from fedwireless.data.formats.table import Table
from fedwireless.data.formats.text import InputFile
from fedwireless.data.labels import listing
from fedwireless.data.logs import times
from fedwireless.data.logs.columns import columns_named
from fedwireless.data.logs.files import refuse_json
from fedwireless.data.logs.identifiers import read_identifiers
from fedwireless.data.logs.keys import SpellKeys

_PREFIX = "availability."
_MOST_DIGITS = 7  # A longer number, such as an IMSI, is a UE's name and not its index.
_LATEST_START = 1e9  # Later times are probably counted from 1970.
_TIME_SUFFIX = "( time)?( (in )?(s|secs?|seconds))?"
_COLUMN_NAMES = {"ue": "ue( ?id)?", "start": f"start{_TIME_SUFFIX}", "end": f"end{_TIME_SUFFIX}"}
_COLUMN_KEYS = {"ue": "ue", "start": "start_column", "end": "end_column"}
_TABLE_TO_WRITE = (
    "Write a CSV file with the header ue,start,end and a row for each spell in which a UE is available, such as "
    "0,30,100 for UE 0 from 30 s to 100 s."
)


class SpellTable(NamedTuple):
    """The spells in a file. ``ues``, ``starts`` and ``ends`` have an entry for each spell.

    Attributes:
        ues: The UE of each spell, as an index into ``names``.
        starts: When each spell starts, in seconds from the trial's start.
        ends: When each spell ends, which may be infinite.
        names: The name or the number of each UE in the file, in order.
        numbers: Those numbers, or None if the file gives names.
        first_ue: The number in the file of the run's UE 0, if the user has given it.
        assumptions: A phrase for each thing that was assumed in reading the file.
        unused: The names of the file's other columns.
    """

    path: Path
    ues: np.ndarray
    starts: np.ndarray
    ends: np.ndarray
    names: list[str]
    numbers: np.ndarray | None
    first_ue: int | None
    assumptions: list[str]
    unused: list[str]

    def run_ues(self, num_ues: int) -> np.ndarray:
        """For each of ``names``, the index of that UE in a run with ``num_ues`` UEs, which may be too few."""
        if self.numbers is None or (self.first_ue is None and len(self.names) == num_ues):
            return np.arange(len(self.names))
        return self.numbers - (self.first_ue or 0)

    def fewest_ues(self) -> int:
        """The number of UEs in the smallest run that the table fits."""
        return int(self.run_ues(len(self.names)).max()) + 1

    def description(self, num_ues: int) -> str:
        """Tell the user what was read. Raise an error if the table does not fit a run with ``num_ues`` UEs."""
        self._check_fits(num_ues)
        run_ues = self.run_ues(num_ues)
        if self.numbers is None:
            numbering = f"{listing(self.names, 4)} as the UEs from 0, in that order (availability.ue)"
        elif self.first_ue is None and (run_ues != self.numbers).any():
            numbering = f"{listing(self.numbers.tolist(), 4)} as the UEs from 0, in that order (availability.first_ue)"
        else:
            numbering = f"the UEs as numbered from {self.first_ue or 0} (availability.first_ue)"

        size = f"{len(self.ues):,} spells of {len(self.names):,} UEs, to {self.ends.max():g} s"
        text = f"Availability {self.path.name}: {size}. It takes {'; '.join([*self.assumptions, numbering])}."
        if len(run_ues) < num_ues:
            missing = np.setdiff1d(np.arange(num_ues), run_ues).tolist()
            text += f" Never available, as they have no spell: UEs {listing(missing, 4)}."
        if self.unused:
            text += f" It ignores {listing(self.unused, 4)}, so every row counts as a spell."
        return text

    def _check_fits(self, num_ues: int) -> None:
        num_listed = len(self.names)
        if self.numbers is None and num_listed != num_ues:
            raise ConfigError(
                f"{self.path} names {num_listed:,} UEs ({listing(self.names, 4)}), and the run has {num_ues:,}. "
                "Set K to match, or number them from 0."
            )
        if self.run_ues(num_ues).max() >= num_ues:
            first = self.first_ue or 0
            if self.first_ue is None:
                fix = f"To take its {num_listed:,} UEs in order, the run needs exactly so many. Otherwise raise K"
            else:
                fix = "Raise K"
            raise ConfigError(
                f"{self.path} has UE {self.names[-1]}, and the run's UEs are {first} to {first + num_ues - 1}. {fix}, "
                "or give the number of the first UE in availability.first_ue."
            )


def read_spells(keys: SpellKeys) -> SpellTable:
    """Read the CSV file in ``keys.path``, which has a column each for the UE, the start and the end of a spell."""
    table = _read_table(keys)
    ue_column, start_column, end_column = used = _find_columns(table, keys)
    assumptions = [
        f"UEs by '{table.name(ue_column)}' (availability.ue)",
        f"spells from '{table.name(start_column)}' to '{table.name(end_column)}' "
        "(availability.start_column, availability.end_column)",
    ]
    if times.holds_dates(table, start_column):
        starts, ends = _seconds_from_dates(table, start_column, end_column, keys, assumptions)
    else:
        starts, ends = _seconds_from_numbers(table, start_column, end_column, keys, assumptions)
    if (ends < starts).any():
        row = int((ends < starts).argmax())
        raise table.error(row, end_column, f"the spell ends at {ends[row]:g} s, before it starts at {starts[row]:g} s.")

    names, ues = read_identifiers(table, ue_column, keys.exact_names, assumptions)
    is_absent = np.array([is_missing(name) for name in names])[ues]
    if is_absent.any():
        raise table.error(int(is_absent.argmax()), ue_column, "the UE is missing. Fill it in or remove the row.")
    numbers = _ue_numbers(table, names, keys.first_ue)
    unused = [table.name(column) for column in range(table.width) if column not in used]
    return SpellTable(table.path, ues, starts, ends, names, numbers, keys.first_ue, assumptions, unused)


def looks_like_spells(table: Table) -> bool:
    """Whether a table has the three columns of spells by their usual names, or just three with a start or an end."""
    has_ue, has_start, has_end = (bool(columns_named(table, pattern)) for pattern in _COLUMN_NAMES.values())
    return (has_ue and has_start and has_end) or (table.width == 3 and (has_start or has_end))


def _read_table(keys: SpellKeys) -> Table:
    if keys.path is None:
        raise ConfigError("availability=trace needs availability.path, a table with the columns ue, start and end.")
    file = InputFile(Path(os.path.expanduser(keys.path)), _PREFIX, keys.encoding, keys.max_gb)
    refuse_json(file, _TABLE_TO_WRITE)
    header_fix = "Start the file with the header ue,start,end."
    dialect = Dialect(keys.delimiter, keys.decimal, prefix=_PREFIX, header_fix=header_fix)
    given_names = [name for name in (keys.ue, keys.start_column, keys.end_column) if isinstance(name, str)]
    return read_csv_table(file, dialect, (*_COLUMN_NAMES, *given_names))


def _find_columns(table: Table, keys: SpellKeys) -> tuple[int, int, int]:
    """Find the columns of the UE, the start and the end: by the user's keys, or else by their usual names."""
    columns = {}
    for role, key in _COLUMN_KEYS.items():
        if getattr(keys, key) is not None:
            columns[role] = table.find(getattr(keys, key), _PREFIX + key)
        elif len(found := columns_named(table, _COLUMN_NAMES[role])) == 1:
            columns[role] = found[0]

    if lacking := [role for role in _COLUMN_KEYS if role not in columns]:
        has = f"its columns are {listing(table.names)}" if table.names else "it has no header"
        keys_to_set = " and ".join(_PREFIX + _COLUMN_KEYS[role] for role in lacking)
        message = (
            f"{table.path} needs one column called {', one called '.join(lacking)}, and {has}. "
            f"Set {keys_to_set}, by name or by position from 1."
        )
        if "start" in lacking and "end" in lacking:
            message += (
                " If a row has only one time, the file is a list of events or of samples, and not of spells. "
                + _TABLE_TO_WRITE
            )
        raise DataError(message)
    if len(set(columns.values())) < len(columns):
        raise ConfigError(
            "availability.ue, availability.start_column and availability.end_column must name different columns. "
            + _TABLE_TO_WRITE
        )
    return columns["ue"], columns["start"], columns["end"]


def _seconds_from_numbers(
    table: Table, start_column: int, end_column: int, keys: SpellKeys, assumptions: list[str]
) -> tuple[np.ndarray, np.ndarray]:
    """Read the starts and the ends from columns of numbers, as seconds from the trial's start."""
    hint = f"Write numbers in both columns of times, or dates in both. {_TABLE_TO_WRITE}"
    starts = table.numbers(start_column, hint)
    ends = table.numbers(end_column, hint, also=["infinite"])

    units = {times.unit_in_name(table, column) for column in (start_column, end_column)} - {None}
    if len(units) > 1:
        raise DataError(f"{table.path} has its starts and its ends in different units. Convert them to one.")
    unit = keys.time_unit or (units.pop() if units else None) or "s"
    assumptions.append(f"times in {unit} (availability.time_unit)")

    if keys.origin == "first":
        origin = starts.min()
    else:
        origin = parse(str(keys.origin or 0), ".")
        if origin is None or not np.isfinite(origin):
            raise ConfigError(
                f"availability.origin={keys.origin} does not fit {table.path}, whose times are numbers. Give such a "
                "number, or first."
            )
    assumptions.append(f"the time {origin:.15g} as the trial's start (availability.origin)")
    starts, ends = times.in_seconds(starts - origin, unit), times.in_seconds(ends - origin, unit)
    if keys.origin is None and starts.min() > _LATEST_START:
        fix = "Set availability.origin=first to count from the earliest, and check availability.time_unit."
        raise table.error(0, start_column, f"the times look as if they count since 1970. {fix}")
    return starts, ends


def _seconds_from_dates(
    table: Table, start_column: int, end_column: int, keys: SpellKeys, assumptions: list[str]
) -> tuple[np.ndarray, np.ndarray]:
    """Read the starts and the ends from columns of dates, as seconds from the trial's start."""
    fix = "Write a date such as 2024-03-01 14:30:05.25 in each start and end, or a number in each."
    dates = times.DateCells(table, [start_column, end_column], fix)
    stamps = times.read_timestamps(dates, keys.day_first, assumptions)
    if keys.time_unit:
        raise ConfigError(f"availability.time_unit has no meaning for {table.path}, whose times are dates. Remove it.")
    if times.lacks_date(stamps.min()):
        raise dates.error(stamps == stamps.min(), f"is a time of day, which does not tell the day. {fix}")

    if keys.origin in (None, "first"):
        origin = stamps.iloc[dates.codes[: len(table)]].min()
    else:
        origin = times.read_iso_date(str(keys.origin))
        if origin is None:
            raise ConfigError(
                f"availability.origin={keys.origin} does not fit {table.path}, whose times are dates. Give a date such "
                "as 2024-03-01T14:30:00, or first."
            )
    assumptions.append(f"{origin.tz_localize(None)} as the trial's start (availability.origin)")
    seconds = (stamps - origin).dt.total_seconds().to_numpy()[dates.codes]
    return seconds[: len(table)], seconds[len(table) :]


def _ue_numbers(table: Table, names: list[str], first_ue: int | None) -> np.ndarray | None:
    """Return ``names`` as numbers, or None if they are not the kind of numbers that count UEs."""
    if not all(name.isascii() and name.isdecimal() and len(name) <= _MOST_DIGITS for name in names):
        if first_ue is not None:
            raise ConfigError(
                f"availability.first_ue is for UEs with numbers of up to {_MOST_DIGITS} digits, and {table.path} has "
                f"the names {listing(names, 4)}. Remove it."
            )
        return None
    numbers = np.array(names, int)
    if numbers.min() < (first_ue or 0):
        raise ConfigError(f"{table.path} has UE {numbers.min()}, below availability.first_ue={first_ue}. Lower that.")
    return numbers
