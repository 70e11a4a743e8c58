"""Parsing a table of text with pandas.

pandas pads a short row and forgives a stray quotation mark. Where it may have, or where it fails, the rows go through
the ``csv`` module first, which is slow and names the place of a fault.
"""

import csv
import io
import re
import warnings
from collections.abc import Callable, Collection, Iterable, Iterator
from contextlib import suppress
from functools import reduce
from itertools import chain, islice
from pathlib import Path
from typing import Any

import numpy as np

from fedwireless.data.formats import numbers
from fedwireless.data.formats.layout import (
    Dialect,
    Layout,
    find_layout,
    first_lines,
    has_semicolons_as_ends,
    lines_of,
    rectangular,
    split,
)
from fedwireless.data.formats.pandas_path import can_read_directly
from fedwireless.data.formats.table import Row, Table
from fedwireless.data.formats.text import InputFile

Blocks = Callable[[], Iterator[str]]

_BYTES_A_CELL = 16  # The columns, and then the samples.
_NO_MARK = "\x01"
_MISSING = ["NaN", *(form for word in numbers.MISSING for form in (word, word.upper(), word.title()))]


def read_table(
    file: InputFile, dialect: Dialect, known_names: Collection[str] = (), likely_mark: bool = False
) -> Table:
    """The table in a CSV file.

    Args:
        known_names: A first row that holds one of them is a header.
        likely_mark: Whether the mark in a cell such as 1,234 is a decimal one, unless other cells say otherwise.
    """
    file.check_memory(_BYTES_A_CELL * file.lines)
    if dialect.delimiter not in (";", "semicolon") and has_semicolons_as_ends(first_lines(file.blocks()), dialect):
        file = file.with_text(re.sub(r";[ \t]*$", "", file.text(bytes_each=4), flags=re.MULTILINE))
    layout = find_layout(file, dialect, known_names)
    skipped = "\n".join(islice(lines_of(file.blocks()), layout.first_line - 1))
    return parse(file, file.blocks, layout, likely_mark, directly=can_read_directly(file, skipped))


def parse(file: InputFile, blocks: Blocks, layout: Layout, likely_mark: bool = False, directly: bool = False) -> Table:
    """The table that ``blocks`` of the file's text hold. With ``directly``, pandas opens the file itself."""
    width, cells = layout.sample.shape[1], dict.fromkeys(layout.sample.flat)
    file.check_memory(_BYTES_A_CELL * file.lines * layout.length)

    def rows() -> Iterator[Row]:
        found = split(lines_of(blocks()), layout.delimiter, file.path, layout.first_line, layout.quote)
        return rectangular(found, width, layout.length, file.path, file.prefix)

    mark = layout.decimal or numbers.evident_mark(cells)
    if mark is None and layout.delimiter != ";" and not any("," in cell for cell in cells):
        mark = "."  # Semicolons come from the countries that write a thousand as 1.000.
    careful = _Parser(lambda: _rewritten(row for _, row in rows()), layout._replace(delimiter=";", quote='"'), mark)
    parser = _Parser(lambda: _from_line(blocks(), layout.first_line), layout, mark, file.path if directly else None)
    columns = None
    if layout.delimiter.isascii() and layout.delimiter != mark:
        with suppress(ValueError, Warning):
            columns = parser.columns()
    if columns is None or parser.may_be_ragged(columns):
        del columns
        parser, columns = careful, careful.columns()

    columns = columns[:width]
    if mark is None:
        words = [word.strip() for column in columns for word in getattr(column, "categories", ())]
        likely = (mark for word in words if likely_mark and numbers.either_way(word) for mark in ".," if mark in word)
        mark = numbers.evident_mark(words) or next(likely, None if layout.delimiter == ";" else ".")
    return Table(file.path, layout.names, columns, rows, parser.text, file.prefix, layout.decimal, mark, layout.notes)


