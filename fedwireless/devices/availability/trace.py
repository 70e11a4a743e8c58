"""Availability that replays a table of the spells in which each UE is there."""

import functools
import hashlib
import os
from dataclasses import dataclass

import numpy as np

from fedwireless.core.errors import ConfigError
from fedwireless.core.options import option
from fedwireless.core.state import Fixed, saves
from fedwireless.data.formats.text import version_of
from fedwireless.data.logs.spells import SpellTable, read_spells
from fedwireless.devices.availability.base import Availability


@dataclass(frozen=True)
class _CellSpells(Fixed):
    """The spells in which the UEs of one cell are available, sorted by their ends. Each array has an entry for each.

    Attributes:
        ues: The index of the spell's UE within the cell.
        starts: The time at which the spell starts, in seconds.
        ends: The time at which it ends.
    """

    ues: np.ndarray
    starts: np.ndarray
    ends: np.ndarray


@functools.lru_cache(maxsize=1)
def _read_spells_cached(path: str, file_version: object, *dialect: str | None) -> SpellTable:
    """Read a table once for all trials. ``file_version`` only keys the cache, so a changed file is read again."""
    return read_spells(path, *dialect)


@saves(unsaved=("_notes",))
@dataclass
class AvailabilityTrace(Availability):
    """A UE is available in the spells that a table gives it. A spell includes its start, and not its end."""

    path: str | None = option(None, "A table with the columns ue, start and end, in seconds from the trial's start.")
    encoding: str | None = option(None, "Text encoding, such as cp1252; null detects it.")
    delimiter: str | None = option(None, "Column separator; null detects it.")
    decimal: str | None = option(None, "Decimal mark; null detects it.")

    def check(self, num_ues: int) -> str:
        table = self._table()
        self._notes = [table.description(num_ues)]
        return hashlib.sha256(np.array([table.ues, table.starts, table.ends]).tobytes()).hexdigest()

    def input_notes(self) -> list[str]:
        return self._notes

    def attach(self, ues: range, rng: np.random.Generator) -> None:
        super().attach(ues, rng)
        table = self._table()
        is_of_this_cell = (ues.start <= table.ues) & (table.ues < ues.stop)
        rows = np.flatnonzero(is_of_this_cell & (table.starts < table.ends))
        rows = rows[np.argsort(table.ends[rows])]
        self._spells = _CellSpells(table.ues[rows] - ues.start, table.starts[rows], table.ends[rows])

    def next_return(self, seconds: float) -> np.ndarray:
        # Find each UE's earliest start among the spells that have not yet ended.
        spells = self._spells
        num_ended = np.searchsorted(spells.ends, seconds, side="right")
        earliest_starts = np.full(self.num_ues, np.inf)
        np.minimum.at(earliest_starts, spells.ues[num_ended:], spells.starts[num_ended:])
        return np.maximum(earliest_starts, seconds)

    def _table(self) -> SpellTable:
        if self.path is None:
            raise ConfigError("availability=trace needs availability.path, a table with the columns ue, start and end.")
        path = os.path.expanduser(self.path)
        return _read_spells_cached(path, version_of(path), self.encoding, self.delimiter, self.decimal)
