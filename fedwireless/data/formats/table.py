"""A parsed table, whose errors point at a row and a column of its file."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from fedwireless.core.errors import ConfigError, DataError
from fedwireless.data.formats import numbers
from fedwireless.data.labels import listing

Row = tuple[int, list[str]]
"""The number of a row's line in the file, counted from 1, and the row's cells."""


@dataclass(frozen=True, eq=False)
class Table:
    """The columns of a table that was read from a file. Rows and columns count from 0, except in messages.

    Attributes:
        names: The names of the columns, or None if there is no header.
        columns: A float64 array with NaN for a missing value, for each column of numbers. A column in which pandas
            found other cells is a Categorical of text.
        rows: A function that reads the rows again as they are written. It is slow, and serves messages.
        reread: A function that reads one column again, as a Categorical of text.
        prefix: The start of the keys' names in messages, such as ``data.``.
        decimal: The decimal mark that the user gave. Only if there is one may the other mark separate thousands in a
            cell such as 1,234.
        mark: The decimal mark in use, or None if neither the user nor the file settles it.
        notes: Remarks for the user on how the file was read.
    """

    path: Path
    names: list[str] | None
    columns: list[Any]
    rows: Callable[[], Iterator[Row]]
    reread: Callable[[int], Any]
    prefix: str
    decimal: str | None = None
    mark: str | None = "."
    notes: tuple[str, ...] = ()

    def __len__(self) -> int:
        return len(self.columns[0])

    @property
    def width(self) -> int:
        """The number of columns."""
        return len(self.columns)

    def name(self, column: int) -> str:
        """Return a column's name for messages. A column without one goes by its position, as in "column 3"."""
        if self.names and self.names[column]:
            return self.names[column]
        return f"column {column + 1}"

    def is_numeric(self, column: int) -> bool:
        """Whether a column is known to hold only numbers and missing values."""
        return isinstance(self.columns[column], np.ndarray)

    def text(self, column: int) -> tuple[np.ndarray, np.ndarray]:
        """Return the distinct trimmed cells of a column in sorted order, and each row's index among them."""
        cells = self.reread(column) if self.is_numeric(column) else self.columns[column]
        words, codes = np.unique(np.array([word.strip() for word in cells.categories], object), return_inverse=True)
        return words, codes[cells.codes]

    def error(self, row: int, column: int, problem: str | Callable[[str], str]) -> DataError:
        """Build the error for one cell. Its message counts lines and columns from 1, as an editor does.

        ``problem`` is the end of the message, or a function that makes it from the cell's text.
        """
        line, cells = next(islice(self.rows(), row, None))
        named = f" ({self.names[column]})" if self.names and self.names[column] else ""
        problem = problem if isinstance(problem, str) else problem(cells[column])
        return DataError(f"{self.path}, row {line}, column {column + 1}{named}: {problem}")

    def matches(self, name: str) -> list[int]:
        """Find the columns called ``name``: exactly so, or else in any letter case and spacing."""
        names = self.names or []
        exact = [column for column, known in enumerate(names) if known == name]
        return exact or [column for column, known in enumerate(names) if fold_text(known) == fold_text(name)]

    def find(self, wanted: int | str, key: str, may_be_file: bool = False) -> int:
        """Find the column that the user's setting ``key`` gives: by name, or by position from 1 (−1 is the last).

        ``may_be_file`` says that the setting could also have named a file, which the error then mentions.
        """
        found = self.matches(str(wanted))
        if len(found) > 1:
            raise DataError(f"{self.path} has {len(found)} columns named '{wanted}'. Rename all but one.")
        if found:
            return found[0]
        if isinstance(wanted, int) and 0 < abs(wanted) <= self.width:
            return wanted - 1 if wanted > 0 else self.width + wanted
        known = f"Its columns are {listing(self.names, 20)}" if self.names else "It has no header"
        no_file = ", and no file" if may_be_file and isinstance(wanted, str) else ""
        raise ConfigError(
            f"{key}={wanted} names no column of {self.path}{no_file}. {known}; positions run from 1 to {self.width}."
        )

    def numbers(self, column: int, hint: str = "", also: Sequence[str] = ()) -> np.ndarray:
        """Read a column as float64 of shape (rows,), and raise an error for the first cell that is not allowed.

        Args:
            hint: The advice that ends the error for a cell that holds a word.
            also: What is allowed beside finite numbers: "missing", which becomes NaN, and "infinite".
        """
        if self.is_numeric(column):
            values = self.columns[column]
            is_missing = np.isnan(values)
        else:
            words, codes = self.text(column)
            values = np.array([self._parse_cell(word) for word in words], float)[codes]
            is_missing = np.array([numbers.is_missing(word) or word.lower() == "none" for word in words])[codes]
        is_bad = np.isnan(values) if "infinite" in also else ~np.isfinite(values)
        if "missing" in also:
            is_bad &= ~is_missing
        if is_bad.any():
            raise self.error(int(is_bad.argmax()), column, lambda cell: self._explain_bad_cell(cell, hint))
        return values

    def _parse_cell(self, cell: str) -> float | None:
        """Parse a cell with the table's decimal mark. Return None if it is no number, or if its mark is ambiguous."""
        if self.decimal is None and numbers.has_ambiguous_mark(cell):
            return numbers.parse(cell, self.mark) if self.mark else None
        return numbers.parse(cell, self.mark or ".", grouped=True)

    def _explain_bad_cell(self, cell: str, hint: str) -> str:
        """Say why ``numbers`` refuses a cell, and what to do."""
        if numbers.is_missing(cell):
            shown = f" ({cell})" if cell else ""
            return f"the value is missing{shown}. Fill it in or remove the row."
        if not numbers.is_number(cell):
            return f"{cell[:40]!r} is not a number. {hint}".rstrip()
        if numbers.has_ambiguous_mark(cell) and self.decimal is None:
            return (
                f"the mark in {cell!r} may be decimal or may separate thousands. "
                f"Set {self.prefix}decimal=comma or {self.prefix}decimal=point."
            )
        if numbers.parse(cell, self.mark or ".", grouped=True) is not None:
            return f"{cell!r} is not a finite number."
        return (
            f"{cell!r} does not fit the decimal mark {self.mark!r}. "
            f"Use one mark throughout, or check {self.prefix}decimal."
        )


TableColumn = tuple[Table, int]
"""A table, and the position of one of its columns."""


def table_from_arrays(path: Path, names: list[str] | None, columns: Sequence[Any], prefix: str) -> Table:
    """Build a table from columns that are arrays of numbers or Categoricals of text."""

    def rows() -> Iterator[Row]:
        return ((number, list(map(str, cells))) for number, cells in enumerate(zip(*columns, strict=True), 1))

    def reread(column: int) -> Any:
        import pandas as pd

        cells = pd.Categorical(columns[column].astype(str))
        return cells.rename_categories([word.removesuffix(".0") for word in cells.categories])

    typed = [column.astype(float, copy=False) if isinstance(column, np.ndarray) else column for column in columns]
    return Table(path, names, typed, rows, reread, prefix)


def fold_text(text: str) -> str:
    """Remove differences of letter case and spacing from ``text``, for a loose comparison."""
    return " ".join(text.casefold().split())