class _Stream(io.RawIOBase):
    """Blocks of text as a file. It never gives more than is asked, or pandas would copy the surplus at every read."""

    def __init__(self, blocks: Iterable[str]) -> None:
        self._blocks, self._block = filter(None, blocks), io.BytesIO()

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        if count := self._block.readinto(buffer):
            return count
        self._block = io.BytesIO(next(self._blocks, "").encode())
        return self._block.readinto(buffer)


class _Parser:
    def __init__(self, blocks: Blocks, layout: Layout, mark: str | None, path: Path | None = None) -> None:
        self.blocks, self.layout, self.mark, self.path = blocks, layout, mark or _NO_MARK, path

    def columns(self) -> list[Any]:
        """Each as floats if it can be, and else as text."""
        try:
            return self._typed(self._read(nrows=len(self.layout.sample)))
        except (ValueError, OverflowError):
            return self._typed(self._read())

    def text(self, column: int) -> Any:
        return self._read(usecols=[column], dtype=object, na_filter=False)[column].astype("category").array

    def may_be_ragged(self, columns: list[Any]) -> bool:
        """Whether a row may be short, long or empty, or a quotation mark unclosed."""
        width, delimiter, quote = self.layout.sample.shape[1], self.layout.delimiter, self.layout.quote
        if len(columns) < width or not all(_is_empty(column).all() for column in columns[width:]):
            return True
        if any("\n" in word for column in columns for word in getattr(column, "categories", ())):
            return True
        if not _is_empty(columns[width - 1]).any():
            return False
        if delimiter == " " or reduce(np.logical_and, map(_is_empty, columns)).any():
            return True
        quoted = re.compile(f"{quote}[^{quote}\n]*{quote}")
        unquoted = (quoted.sub("", text) if quote in text else text for text in self.blocks())
        return sum(text.count(delimiter) for text in unquoted) != len(columns[0]) * (len(columns) - 1)

    def _typed(self, probe: Any) -> list[Any]:
        types = {column: float if dtype.kind in "iuf" else object for column, dtype in probe.dtypes.items()}
        del probe
        missing = {column: _MISSING for column in types if types[column] is float}
        texts = {column: object for column in types if column not in missing}
        frame = self._read(dtype=texts or None, na_values=missing) if self.path else None
        if frame is None or any(frame[column].dtype.kind not in "iuf" for column in missing):
            del frame
            frame = self._read(dtype=types, na_values=missing)
        return [
            cells.to_numpy(float) if column in missing else cells.astype("category").array
            for column, cells in frame.items()
        ]

    def _read(self, **options: Any) -> Any:
        import pandas as pd

        layout, options = self.layout, {"na_values": _MISSING} | options
        if tuple(map(int, pd.__version__.split(".")[:2])) < (3, 1):
            options["float_precision"] = "round_trip"
        if self.path:
            options |= {"skiprows": layout.first_line - 1, "compression": None}
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", pd.errors.DtypeWarning)
            warnings.simplefilter("error", pd.errors.ParserWarning)
            return pd.read_csv(
                self.path.absolute() if self.path else _Stream(self.blocks()),
                sep=r"\s+" if layout.delimiter == " " else layout.delimiter,
                quotechar=layout.quote,
                decimal=self.mark,
                header=None,
                skipinitialspace=True,
                keep_default_na=False,
                **options,
            )


def _is_empty(column: Any) -> np.ndarray:
    if isinstance(column, np.ndarray):
        return np.isnan(column)
    return column.isna() | column.isin([word for word in column.categories if not word.strip()])


def _from_line(blocks: Iterator[str], line: int) -> Iterator[str]:
    for block in blocks:
        if block.count("\n") >= line - 1:
            return chain([block.split("\n", line - 1)[-1]], blocks)
        line -= block.count("\n")
    return blocks


def _rewritten(rows: Iterator[list[str]]) -> Iterator[str]:
    while batch := list(islice(rows, 1000)):
        text = io.StringIO()
        csv.writer(text, delimiter=";", lineterminator="\n").writerows(batch)
        yield text.getvalue()
