"""Availability that replays a table of the spells in which each UE is there."""

import functools
import hashlib
import json
import os
from dataclasses import dataclass
from typing import Any

import numpy as np

from fedwireless.core.inputs import ReadsFiles
from fedwireless.core.state import Fixed, saves
from fedwireless.data.formats.text import version_of
from fedwireless.data.logs.keys import SpellKeys
from fedwireless.data.logs.spells import SpellTable, read_spells
from fedwireless.devices.availability.base import Availability


class _SortedSpells:
    """A table's spells, sorted by their UE and then by their end, so that a binary search finds each UE's next one.

    Each UE of the table also gets a last spell that starts at infinity, so the search never runs into the next UE.
    """

    def __init__(self, table: SpellTable) -> None:
        self.table = table
        num_listed = len(table.names)
        has_length = table.starts < table.ends
        never = np.full(num_listed, np.inf)
        ues = np.concatenate([table.ues[has_length], np.arange(num_listed)]).astype(np.int64)
        starts = np.concatenate([table.starts[has_length], never])
        ends = np.concatenate([table.ends[has_length], never])

        # One whole number holds both a spell's UE and the rank of its end among all ends.
        self._ends, end_ranks = np.unique(ends, return_inverse=True)
        places = ues * len(self._ends) + end_ranks
        order = np.argsort(places)
        self._places = places[order]

        # Spells may overlap, so each gets the earliest start among itself and those of its UE that end later. With the
        # UE in the same number, a running minimum from the back starts anew at each UE.
        distinct_starts, start_ranks = np.unique(starts, return_inverse=True)
        from_the_back = (ues * len(distinct_starts) + start_ranks)[order][::-1]
        earliest_ranks = np.minimum.accumulate(from_the_back)[::-1] % len(distinct_starts)
        self._earliest_starts = distinct_starts[earliest_ranks]

    def earliest_starts(self, ues: np.ndarray, seconds: float) -> np.ndarray:
        """For each of the table's ``ues``, the earliest start among its spells that end after ``seconds``, or inf."""
        num_ended = np.searchsorted(self._ends[:-1], seconds, side="right")  # The last end is infinite.
        return self._earliest_starts[np.searchsorted(self._places, ues * len(self._ends) + num_ended)]


@dataclass(frozen=True)
class _CellSpells(Fixed):
    """The spells of one cell.

    Attributes:
        in_cell: The indices within the cell of those UEs that the table lists.
        in_table: The indices of the same UEs among the table's names.
    """

    spells: _SortedSpells
    in_cell: np.ndarray
    in_table: np.ndarray


def _current_spells(keys: dict[str, Any]) -> _SortedSpells:
    """The spells that the file holds now."""
    return _read_sorted_spells(json.dumps(keys, default=str), version_of(os.path.expanduser(keys["path"] or "")))


@functools.lru_cache(maxsize=1)
def _read_sorted_spells(keys_as_json: str, file_version: object) -> _SortedSpells:
    """Read a table once for the runs of a sweep. ``file_version`` only keys the cache, so an edit is seen."""
    return _SortedSpells(read_spells(SpellKeys(**json.loads(keys_as_json))))


@saves(unsaved=("_notes",))
@dataclass
class AvailabilityTrace(SpellKeys, ReadsFiles, Availability):
    """A UE is available in the spells that a table gives it. A spell includes its start, and not its end."""

    _newer_keys = (
        *("ue", "start_column", "end_column", "time_unit", "origin"),
        *("day_first", "first_ue", "exact_names", "max_gb"),
    )

    def check(self, num_ues: int) -> str:
        table = self._sorted_spells().table
        self._notes = [table.description(num_ues)]
        ues = table.run_ues(num_ues)[table.ues]
        return hashlib.sha256(np.array([ues, table.starts, table.ends]).tobytes()).hexdigest()

    def input_notes(self) -> list[str]:
        return self._notes

    def attach(self, ues: range, rng: np.random.Generator) -> None:
        super().attach(ues, rng)
        spells = self._sorted_spells()
        run_ues = spells.table.run_ues(self._run_of_part().num_ues or ues.stop)
        in_table = np.flatnonzero((ues.start <= run_ues) & (run_ues < ues.stop))
        self._spells = _CellSpells(spells, run_ues[in_table] - ues.start, in_table)

    def next_return(self, seconds: float) -> np.ndarray:
        cell = self._spells
        earliest_starts = np.full(self.num_ues, np.inf)
        earliest_starts[cell.in_cell] = cell.spells.earliest_starts(cell.in_table, seconds)
        return np.maximum(earliest_starts, seconds)

    def _sorted_spells(self) -> _SortedSpells:
        return self._run_of_part().inputs.once(_current_spells, self._keys_of_reader(SpellKeys))
