"""Reading labels or owners from a separate file: a column as UCI's HAR data set has, IDX, NPY, or lists of rows."""

import io
import json
import os
import re
from collections.abc import Callable, Collection
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from fedwireless.core.errors import DataError
from fedwireless.data.dataset import Target
from fedwireless.data.formats.frames import read_any_table
from fedwireless.data.formats.idx import is_idx, read_idx
from fedwireless.data.formats.label_columns import read_labels, read_owners
from fedwireless.data.formats.layout import Dialect
from fedwireless.data.formats.npz import read_array
from fedwireless.data.formats.numbers import is_number
from fedwireless.data.formats.table import Table, table_from_arrays
from fedwireless.data.formats.text import InputFile
from fedwireless.data.labels import listing, tidy

_FILE_PATH = re.compile(r"[/\\].*\.\w+$")  # Text with a folder separator, and a suffix at its end.
_JSON_START = re.compile(r'\s*(\{\s*["}]|\[\s*\[)')
_JSON_FORM = 'List the rows of each owner, counted from 0, as in {"a": [0, 3], "b": [1, 2]}.'


def is_file_name(value: int | str | None) -> bool:
    """Whether the value of a key such as data.label is the path of a file, or looks like one."""
    return isinstance(value, str) and bool(_FILE_PATH.search(value) or os.path.isfile(os.path.expanduser(value)))


@dataclass
class SideFiles:
    """Reads the files that data.label, data.test_label and data.owner name. Each method takes such a key's last word.

    Attributes:
        open: Opens the file that a key names.
        decimal: The decimal mark that the user gave.
        listed: The words that are taken as they are written.
        notes: What was assumed in reading values, which grows as they are read.
    """

    open: Callable[[str], InputFile]
    decimal: str | None
    listed: Collection[str]
    notes: list[str] = field(default_factory=list)

    def table(self, key: str, samples: Path, num_rows: int, features: Table | None = None) -> Table:
        """Read a table whose last column has a value for each of the ``num_rows`` rows of the file ``samples``.

        ``features`` is the table in ``samples``, if it holds one.
        """
        file = self.open(key)
        if is_idx(file):
            table = _table_of_values(file, read_idx(file))
        elif file.start.startswith(np.lib.format.MAGIC_PREFIX):
            content = file.content()
            table = _table_of_values(file, read_array(lambda: io.BytesIO(content), file, "it"))
        elif _is_json(file):
            table = _table_of_values(file, _owners_from_json(file, samples, num_rows))
        else:
            table = _read_column(file, num_rows, self.decimal)

        if len(table) != num_rows:
            raise DataError(
                f"{file.path} has {len(table):,} rows and {samples} has {num_rows:,}. It needs one for each."
            )
        if table.width > 2 or (table.width == 2 and not _has_same_rows(table, features)):
            names = listing([table.name(column) for column in range(table.width)], 4)
            raise DataError(
                f"{file.path} has the columns {names}. It needs one column; or two, of which the first counts the rows "
                f"or names them as a column of {samples.name} does, in the same order. Quote a value that has spaces."
            )
        return table

    def values(self, key: str, samples: Path, num_rows: int, target: Target) -> np.ndarray:
        """Read the label or the owner of each sample of an array, shape (num_rows,). None may be missing."""
        table = self.table(key, samples, num_rows)
        self.notes += table.notes
        column = table.width - 1
        if key == "owner":
            values, is_absent = read_owners((table, column), self.listed, self.notes)
        else:
            ((values, is_absent),) = read_labels([(table, column)], target, self.listed, self.notes)
        if is_absent.any():
            problem = "the value is missing. Fill it in or, if it is a name, list it in data.literal."
            raise table.error(int(is_absent.argmax()), column, problem)
        return tidy(values)


def _read_column(file: InputFile, num_rows: int, decimal: str | None) -> Table:
    """Read a table that should have ``num_rows`` rows. It has a header if it is one row longer."""
    dialect = Dialect(decimal=decimal, header=False)
    table = read_any_table(file, dialect)
    if len(table) != num_rows + 1 or table.names:
        return table
    with_header = read_any_table(file, replace(dialect, header=True))
    name = with_header.name(with_header.width - 1)
    words, _ = with_header.text(with_header.width - 1)
    if name not in words and not is_number(name):
        return with_header
    note = (
        f"Warning: {file.path.name} has a row more than there are samples, so its first, {name!r}, is taken as a "
        "header. If it is a value, every sample gets that of the next: remove the row that is too many."
    )
    return replace(with_header, notes=(*with_header.notes, note))


