"""Tables of SINR, rounds × UEs, from measurements or another simulator."""

import os
import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from fedwireless.core.errors import DataError
from fedwireless.data.formats.delimited import Dialect, read_table
from fedwireless.data.formats.npz import ZIP_MAGIC, Archive
from fedwireless.data.formats.numbers import is_number
from fedwireless.data.formats.table import Table, fold
from fedwireless.data.formats.text import read_bytes
from fedwireless.data.labels import listing

_CLOCK_NAMES = ("round", "rounds", "time", "timestamp", "index", "step", "slot", "frame")
_CLOCK = re.compile(rf"|unnamed: 0|#|t|t ?[(\[].*|t_[mun]?s|({'|'.join(_CLOCK_NAMES)})([\W_].*)?")
_LAYOUT = "A trace has a row for each round, in order, and a column of SINR in dB for each UE."


def read_trace(
    path: str | os.PathLike[str],
    encoding: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    prefix: str = "channel.",
) -> np.ndarray:
    """SINR in dB as float64 of shape (rounds, UEs), from CSV or NPZ. It may be ±inf, but never NaN."""
    path = Path(path).expanduser()
    header_fix = "Start the file with a header of words, such as ue0,ue1."
    dialect = Dialect(encoding, delimiter, decimal, prefix=prefix, header_fix=header_fix)
    content = read_bytes(path, prefix)
    if content.startswith(ZIP_MAGIC) or path.suffix.lower() == ".npz":
        return _from_archive(Archive(content, path))
    return _from_table(read_table(content, path, dialect, _CLOCK_NAMES))


def _from_archive(archive: Archive) -> np.ndarray:
    name = archive.find("sinr_db")
    if name is None:
        tables = [member for member in archive.names if getattr(archive.plain(member), "ndim", 0) == 2]
        if len(tables) != 1:
            raise DataError(
                f"{archive.path} needs an array sinr_db, or else just one 2-D array of numbers. "
                f"It holds {listing(archive.names)}."
            )
        name = tables[0]
    sinr_db = archive.numbers(name, infinite=True)
    if sinr_db.ndim != 2 or sinr_db.dtype == bool:
        raise DataError(f"{archive.path}: {name} is {sinr_db.dtype} of shape {sinr_db.shape}. {_LAYOUT}")
    return np.ascontiguousarray(sinr_db, np.float64)


def _from_table(table: Table) -> np.ndarray:
    names = [fold(name) for name in table.names or ()]
    clocks = [column for column, name in enumerate(names) if _CLOCK.fullmatch(name) and (name or not column)]
    ues = [column for column in range(table.width) if column not in clocks]
    if not ues:
        raise DataError(f"{table.path} has no column of SINR. {_LAYOUT}")
    # No SINR reaches a thousand dB, so the mark in 12.345 is a decimal one, whatever the delimiter.
    marks = (mark for cell in table.cells[:, ues].flat for mark in ".," if mark in cell)
    table = replace(table, likely_decimal=next(marks, "."))
    if clocks:
        _check_order(table, clocks)
    gaps = np.flatnonzero(np.diff(table.lines) > 1)
    if table.width == 1 and len(gaps):
        raise DataError(
            f"{table.path}, row {table.lines[gaps[0]] + 1}, column 1: a blank row in a trace of one UE "
            "may be a missing value. Fill it in or remove the row."
        )
    sinr_db = table.numbers(ues, infinite=True, hint=_LAYOUT)
    if not clocks and _counts_rows(sinr_db):
        raise DataError(f"{table.path}: column 1 counts the rows. Remove it, or name it 'round' in a header.")
    return sinr_db


def _counts_rows(values: np.ndarray) -> bool:
    """Whether the first column is 0, 1, 2, ... or 1, 2, 3, ... beside values that are not whole."""
    counts = any(np.array_equal(values[:, 0], origin + np.arange(len(values))) for origin in (0, 1))
    return counts and len(values) >= 5 and bool((values != values.round()).any())


def _check_order(table: Table, clocks: list[int]) -> None:
    """Refuse a table whose rounds or times show that its rows are not successive rounds."""
    if all(map(is_number, table.cells[:, clocks].flat)):
        times = table.numbers(clocks).tolist()
        for row in range(1, len(times)):
            if times[row] <= times[row - 1]:
                raise table.error(row, clocks[0], f"the value does not rise. {_LAYOUT}")
