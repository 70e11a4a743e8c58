"""The columns of a table, with errors that point at a row and a column."""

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
"""A line of the file, and its cells."""


@dataclass(frozen=True, eq=False)
class Table:
    """A table of a file.

    Attributes:
        columns: Each is float64 with NaN for a missing value or, if pandas found other cells, a Categorical of text.
        rows: Reads the rows again as they are written. It is slow, and serves messages.
        reread: Reads one column again as text.
        decimal: The mark that the user gave. Only then may the other mark separate thousands in a cell such as 1,234.
        mark: The decimal mark, if the option or the file settles it.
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
        """A column's name, or else its position."""
        return (self.names and self.names[column]) or f"column {column + 1}"

    def is_numeric(self, column: int) -> bool:
        """Whether it is known to hold only numbers and missing values."""
        return isinstance(self.columns[column], np.ndarray)

    def text(self, column: int) -> tuple[np.ndarray, np.ndarray]:
        """The distinct trimmed cells of a column in sorted order, and each row's index among them."""
        cells = self.reread(column) if self.is_numeric(column) else self.columns[column]
        words, codes = np.unique(np.array([word.strip() for word in cells.categories], object), return_inverse=True)
        return words, codes[cells.codes]

    def error(self, row: int, column: int, problem: str | Callable[[str], str]) -> DataError:
        """The error for one cell, from whose text ``problem`` may follow. It counts from 1, as an editor does."""
        line, cells = next(islice(self.rows(), row, None))
        named = f" ({self.names[column]})" if self.names and self.names[column] else ""
        problem = problem if isinstance(problem, str) else problem(cells[column])
        return DataError(f"{self.path}, row {line}, column {column + 1}{named}: {problem}")

    def matches(self, name: str) -> list[int]:
        """The columns called ``name``: exactly so, or else in any letter case and spacing."""
        names = self.names or []
        exact = [column for column, known in enumerate(names) if known == name]
        return exact or [column for column, known in enumerate(names) if fold(known) == fold(name)]

    def find(self, wanted: int | str, key: str) -> int:
        """The column that option ``key`` gives by name, or by position from 1 (from −1 at the end)."""
        found = self.matches(str(wanted))
        if len(found) > 1:
            raise DataError(f"{self.path} has {len(found)} columns named '{wanted}'. Rename all but one.")
        if found:
            return found[0]
        if isinstance(wanted, int) and 0 < abs(wanted) <= self.width:
            return wanted - 1 if wanted > 0 else self.width + wanted
        known = f"Its columns are {listing(self.names, 20)}" if self.names else "It has no header"
        raise ConfigError(
            f"{key}={wanted} names no column of {self.path}. {known}; positions run from 1 to {self.width}."
        )

    def numbers(self, column: int, hint: str = "", also: Sequence[str] = ()) -> np.ndarray:
        """A column as float64, with NaN for a missing value.

        Args:
            hint: Ends the error for a cell that holds a word.
            also: What is allowed beside finite numbers: "missing" and "infinite".
        """
        values = self.columns[column]
        is_missing = np.isnan(values) if self.is_numeric(column) else None
        if is_missing is None:
            words, codes = self.text(column)
            values = np.array([self._float(word) for word in words], float)[codes]
            is_missing = np.array([numbers.is_missing(word) or word.lower() == "none" for word in words])[codes]
        is_bad = np.isnan(values) if "infinite" in also else ~np.isfinite(values)
        if "missing" in also:
            is_bad &= ~is_missing
        if is_bad.any():
            raise self.error(int(is_bad.argmax()), column, lambda cell: self._fault(cell, hint))
        return values

    def _float(self, cell: str) -> float | None:
        if self.decimal is None and numbers.either_way(cell):
            return numbers.parse(cell, self.mark) if self.mark else None
        return numbers.parse(cell, self.mark or ".", grouped=True)

    def _fault(self, cell: str, hint: str) -> str:
        if numbers.is_missing(cell):
            return f"the value is missing{f' ({cell})' if cell else ''}. Fill it in or remove the row."
        if not numbers.is_number(cell):
            return f"{cell[:40]!r} is not a number. {hint}".rstrip()
        if numbers.either_way(cell) and self.decimal is None:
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


def table_of(path: Path, names: list[str] | None, columns: Sequence[Any], prefix: str) -> Table:
    """A table of arrays of numbers, and of Categoricals of text."""

    def rows() -> Iterator[Row]:
        return ((number, list(map(str, cells))) for number, cells in enumerate(zip(*columns, strict=True), 1))

    def reread(column: int) -> Any:
        import pandas as pd

        cells = pd.Categorical(columns[column].astype(str))
        return cells.rename_categories([word.removesuffix(".0") for word in cells.categories])

    typed = [column.astype(float, copy=False) if isinstance(column, np.ndarray) else column for column in columns]
    return Table(path, names, typed, rows, reread, prefix)


def fold(text: str) -> str:
    """``text`` without differences of letter case and spacing."""
    return " ".join(text.casefold().split())
