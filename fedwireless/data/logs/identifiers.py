"""Reading a column that names UEs or cells."""

import re

import numpy as np

from fedwireless.data.encoding import as_category
from fedwireless.data.formats.table import Table
from fedwireless.data.formats.text import ZERO_BYTE
from fedwireless.data.labels import listing
from fedwireless.data.names import visible_name

_EXACT_INTEGERS = 2**53  # A float64 holds every whole number below this exactly.


def read_identifiers(
    table: Table, column: int, exact_names: bool, assumptions: list[str]
) -> tuple[list[str], np.ndarray]:
    """Return the distinct identifiers in a column, with ue2 before ue10, and each row's index among them.

    Spellings that print alike are one identifier, unless ``exact_names`` is true.
    """
    if table.is_numeric(column) and (np.abs(table.columns[column]) < _EXACT_INTEGERS).all():
        values, codes = unique_with_inverse(table.columns[column])
        return [as_category(str(value)) for value in values], codes

    padded, codes = table.text(column)
    cells = [as_category(cell.rstrip(ZERO_BYTE)) for cell in padded]
    if not exact_names:
        cells, joined = _join_lookalikes(cells)
        if joined:
            assumptions.append(
                f"the spellings of {listing(joined, 3)} in '{table.name(column)}' that differ only in spaces or "
                f"invisible characters as one ({table.prefix}exact_names)"
            )
    names = sorted(set(cells), key=natural_order)
    indices = {name: index for index, name in enumerate(names)}
    return names, np.array([indices[cell] for cell in cells])[codes]


def _join_lookalikes(cells: list[str]) -> tuple[list[str], list[str]]:
    """Give one spelling to the ``cells`` that print alike. Also return the names that had several.

    A name with only one spelling keeps it, and so keeps its place in the order of the UEs.
    """
    visible = [as_category(visible_name(cell)) for cell in cells]
    spellings: dict[str, set[str]] = {}
    for name, cell in zip(visible, cells, strict=True):
        spellings.setdefault(name, set()).add(cell)
    joined = [name for name in spellings if len(spellings[name]) > 1]
    # A cell of nothing but invisible characters becomes empty, which is a missing value.
    cells = [name if len(spellings[name]) > 1 or not name else cell for name, cell in zip(visible, cells, strict=True)]
    return cells, joined


def natural_order(name: str) -> tuple[list[tuple[int, str]], str]:
    """Return a key for sorting names, by which ue2 comes before ue10."""
    parts = re.split(r"(\d{1,100})", name)
    return [(int(part), "") if part.isdecimal() else (-1, part) for part in parts], name


def unique_with_inverse(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Do what ``np.unique(values, return_inverse=True)`` does, in linear time."""
    import pandas as pd

    codes, distinct = pd.factorize(values, sort=True)
    return distinct, codes
