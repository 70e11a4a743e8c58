"""A file of SINR from measurements or another simulator, as a table of rounds × UEs."""

import os
import re
from collections.abc import Iterator
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np

from fedwireless.core.errors import ConfigError, DataError
from fedwireless.data.formats.delimited import read_table
from fedwireless.data.formats.layout import Dialect
from fedwireless.data.formats.numbers import is_number
from fedwireless.data.formats.table import Table
from fedwireless.data.formats.text import LONGEST_LINE, InputFile
from fedwireless.data.labels import listing
from fedwireless.data.logs import rounds
from fedwireless.data.logs.binary import binary_format, read_binary
from fedwireless.data.logs.columns import HEADER_WORDS, Roles, find_roles, is_counter, words
from fedwireless.data.logs.keys import TraceKeys
from fedwireless.data.logs.reports import reports
from fedwireless.data.logs.values import seconds, sinr_in_db
from fedwireless.data.sampling import ranks_within

_BYTES_AN_ENTRY = 40


class Recording(NamedTuple):
    """``sinr_db`` has shape (rounds, UEs), and may be ±inf but never NaN. ``description`` says what was taken."""

    sinr_db: np.ndarray
    description: str


class _LogFile(InputFile):
    """ns-3's mmWave module writes a blank cell that has no column into its downlink rows."""

    def __init__(self, keys: TraceKeys, prefix: str) -> None:
        super().__init__(Path(keys.path or "").expanduser(), prefix, keys.encoding, keys.max_gb)
        self._is_of_mmwave = b"\t1stSym\t" in self.start[:200]
        self.is_as_stored = self.is_as_stored and not self._is_of_mmwave

    def blocks(self, longest_line: float = LONGEST_LINE) -> Iterator[str]:
        blocks = super().blocks(longest_line)
        return (block.replace("\t \t", "\t") for block in blocks) if self._is_of_mmwave else blocks


def read_trace(
    path: str | os.PathLike[str],
    encoding: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    prefix: str = "channel.",
) -> np.ndarray:
    """SINR in dB as float64 of shape (rounds, UEs). It may be ±inf, but never NaN."""
    return read_recording(TraceKeys(os.fspath(path), False, encoding, delimiter, decimal), prefix).sinr_db


def read_recording(keys: TraceKeys, prefix: str = "channel.") -> Recording:
    file = _LogFile(keys, prefix)
    kind, taken = binary_format(file), list[str]()
    table, array = read_binary(file, kind, keys) if kind else (_text_table(file, keys), "")
    endings = {"db": ("db",), "linear": ("lin", "linear")}
    shown = next((unit for unit in endings if words(array).endswith(endings[unit])), None)
    roles = _roles(table, keys, is_plain_array=bool(kind and not table.names), is_named_sinr="sinr" in array.lower())
    may_assume_db = not roles.is_log and kind in (None, "npz")
    values, unit = sinr_in_db(table, roles.sinr, keys.unit or shown, may_assume_db)
    is_whole = kind and len(roles.sinr) == table.width
    names = (f"'{array}'" if array else "the array") if is_whole else listing([table.name(c) for c in roles.sinr], 4)
    taken.append(f"{names} {unit}")

    if roles.is_log or keys.round_seconds or (len(roles.sinr) == 1 and _first_step_back(table, roles) is not None):
        sinr_db = _from_reports(table, roles, keys, values, taken)
    else:
        sinr_db = _from_rows(table, roles, keys, values, taken)
    is_unknown = np.isnan(sinr_db)
    if is_unknown.all():
        raise DataError(f"{file.path} holds no value of SINR in {names}. Check channel.sinr.")
    if is_unknown.any():
        if keys.gaps == "error":
            round, ue = np.argwhere(is_unknown)[0]
            raise DataError(
                f"{file.path} has no SINR of UE {ue} in round {round}, from 0. Set channel.gaps=hold or outage."
            )
        taken.append(f"{is_unknown.sum():,} without a value count as outages")
    lowest, highest = np.nanmin(sinr_db), np.nanmax(sinr_db)
    sinr_db[is_unknown] = -np.inf
    size = f"{sinr_db.shape[1]:,} UE(s) in {len(sinr_db):,} rounds, from {lowest:.4g} to {highest:.4g} dB"
    return Recording(sinr_db, f"Trace {file.path.name}: {size}. It takes {'; '.join(taken)}.")


