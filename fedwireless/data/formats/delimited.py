"""Parsing a table of delimited text with pandas.

pandas silently pads a short row and forgives a stray quotation mark. If it may have done so, or if it fails, the rows
go through the ``csv`` module first, which is slow but names the place of a fault.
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

from fedwireless.core.errors import DataError
from fedwireless.data.formats import numbers
from fedwireless.data.formats.layout import (
    Dialect,
    TableLayout,
    find_layout,
    first_lines,
    lines_of,
    rectangular_rows,
    rows_end_in_semicolons,
    split_rows,
)
from fedwireless.data.formats.pandas_path import can_read_directly
from fedwireless.data.formats.table import Row, Table
from fedwireless.data.formats.text import InputFile

Blocks = Callable[[], Iterator[str]]
"""A function that yields a text in blocks of whole lines, from its start at each call."""

_BYTES_PER_CELL = 16  # A cell is held as a float64 twice: in its column, and then in the samples.
_ROWS_PER_BLOCK = 1000
_NO_MARK = "\x01"  # With this as its decimal mark, pandas leaves each cell that has a point or a comma as text.
_MISSING = ["NaN", *(form for word in numbers.MISSING for form in (word, word.upper(), word.title()))]


def read_csv_table(
    file: InputFile, dialect: Dialect, known_names: Collection[str] = (), assume_decimal: bool = False
) -> Table:
    """Read the table in a CSV file, detecting whatever ``dialect`` leaves open.

    Args:
        known_names: A first row that holds one of these names is a header.
        assume_decimal: Take the mark in a cell such as 1,234 as a decimal mark, unless other cells show otherwise.
    """
    file.check_memory(_BYTES_PER_CELL * file.lines)
    if dialect.skip_rows:
        file = _with_blank_start(file, dialect.skip_rows)
    if dialect.delimiter not in (";", "semicolon") and rows_end_in_semicolons(first_lines(file.blocks()), dialect):
        file = file.with_text(re.sub(r";[ \t]*$", "", file.text(bytes_each=4), flags=re.MULTILINE))
    layout = find_layout(file, dialect, known_names)
    skipped = "\n".join(islice(lines_of(file.blocks()), layout.first_line - 1))
    return parse_table(file, file.blocks, layout, assume_decimal, directly=can_read_directly(file, skipped))


def _with_blank_start(file: InputFile, num_lines: int) -> InputFile:
    """Blank the first lines of a file. The others keep their numbers in messages."""
    *skipped, rest = file.text(bytes_each=4).split("\n", num_lines)
    if len(skipped) < num_lines or not rest.strip():
        raise DataError(f"{file.prefix}skip_rows={num_lines} leaves no row of {file.path}. Lower it.")
    return file.with_text("\n" * num_lines + rest)


def parse_table(
    file: InputFile, blocks: Blocks, layout: TableLayout, assume_decimal: bool = False, directly: bool = False
) -> Table:
    """Parse the text in ``blocks``, whose layout is known. If ``directly`` is true, pandas opens the file itself."""
    width = layout.sample.shape[1]
    sample_cells = dict.fromkeys(layout.sample.flat)
    file.check_memory(_BYTES_PER_CELL * file.lines * layout.first_row_length)

    def checked_rows() -> Iterator[Row]:
        rows = split_rows(lines_of(blocks()), layout.delimiter, file.path, layout.first_line, layout.quote)
        return rectangular_rows(rows, width, layout.first_row_length, file.path, file.prefix)

    # The point is no default beside semicolons, which come from the countries that write a thousand as 1.000.
    mark = layout.decimal or numbers.evident_decimal_mark(sample_cells)
    if mark is None and layout.delimiter != ";" and not any("," in cell for cell in sample_cells):
        mark = "."

    direct_path = file.path if directly else None
    parser = _PandasParser(lambda: _from_line(blocks(), layout.first_line), layout, mark, direct_path)
    columns = None
    if layout.delimiter.isascii() and layout.delimiter != mark:
        with suppress(ValueError, Warning):
            columns = parser.columns()
    if columns is None or parser.may_be_ragged(columns):
        del columns  # This frees the memory for the second attempt.
        clean_layout = layout._replace(delimiter=";", quote='"')
        parser = _PandasParser(lambda: _as_clean_csv(cells for _, cells in checked_rows()), clean_layout, mark)
        columns = parser.columns()

    columns = columns[:width]
    if mark is None:
        mark = _decimal_mark_of_all_rows(columns, layout.delimiter, assume_decimal)
    return Table(
        file.path, layout.names, columns, checked_rows, parser.text, file.prefix, layout.decimal, mark, layout.notes
    )


def _decimal_mark_of_all_rows(columns: list[Any], delimiter: str, assume_decimal: bool) -> str | None:
    """Find the decimal mark in the text columns, for a table whose first rows do not show it."""
    words = [word.strip() for column in columns for word in getattr(column, "categories", ())]
    if mark := numbers.evident_decimal_mark(words):
        return mark
    if assume_decimal:
        for word in words:
            if numbers.has_ambiguous_mark(word):
                return "." if "." in word else ","
    return None if delimiter == ";" else "."


class _BlockStream(io.RawIOBase):
    """A binary file that reads from blocks of text.

    A read never returns more than was asked for, because pandas would copy the surplus at every read.
    """

    def __init__(self, blocks: Iterable[str]) -> None:
        self._blocks = filter(None, blocks)
        self._block = io.BytesIO()

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        if count := self._block.readinto(buffer):
            return count
        self._block = io.BytesIO(next(self._blocks, "").encode())
        return self._block.readinto(buffer)


class _PandasParser:
    """Runs ``pandas.read_csv`` on the data rows in ``blocks``, or on the file at ``path`` if that is given."""

    def __init__(self, blocks: Blocks, layout: TableLayout, mark: str | None, path: Path | None = None) -> None:
        self.blocks = blocks
        self.layout = layout
        self.mark = mark or _NO_MARK
        self.path = path

    def columns(self) -> list[Any]:
        """Read each column as floats if it holds only numbers, and else as a Categorical of text."""
        try:
            return self._read_typed(self._read(nrows=len(self.layout.sample)))
        except (ValueError, OverflowError):  # The first rows did not show the right types, so all rows must.
            return self._read_typed(self._read())

    def text(self, column: int) -> Any:
        """Read one column as a Categorical of text, whatever it holds."""
        return self._read(usecols=[column], dtype=object, na_filter=False)[column].astype("category").array

    def may_be_ragged(self, columns: list[Any]) -> bool:
        """Whether pandas may have hidden a short, long or empty row, or an unclosed quotation mark."""
        width = self.layout.sample.shape[1]
        delimiter, quote = self.layout.delimiter, self.layout.quote
        if len(columns) < width or not all(_is_empty(column).all() for column in columns[width:]):
            return True
        if any("\n" in word for column in columns for word in getattr(column, "categories", ())):
            return True
        if not _is_empty(columns[width - 1]).any():  # A short row would leave its last cell empty.
            return False
        if delimiter == " " or reduce(np.logical_and, map(_is_empty, columns)).any():
            return True
        # Only the number of delimiters tells an empty last cell from a short row.
        quoted = re.compile(f"{quote}[^{quote}\n]*{quote}")
        unquoted = (quoted.sub("", text) if quote in text else text for text in self.blocks())
        return sum(text.count(delimiter) for text in unquoted) != len(columns[0]) * (len(columns) - 1)

    def _read_typed(self, probe: Any) -> list[Any]:
        """Read all rows, giving each column the type that it has in the data frame ``probe``."""
        types = {column: float if dtype.kind in "iuf" else object for column, dtype in probe.dtypes.items()}
        del probe
        numeric = [column for column in types if types[column] is float]
        na_values = dict.fromkeys(numeric, _MISSING)
        text_types = {column: object for column in types if types[column] is object}
        # From a path, pandas is faster if it infers the types of the numeric columns itself.
        frame = self._read(dtype=text_types or None, na_values=na_values) if self.path else None
        if frame is None or any(frame[column].dtype.kind not in "iuf" for column in numeric):
            del frame
            frame = self._read(dtype=types, na_values=na_values)
        return [
            cells.to_numpy(float) if column in na_values else cells.astype("category").array
            for column, cells in frame.items()
        ]

    def _read(self, **options: Any) -> Any:
        import pandas as pd

        layout = self.layout
        options.setdefault("na_values", _MISSING)
        if tuple(map(int, pd.__version__.split(".")[:2])) < (3, 1):
            options["float_precision"] = "round_trip"
        if self.path:
            options |= {"skiprows": layout.first_line - 1, "compression": None}
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", pd.errors.DtypeWarning)
            warnings.simplefilter("error", pd.errors.ParserWarning)
            return pd.read_csv(
                self.path.absolute() if self.path else _BlockStream(self.blocks()),
                sep=r"\s+" if layout.delimiter == " " else layout.delimiter,
                quotechar=layout.quote,
                decimal=self.mark,
                header=None,
                skipinitialspace=True,
                keep_default_na=False,
                **options,
            )


def _is_empty(column: Any) -> np.ndarray:
    """For each cell of a float array or a Categorical, whether it is missing or blank."""
    if isinstance(column, np.ndarray):
        return np.isnan(column)
    return column.isna() | column.isin([word for word in column.categories if not word.strip()])


def _from_line(blocks: Iterator[str], line: int) -> Iterator[str]:
    """Skip the text of ``blocks`` that comes before ``line``, which counts from 1."""
    for block in blocks:
        if block.count("\n") >= line - 1:
            return chain([block.split("\n", line - 1)[-1]], blocks)
        line -= block.count("\n")
    return blocks


def _as_clean_csv(rows: Iterator[list[str]]) -> Iterator[str]:
    """Write ``rows`` as blocks of well-formed CSV, with semicolons between the cells."""
    while batch := list(islice(rows, _ROWS_PER_BLOCK)):
        text = io.StringIO()
        csv.writer(text, delimiter=";", lineterminator="\n").writerows(batch)
        yield text.getvalue()
