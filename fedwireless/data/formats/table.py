"""The cells of a CSV file, with errors that point at a row and a column."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np

from fedwireless.core.errors import ConfigError, DataError
from fedwireless.data.formats import numbers
from fedwireless.data.labels import listing


@dataclass(frozen=True, eq=False)
class Table:
    """Trimmed text ``cells`` of shape (rows, columns). ``lines`` holds each row's line in the file.

    ``decimal`` is the mark that the user gave. ``likely_decimal`` stands in for detection only: the other
    mark in a cell such as 1,234 is still an error.
    """

    path: Path
    names: list[str] | None
    cells: np.ndarray
    lines: list[int]
    delimiter: str
    decimal: str | None
    prefix: str
    likely_decimal: str | None = None

    @property
    def width(self) -> int:
        """The number of columns."""
        return self.cells.shape[1]

    def name(self, column: int) -> str:
        """A column's name, or else its position."""
        return (self.names and self.names[column]) or f"column {column + 1}"

    def error(self, row: int, column: int, problem: str) -> DataError:
        """The error for one cell. Rows and columns count from 1, as in an editor."""
        named = f" ({self.names[column]})" if self.names and self.names[column] else ""
        return DataError(f"{self.path}, row {self.lines[row]}, column {column + 1}{named}: {problem}")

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

    def numbers(self, columns: Sequence[int], infinite: bool = False, hint: str = "") -> np.ndarray:
        """``columns`` as float64. ``hint`` ends the error for a cell that holds a word."""
        values = np.empty((len(self.cells), len(columns)))
        for position, column in enumerate(columns):
            values[:, position] = self._floats(column)
        bad = np.isnan(values) if infinite else ~np.isfinite(values)
        if bad.any():
            row, position = np.argwhere(bad)[0]
            raise self.error(row, columns[position], self._fault(self.cells[row, columns[position]], hint))
        return values

    def _floats(self, column: int) -> np.ndarray:
        """A column's values, with NaN for each cell that is not certainly a number."""
        cells = self.cells[:, column]
        text = "".join(cells)
        mark = (self._mark if "." in text or "," in text else None) or "."
        certain = "." not in text or self._mark is not None
        if certain and "_" not in text and (mark == "." or "." not in text):
            with suppress(ValueError):
                return np.array(cells if mark == "." else [cell.replace(",", ".") for cell in cells], float)
        return np.array([self._float(cell, mark) for cell in cells], float)

    def _float(self, cell: str, mark: str) -> float | None:
        if self.decimal is None and numbers.either_way(cell):
            return numbers.parse(cell, mark) if self._mark else None
        return numbers.parse(cell, mark, grouped=True)

    @cached_property
    def _mark(self) -> str | None:
        """The decimal mark, if the option or the file settles it."""
        mark = self.decimal or self.likely_decimal or numbers.evident_mark(self.cells.flat)
        # Semicolons come from the countries that write a thousand as 1.000.
        return mark or (None if self.delimiter == ";" else ".")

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
        if numbers.parse(cell, self._mark or ".", grouped=True) is not None:
            return f"{cell!r} is not a finite number."
        return (
            f"{cell!r} does not fit the decimal mark {self._mark!r}. "
            f"Use one mark throughout, or check {self.prefix}decimal."
        )


def fold(text: str) -> str:
    """``text`` without differences of letter case and spacing."""
    return " ".join(text.casefold().split())
