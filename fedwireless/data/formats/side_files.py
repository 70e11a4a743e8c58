"""Reading labels or owners from a separate file, as UCI's HAR data set has them."""

from dataclasses import replace

import numpy as np

from fedwireless.core.errors import DataError
from fedwireless.data.formats.frames import read_any_table
from fedwireless.data.formats.layout import Dialect
from fedwireless.data.formats.table import Table
from fedwireless.data.formats.text import InputFile
from fedwireless.data.labels import listing


def read_side_file(file: InputFile, features: Table, decimal: str | None) -> Table:
    """Read a table whose last column has a value for each row of ``features``.

    The file is taken to have a header if it is one row longer than ``features``.
    """
    dialect = Dialect(decimal=decimal, header=False)
    table = read_any_table(file, dialect)
    if len(table) == len(features) + 1 and not table.names:
        table = read_any_table(file, replace(dialect, header=True))
    if len(table) != len(features):
        raise DataError(
            f"{file.path} has {len(table):,} rows and {features.path} has {len(features):,}. It needs one for each."
        )
    if table.width > 2 or (table.width == 2 and not _has_same_rows(table, features)):
        names = listing([table.name(column) for column in range(table.width)], 4)
        raise DataError(
            f"{file.path} has the columns {names}. It needs one column; or two, of which the first names the rows as "
            f"a column of {features.path.name} does, in the same order."
        )
    return table


def _has_same_rows(table: Table, features: Table) -> bool:
    """Whether the first column of ``table`` names the rows of ``features``, in the same order."""
    row_names = _cells(table, 0)
    namesakes = features.matches(table.name(0)) if table.names else []
    if namesakes:
        return np.array_equal(row_names, _cells(features, namesakes[0]))
    row_numbers = np.arange(len(row_names))
    counts_rows = any(np.array_equal(row_names, (first + row_numbers).astype(str)) for first in (0, 1))
    return counts_rows or np.array_equal(row_names, _cells(features, 0))


def _cells(table: Table, column: int) -> np.ndarray:
    """The text of each cell in a column."""
    words, codes = table.text(column)
    return words[codes]
