"""A table of the spells in which UEs are available."""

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
from fedwireless.data.logs.columns import named
from fedwireless.data.logs.reports import identifiers

_PREFIX, _MAX_GB = "availability.", 4.0
_SECONDS = "( time)?( (in )?(s|secs?|seconds))?"
_COLUMNS = {"ue": "ue( ?id)?", "start": f"start{_SECONDS}", "end": f"end{_SECONDS}"}


class SpellTable(NamedTuple):
    """A row for each spell.

    Attributes:
        names: The UEs as the file calls them, if it does not number them. They are then numbered in this order.
        unused: The names of any other columns.
    """

    path: Path
    ues: np.ndarray
    starts: np.ndarray
    ends: np.ndarray
    names: list[str] | None
    unused: list[str]

    def description(self, num_ues: int) -> str:
        """What was read, or an error if it does not fit ``num_ues``."""
        count = len(np.unique(self.ues))
        if self.names and count != num_ues:
            raise ConfigError(
                f"{self.path} names {count:,} UEs ({listing(self.names, 4)}), and the run has {num_ues:,}. Set K to "
                "match, or number them from 0."
            )
        if self.ues.max() >= num_ues:
            raise ConfigError(
                f"{self.path} has UE {self.ues.max()}, and the run's UEs are 0 to {num_ues - 1}. Raise K, or number "
                "them from 0."
            )
        text = f"Availability {self.path.name}: {len(self.ues):,} spells of {count:,} UEs, to {self.ends.max():g} s."
        if self.names:
            text += f" They are numbered from 0 in the order {listing(self.names, 4)}."
        if count < num_ues:
            missing = np.setdiff1d(np.arange(num_ues), self.ues).tolist()
            text += f" Never available, as they have no spell: UEs {listing(missing, 4)}."
        return text + (f" It ignores {listing(self.unused, 4)}." if self.unused else "")


def read_spells(
    path: str, encoding: str | None = None, delimiter: str | None = None, decimal: str | None = None
) -> SpellTable:
    dialect = Dialect(delimiter, decimal, prefix=_PREFIX, header_fix="Start the file with the header ue,start,end.")
    table = read_csv_table(InputFile(Path(path), _PREFIX, encoding, _MAX_GB), dialect, tuple(_COLUMNS))
    ue, start, end = columns = [_column(table, name) for name in _COLUMNS]
    hint = "Write seconds from the trial's start."
    starts, ends = table.numbers(start, hint), table.numbers(end, hint, also=["infinite"])
    if (ends < starts).any():
        row = int((ends < starts).argmax())
        raise table.error(row, end, f"the spell ends at {ends[row]:g} s, before it starts at {starts[row]:g} s.")
    if starts.min() > 1e9:
        raise table.error(0, start, f"the times look like seconds since 1970. {hint}")
    names, ues = identifiers(table, ue)
    if (is_nameless := np.array([is_missing(name) for name in names])[ues]).any():
        raise table.error(int(is_nameless.argmax()), ue, "the UE is missing. Fill it in or remove the row.")
    is_numbered = all(name.isascii() and name.isdecimal() and len(name) < 8 for name in names)
    ues = np.array(names, int)[ues] if is_numbered else ues
    unused = [table.name(column) for column in range(table.width) if column not in columns]
    return SpellTable(table.path, ues, starts, ends, None if is_numbered else names, unused)


def _column(table: Table, name: str) -> int:
    found = named(table, _COLUMNS[name])
    if len(found) != 1:
        has = f"its columns are {listing(table.names)}" if table.names else "it has no header"
        raise DataError(f"{table.path} needs one column called {name}, and {has}. Name them ue, start and end.")
    return found[0]