def _text_table(file: InputFile, keys: TraceKeys) -> Table:
    if keys.array or keys.transpose:
        raise ConfigError(f"channel.array and channel.transpose are for NPY, NPZ and MAT files, not for {file.path}.")
    header_fix = "Start the file with a header of words, such as ue0,ue1."
    dialect = Dialect(keys.delimiter, keys.decimal, prefix=file.prefix, header_fix=header_fix)
    names = [name for name in (keys.time, keys.ue, keys.sinr) if isinstance(name, str)]
    # No SINR reaches a thousand dB, so the mark in 12.345 is a decimal one, whatever the delimiter.
    table = read_table(file, dialect, (*HEADER_WORDS, *names), likely_mark=True)
    if table.width == 1 and file.lines > len(table) + 1:
        for (line, _), (next_line, _) in pairwise(table.rows()):
            if next_line > line + 1:
                raise DataError(
                    f"{table.path}, row {line + 1}, column 1: a blank row in a trace of one UE may be a missing value. "
                    "Write NaN there, or remove the row."
                )
    return table


def _roles(table: Table, keys: TraceKeys, is_plain_array: bool, is_named_sinr: bool) -> Roles:
    if is_plain_array and is_named_sinr and (keys.time, keys.ue, keys.sinr) == (None, None, None):
        return Roles(list(range(table.width)), [], None, None, None, is_log=False)
    return find_roles(table, keys)


def _first_step_back(table: Table, roles: Roles) -> int | None:
    """The first row whose clocks, if they are numbers, do not pass those of the row above."""
    if not all(table.is_numeric(clock) or all(map(is_number, table.text(clock)[0])) for clock in roles.clocks):
        return None
    has_risen, is_level = np.zeros(len(table) - 1, bool), np.ones(len(table) - 1, bool)
    for clock in roles.clocks:
        steps = np.diff(table.numbers(clock))
        has_risen |= is_level & (steps > 0)
        is_level &= steps == 0
    return None if has_risen.all() or not roles.clocks else int(has_risen.argmin()) + 1


def _from_rows(table: Table, roles: Roles, keys: TraceKeys, values: np.ndarray, taken: list[str]) -> np.ndarray:
    if keys.direction or keys.cell_id is not None:
        raise ConfigError(f"channel.direction and channel.cell_id are for logs, and {table.path} has a column a UE.")
    if (row := _first_step_back(table, roles)) is not None:
        fix = "If a row is one UE's report, set channel.ue and channel.sinr; to average rows, channel.round_seconds."
        raise table.error(row, roles.clocks[0], f"the value does not rise. {fix}")
    taken.append("a row as a round")
    return values


def _from_reports(table: Table, roles: Roles, keys: TraceKeys, values: np.ndarray, taken: list[str]) -> np.ndarray:
    is_kept, ues = reports(table, roles, keys, taken)
    values, count = values[is_kept], values.shape[1]
    if roles.time is None:
        if keys.round_seconds:
            raise ConfigError(f"channel.round_seconds needs times, and {table.path} shows none. Set channel.time.")
        numbers = ranks_within(ues).astype(float)
        taken.append("each of a UE's rows as a round")
    else:
        numbers = _round_numbers(table, roles.time, is_kept, ues, keys.round_seconds, taken)
    if count > 1:
        numbers, ues = numbers.repeat(count), np.tile(np.arange(count), len(values))
    entries = (numbers.max() + 1) * (ues.max() + 1)
    if _BYTES_AN_ENTRY * entries > keys.max_gb * 2**30:
        raise DataError(
            f"{table.path} gives {numbers.max() + 1:,.0f} rounds of {ues.max() + 1:,} UE(s) ({'; '.join(taken)}), "
            f"which passes the limit of channel.max_gb={keys.max_gb:g}. Raise channel.round_seconds or check the times."
        )
    sinr_db, has_report = rounds.averaged(numbers, ues, values.ravel())
    if keys.gaps == "hold" and (held := rounds.hold(sinr_db, has_report)):
        taken.append(f"a UE's last report for {held:,} of the {sinr_db.size:,} entries")
    return sinr_db


def _round_numbers(
    table: Table, column: int, is_kept: np.ndarray, ues: np.ndarray, given: float | None, taken: list[str]
) -> np.ndarray:
    times, counts = seconds(table, column)[is_kept], is_counter(table, column)
    order = np.argsort(ues, kind="stable")
    falls = (np.diff(times[order]) < 0) & (np.diff(ues[order]) == 0)
    if falls.any() and re.search("frame|slot|sfn|sub", words(table.name(column))):
        row = int(np.flatnonzero(is_kept)[order[1:][falls].min()])
        raise table.error(row, column, "the counter falls, as if it wraps. Name a column of times in channel.time.")
    length = given or rounds.typical_gap(times, ues)
    unit = "" if counts else " s"
    span = f"{length:.6g}{unit} of '{table.name(column)}'" if length else "the whole log"
    taken.append(f"{span} as a round" + ", though its rows are not in order of time" * bool(falls.any()))
    return rounds.round_numbers(times, ues, length, is_typical=not given) if length else np.zeros(len(times))