def _table_of_values(file: InputFile, values: np.ndarray | None) -> Table:
    """Make a table of one column from an array of numbers or words. None stands for an array of Python objects."""
    if values is None or values.dtype.kind not in "biufSU":
        raise DataError(f"{file.path} must hold real numbers or words. Save it with .astype(float) or .astype(str).")
    if not values.ndim or values.size != len(values):
        raise DataError(f"{file.path} has shape {values.shape}, but needs one value for each sample.")
    column: Any = values.ravel()
    if column.dtype.kind in "SU":
        import pandas as pd

        if column.dtype.kind == "S":
            column = np.char.decode(column, "utf-8", "backslashreplace")
        column = pd.Categorical(column)
    elif column.dtype.kind == "b":
        column = column.astype(np.int64)
    return table_from_arrays(file.path, None, [column], file.prefix)


def _is_json(file: InputFile) -> bool:
    """Whether a file is named as JSON, or starts as a JSON object or a list of lists does."""
    if ".json" in map(str.lower, file.path.suffixes):
        return True
    return _JSON_START.match(file.start[:200].decode("utf-8-sig", "replace")) is not None


def _owners_from_json(file: InputFile, samples: Path, num_rows: int) -> np.ndarray:
    """Read each row's owner, shape (num_rows,), from JSON that lists the rows of each owner, or each row's owner."""
    try:
        content = json.loads(file.text(bytes_each=8))
    except json.JSONDecodeError as error:
        raise DataError(f"{file.path}, row {error.lineno}, column {error.colno}: not JSON ({error.msg}).") from None
    except RecursionError:
        content = None
    if isinstance(content, list) and all(type(owner) in (int, str) for owner in content):
        return np.array(content, str)
    if isinstance(content, list):  # The owners have no names, so they are numbered.
        content = {str(number): rows for number, rows in enumerate(content)}
    if not isinstance(content, dict):
        raise DataError(f"{file.path} is no JSON object. {_JSON_FORM}")

    owners: list[str | None] = [None] * num_rows
    for owner, rows in content.items():
        if not (isinstance(rows, list) and all(type(row) is int for row in rows)):
            raise DataError(f"{file.path}: the entry {owner!r} is no list of whole numbers. {_JSON_FORM}")
        if not rows:
            raise DataError(f"{file.path}: {owner!r} has no row, and no UE may be empty. Remove that entry.")
        for row in rows:
            if not 0 <= row < num_rows:
                raise DataError(
                    f"{file.path} gives {owner!r} row {row}, and the rows of {samples} run from 0 to {num_rows - 1}."
                )
            if owners[row] is not None:
                raise DataError(f"{file.path} gives row {row} to {owners[row]!r} and to {owner!r}. List it once.")
            owners[row] = owner
    if None in owners:
        raise DataError(
            f"{file.path} leaves out {owners.count(None):,} of the {num_rows:,} rows of {samples}, such as row "
            f"{owners.index(None)} (counting from 0). List every row, or remove those from the data."
        )
    return np.array(owners)


def _has_same_rows(table: Table, features: Table | None) -> bool:
    """Whether the first column of ``table`` counts the rows, or names those of ``features`` in the same order."""
    row_names = _cells(table, 0)
    if features is not None and table.names:
        namesakes = features.matches(table.name(0))
        if namesakes:
            return np.array_equal(row_names, _cells(features, namesakes[0]))
    row_numbers = np.arange(len(row_names))
    counts_rows = any(np.array_equal(row_names, (first + row_numbers).astype(str)) for first in (0, 1))
    return counts_rows or (features is not None and np.array_equal(row_names, _cells(features, 0)))


def _cells(table: Table, column: int) -> np.ndarray:
    """The text of each cell in a column."""
    words, codes = table.text(column)
    return words[codes]
