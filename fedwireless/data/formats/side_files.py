"""Labels or owners in a file of their own, as UCI's HAR has them."""

from dataclasses import replace

import numpy as np

from fedwireless.core.errors import DataError
from fedwireless.data.formats.frames import read_any_table
from fedwireless.data.formats.layout import Dialect
from fedwireless.data.formats.table import Table
from fedwireless.data.formats.text import InputFile
from fedwireless.data.labels import listing


def read_side_file(file: InputFile, features: Table, decimal: str | None) -> Table:
    """A table whose last column has a value for each row of ``features``. Its length tells whether it has a header."""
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
    def cells(own: Table, column: int) -> np.ndarray:
        words, codes = own.text(column)
        return words[codes]

    ours, namesakes = cells(table, 0), features.matches(table.name(0)) if table.names else []
    is_index = any(np.array_equal(ours, (first + np.arange(len(ours))).astype(str)) for first in (0, 1))
    return (is_index and not namesakes) or np.array_equal(ours, cells(features, next(iter(namesakes), 0)))
