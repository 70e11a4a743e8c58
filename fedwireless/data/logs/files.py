"""Listing the files of a trace, and reading the table in each."""

import codecs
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
from fedwireless.data.logs.columns import HEADER_WORDS, ColumnRoles, find_roles
from fedwireless.data.logs.identifiers import natural_order
from fedwireless.data.logs.keys import TraceKeys
from fedwireless.data.logs.omnet import looks_like_omnet, read_vectors

_SKIPPED_IN_FOLDER = re.compile(r"(?i)[.~].*|(readme|licen[cs]e)\b.*|.*\.(md|png|pdf)|thumbs\.db|desktop\.ini")
# JSON opens with an object's first key, with a list of lists, or with a list of numbers.
_START_OF_JSON = re.compile(rb'(\[\s*)?\{\s*"[^"\n]*"\s*:|\[\s*\[|\[\s*-?\d[\d.eE+-]*\s*,')
_TABLE_TO_WRITE = "Write a CSV file with the header time,ue,sinr_db and a row for each report, such as 0.5,0,12.3."


class ParsedLog(NamedTuple):
    """One file of a trace, as a table with the roles of its columns.

    Attributes:
        keys: The user's keys, without any that reading the file has already applied.
        kind: ``npy``, ``npz`` or ``mat`` for a file of arrays, and else None.
        array: The name of the array that was chosen from such a file, or "".
    """

    table: Table
    roles: ColumnRoles
    keys: TraceKeys
    kind: str | None = None
    array: str = ""


class _LogFile(InputFile):
    """An input file that removes the stray blank cell which ns-3's mmWave module writes into its downlink rows."""

    def __init__(self, path: Path, keys: TraceKeys, prefix: str) -> None:
        super().__init__(path, prefix, keys.encoding, keys.max_gb)
        self._is_from_mmwave = b"\t1stSym\t" in self.start[:200]
        self.is_as_stored = self.is_as_stored and not self._is_from_mmwave

    def blocks(self, longest_line: float = LONGEST_LINE) -> Iterator[str]:
        blocks = super().blocks(longest_line)
        if self._is_from_mmwave:
            return (block.replace("\t \t", "\t") for block in blocks)
        return blocks


def paths_of(given: list[str] | str | None) -> list[Path]:
    """List the files that ``channel.path`` gives as a file, a folder, a pattern, or a list of these.

    The files of a folder or a pattern come in the order of their names, with ue2 before ue10.
    """
    entries = given if isinstance(given, list) else [given or ""]
    paths: list[str] = []
    for entry in map(os.path.expanduser, entries):
        is_pattern = glob.escape(entry) != entry and not os.path.exists(entry)
        if os.path.isdir(entry):
            found = [os.path.join(entry, name) for name in os.listdir(entry) if not _SKIPPED_IN_FOLDER.fullmatch(name)]
        elif is_pattern:
            found = glob.glob(entry, recursive=True)
        else:
            paths.append(entry)
            continue
        files = sorted(filter(os.path.isfile, found), key=natural_order)
        if not files:
            raise DataError(f"There is no file in {os.path.abspath(entry)}. Check channel.path.")
        paths += files
    if not paths or len(set(map(os.path.abspath, paths))) < len(paths):
        raise ConfigError("channel.path must list at least one file, and each only once.")
    return list(map(Path, paths))


def read_log(path: Path, keys: TraceKeys, prefix: str) -> ParsedLog:
    """Read one file of a trace in any format. ``prefix`` starts the keys' names in messages, such as ``channel.``."""
    file = _LogFile(path, keys, prefix)
    kind = None if frame_format(file) else binary_format(file)  # A workbook is a ZIP archive, as an NPZ file is.
    if kind:
        return _read_array_file(file, kind, keys)
    if keys.array or keys.transpose:
        raise ConfigError(f"channel.array and channel.transpose are for NPY, NPZ and MAT files, not for {path}.")
    if looks_like_omnet(file):
        roles = ColumnRoles(sinr=[2], clocks=[0], time=0, ue=1, cell=None, is_log=True)
        return ParsedLog(read_vectors(file, keys), roles, replace(keys, direction=None))
    refuse_json(file, _TABLE_TO_WRITE)
    table = _read_table(file, keys)
    return ParsedLog(table, find_roles(table, keys), keys)


def refuse_json(file: InputFile, fix: str) -> None:
    """Raise an error that ends in ``fix`` if the file is JSON, of which the CSV reader would name some detail."""
    # Without its zero bytes and its mark, text in UTF-16 is recognised too.
    start = file.start.replace(b"\0", b"").lstrip(codecs.BOM_UTF8 + codecs.BOM_UTF16).strip()
    first_line, _, rest = start.partition(b"\n")
    is_title_of_table = first_line.rstrip().endswith(b"}") and rest.lstrip()[:1] not in (b"", b"{", b"]", b",")
    if _START_OF_JSON.match(start) and not is_title_of_table:
        raise DataError(f"{file.path} is a JSON document, and not a table. {fix}")


def _read_array_file(file: InputFile, kind: str, keys: TraceKeys) -> ParsedLog:
    """Read an NPY, NPZ or MATLAB file. A matrix with SINR in its name holds nothing else, unless the keys say so."""
    if keys.sheet is not None:
        raise ConfigError(f"channel.sheet has no meaning for {file.path}, which is no workbook. Remove it.")
    table, array = read_binary(file, kind, keys)
    keys_name_no_column = all(key is None for key in (keys.time, keys.ue, keys.sinr, keys.connected))
    if not table.names and "sinr" in array.lower() and keys_name_no_column:
        roles = ColumnRoles(sinr=list(range(table.width)), clocks=[], time=None, ue=None, cell=None, is_log=False)
    else:
        roles = find_roles(table, keys)
    return ParsedLog(table, roles, keys, kind, array)


def _read_table(file: InputFile, keys: TraceKeys) -> Table:
    """Read a CSV file, a Parquet file or a workbook. A table of one column must have no blank row."""
    header_fix = "Start the file with a header of words, such as ue0,ue1."
    dialect = Dialect(keys.delimiter, keys.decimal, prefix=file.prefix, header_fix=header_fix)
    columns = (keys.time, keys.ue, keys.sinr, keys.connected)
    names = [name for name in columns if isinstance(name, str) and name != "none"]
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
