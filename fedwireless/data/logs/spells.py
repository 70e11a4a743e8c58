"""Reading the table of ``availability=trace``. Each row is a spell: a span of time in which one UE is available."""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from fedwireless.core.errors import ConfigError, DataError
from fedwireless.data.formats.delimited import read_csv_table
from fedwireless.data.formats.layout import Dialect
from fedwireless.data.formats.numbers import is_missing
from fedwireless.data.formats.table import Table
from fedwireless.data.formats.text import InputFile
from fedwireless.data.labels import listing
from fedwireless.data.logs.columns import columns_named
from fedwireless.data.logs.reports import read_identifiers

_PREFIX = "availability."
_MAX_GB = 4.0
_MOST_DIGITS = 7  # A longer number, such as an IMSI, is a UE's name and not its index.
_TIME_SUFFIX = "( time)?( (in )?(s|secs?|seconds))?"
_COLUMN_NAMES = {"ue": "ue( ?id)?", "start": f"start{_TIME_SUFFIX}", "end": f"end{_TIME_SUFFIX}"}


class SpellTable(NamedTuple):
    """The spells in a file. Each array has an entry for each spell.

    Attributes:
        ues: The UE of each spell, counted from 0.
        starts: When each spell starts, in seconds from the trial's start.
        ends: When each spell ends, which may be infinite.
        names: The name of each UE, or None if the file gives their numbers.
        unused: The names of the file's other columns.
    """

    path: Path
    ues: np.ndarray
    starts: np.ndarray
    ends: np.ndarray
    names: list[str] | None
    unused: list[str]

    def description(self, num_ues: int) -> str:
        """Tell the user what was read. Raise an error if the table does not fit a run with ``num_ues`` UEs."""
        num_listed = len(np.unique(self.ues))
        if self.names and num_listed != num_ues:
            raise ConfigError(
                f"{self.path} names {num_listed:,} UEs ({listing(self.names, 4)}), and the run has {num_ues:,}. "
                "Set K to match, or number them from 0."
            )
        if self.ues.max() >= num_ues:
            raise ConfigError(
                f"{self.path} has UE {self.ues.max()}, and the run's UEs are 0 to {num_ues - 1}. Raise K, or number "
                "them from 0."
            )
        size = f"{len(self.ues):,} spells of {num_listed:,} UEs"
        text = f"Availability {self.path.name}: {size}, to {self.ends.max():g} s."
        if self.names:
            text += f" They are numbered from 0 in the order {listing(self.names, 4)}."
        if num_listed < num_ues:
            missing = np.setdiff1d(np.arange(num_ues), self.ues).tolist()
            text += f" Never available, as they have no spell: UEs {listing(missing, 4)}."
        if self.unused:
            text += f" It ignores {listing(self.unused, 4)}."
        return text


def read_spells(
    path: str, encoding: str | None = None, delimiter: str | None = None, decimal: str | None = None
) -> SpellTable:
    """Read a CSV file with the columns ue, start and end. An argument that is None is detected."""
    dialect = Dialect(delimiter, decimal, prefix=_PREFIX, header_fix="Start the file with the header ue,start,end.")
    table = read_csv_table(InputFile(Path(path), _PREFIX, encoding, _MAX_GB), dialect, tuple(_COLUMN_NAMES))
    ue_column = _find_column(table, "ue")
    start_column = _find_column(table, "start")
    end_column = _find_column(table, "end")

    hint = "Write seconds from the trial's start."
    starts = table.numbers(start_column, hint)
    ends = table.numbers(end_column, hint, also=["infinite"])
    if (ends < starts).any():
        row = int((ends < starts).argmax())
        raise table.error(row, end_column, f"the spell ends at {ends[row]:g} s, before it starts at {starts[row]:g} s.")
    if starts.min() > 1e9:
        raise table.error(0, start_column, f"the times look like seconds since 1970. {hint}")

    names, ues = read_identifiers(table, ue_column)
    is_absent = np.array([is_missing(name) for name in names])[ues]
    if is_absent.any():
        raise table.error(int(is_absent.argmax()), ue_column, "the UE is missing. Fill it in or remove the row.")
    is_numbered = all(name.isascii() and name.isdecimal() and len(name) <= _MOST_DIGITS for name in names)
    if is_numbered:
        ues = np.array(names, int)[ues]
    used = (ue_column, start_column, end_column)
    unused = [table.name(column) for column in range(table.width) if column not in used]
    return SpellTable(table.path, ues, starts, ends, None if is_numbered else names, unused)


def _find_column(table: Table, name: str) -> int:
    found = columns_named(table, _COLUMN_NAMES[name])
    if len(found) != 1:
        has = f"its columns are {listing(table.names)}" if table.names else "it has no header"
        raise DataError(f"{table.path} needs one column called {name}, and {has}. Name them ue, start and end.")
    return found[0]
