"""Tables of SINR, rounds × UEs, from measurements or another simulator."""

import os
import re
from pathlib import Path

import numpy as np

from fedwireless.data.formats.delimited import Dialect, read_table
from fedwireless.data.formats.npz import ZIP_MAGIC, Archive
from fedwireless.data.formats.numbers import is_number
from fedwireless.data.formats.table import Table, fold
from fedwireless.data.formats.text import read_bytes
from fedwireless.data.labels import listing
from fedwireless.errors import DataError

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
    clocks = [column for column, name in enumerate(table.names or ()) if _CLOCK.fullmatch(fold(name))]
    leading = sum(column == position for position, column in enumerate(clocks))
    if leading == table.width:
        raise DataError(f"{table.path} has no column of SINR. {_LAYOUT}")
    for column in clocks[leading:]:
        if table.names and table.names[column]:
            raise DataError(f"{table.path}: the column '{table.name(column)}' must come first. {_LAYOUT}")
    if leading:
        _check_order(table)
    gaps = np.flatnonzero(np.diff(table.lines) > 1)
    if table.width == 1 and len(gaps):
        raise DataError(
            f"{table.path}, row {table.lines[gaps[0]] + 1}, column 1: a blank row in a trace of one UE may be "
            "a missing value. Fill it in or remove the row."
        )
    sinr_db = table.numbers(range(leading, table.width), infinite=True, hint=_LAYOUT)
    counts_up = (
        len(sinr_db) >= 5 and sinr_db[0, 0] in (0, 1) and (np.diff(sinr_db[:, 0].clip(-1, 1e18)) == 1).all()
    )
    if not leading and counts_up and (sinr_db != sinr_db.round()).any():
        raise DataError(f"{table.path}: column 1 counts the rows. Remove it, or name it 'round' in a header.")
    return sinr_db


def _check_order(table: Table) -> None:
    """Refuse a table whose first column shows that its rows are not successive rounds."""
    if all(map(is_number, table.cells[:, 0])):
        stalls = np.flatnonzero(np.diff(table.numbers([0])[:, 0]) <= 0)
        if len(stalls):
            raise table.error(int(stalls[0]) + 1, 0, f"the value does not rise. {_LAYOUT}")
