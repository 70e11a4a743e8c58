"""The files of a trace, and the table in each."""

import glob
import os
import re
from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

from fedwireless.core.errors import ConfigError, DataError
from fedwireless.data.formats.frames import frame_format, read_any_table
from fedwireless.data.formats.layout import Dialect
from fedwireless.data.formats.table import Table
from fedwireless.data.formats.text import LONGEST_LINE, InputFile
from fedwireless.data.logs.binary import binary_format, read_binary
from fedwireless.data.logs.columns import HEADER_WORDS, Roles, find_roles
from fedwireless.data.logs.keys import TraceKeys
from fedwireless.data.logs.omnet import is_of_omnet, read_vectors
from fedwireless.data.logs.reports import natural_order

_NO_LOG = re.compile(r"(?i)[.~].*|(readme|licen[cs]e)\b.*|.*\.(md|png|pdf)|thumbs\.db|desktop\.ini")


class Log(NamedTuple):
    """One file.

    Attributes:
        keys: Those that are left to apply.
        kind, array: The format and the name of an array of NumPy or MATLAB.
    """

    table: Table
    roles: Roles
    keys: TraceKeys
    kind: str | None = None
    array: str = ""


class _LogFile(InputFile):
    """ns-3's mmWave module writes a blank cell that has no column into its downlink rows."""

    def __init__(self, path: Path, keys: TraceKeys, prefix: str) -> None:
        super().__init__(path, prefix, keys.encoding, keys.max_gb)
        self._is_of_mmwave = b"\t1stSym\t" in self.start[:200]
        self.is_as_stored = self.is_as_stored and not self._is_of_mmwave

    def blocks(self, longest_line: float = LONGEST_LINE) -> Iterator[str]:
        blocks = super().blocks(longest_line)
        return (block.replace("\t \t", "\t") for block in blocks) if self._is_of_mmwave else blocks


def paths_of(given: list[str] | str | None) -> list[Path]:
    """The files of a folder or a pattern come in the order of their names, with ue2 before ue10."""
    paths: list[str] = []
    for entry in map(os.path.expanduser, given if isinstance(given, list) else [given or ""]):
        if os.path.isdir(entry):
            found = [os.path.join(entry, name) for name in os.listdir(entry) if not _NO_LOG.fullmatch(name)]
        elif glob.escape(entry) != entry and not os.path.exists(entry):
            found = glob.glob(entry, recursive=True)
        else:
            paths.append(entry)
            continue
        if not (files := sorted(filter(os.path.isfile, found), key=natural_order)):
            raise DataError(f"There is no file in {os.path.abspath(entry)}. Check channel.path.")
        paths += files
    if not paths or len(set(map(os.path.abspath, paths))) < len(paths):
        raise ConfigError("channel.path must list at least one file, and each only once.")
    return list(map(Path, paths))


def read_log(path: Path, keys: TraceKeys, prefix: str) -> Log:
    file = _LogFile(path, keys, prefix)
    if kind := None if frame_format(file) else binary_format(file):
        if keys.sheet is not None:
            raise ConfigError(f"channel.sheet has no meaning for {path}, which is no workbook. Remove it.")
        table, array = read_binary(file, kind, keys)
        is_all_sinr = not table.names and "sinr" in array.lower() and (keys.time, keys.ue, keys.sinr) == (None,) * 3
        roles = Roles(list(range(table.width)), [], None, None, None, False) if is_all_sinr else find_roles(table, keys)
        return Log(table, roles, keys, kind, array)
    if keys.array or keys.transpose:
        raise ConfigError(f"channel.array and channel.transpose are for NPY, NPZ and MAT files, not for {path}.")
    if is_of_omnet(file):
        return Log(read_vectors(file, keys), Roles([2], [0], 0, 1, None, True), replace(keys, direction=None))
    table = _table(file, keys)
    return Log(table, find_roles(table, keys), keys)


def _table(file: InputFile, keys: TraceKeys) -> Table:
    header_fix = "Start the file with a header of words, such as ue0,ue1."
    dialect = Dialect(keys.delimiter, keys.decimal, prefix=file.prefix, header_fix=header_fix)
    names = [name for name in (keys.time, keys.ue, keys.sinr) if isinstance(name, str) and name != "none"]
    # No SINR reaches a thousand dB, so the mark in 12.345 is a decimal one, whatever the delimiter.
    table = read_any_table(file, dialect, (*HEADER_WORDS, *names), keys.sheet, assume_decimal=True)
    if table.width == 1 and (file.lines > len(table) + 1 or frame_format(file)):
        for (line, _), (next_line, _) in pairwise(table.rows()):
            if next_line > line + 1:
                raise DataError(
                    f"{table.path}, row {line + 1}, column 1: a blank row in a trace of one UE may be a missing value. "
                    "Write NaN there, or remove the row."
                )
    return table
