"""Which rows of a log count, and whose they are."""

import re

import numpy as np

from fedwireless.core.errors import ConfigError, DataError
from fedwireless.data.encoding import as_category
from fedwireless.data.formats.numbers import is_missing
from fedwireless.data.formats.table import Table
from fedwireless.data.labels import listing
from fedwireless.data.logs.columns import Roles, named
from fedwireless.data.logs.keys import TraceKeys

_DIRECTIONS = {"ul": "uplink", "uplink": "uplink", "dl": "downlink", "downlink": "downlink"}


def reports(table: Table, roles: Roles, keys: TraceKeys, taken: list[str]) -> tuple[np.ndarray, np.ndarray]:
    """A mask of the rows that count, and the UE of each of those, from 0. It adds what it took to ``taken``."""
    is_kept = _of_one_direction(table, keys, taken)
    cells, cell_codes = ([""], np.zeros(len(table), int)) if roles.cell is None else identifiers(table, roles.cell)
    if keys.cell_id is not None:
        wanted = as_category(str(keys.cell_id))
        if wanted not in cells:
            has = "has no column of cells" if roles.cell is None else f"has the cells {listing(cells)}"
            raise ConfigError(f"channel.cell_id={keys.cell_id} does not fit {table.path}, which {has}.")
        is_kept &= cell_codes == cells.index(wanted)
        taken.append(f"cell {wanted}")

    codes = np.zeros(len(table), int)
    if roles.ue is not None:
        names, codes = identifiers(table, roles.ue)
        is_absent = np.array([is_missing(name) for name in names])[codes] & is_kept
        if is_absent.any():
            raise table.error(int(is_absent.argmax()), roles.ue, "the UE is missing. Fill it in or remove the row.")
        if roles.ue in named(table, r"imsi|c? ?rnti") and names[0] == "0":
            taken.append(
                f"without {np.sum(is_kept & (codes == 0)):,} rows of {table.name(roles.ue)} 0, not yet attached"
            )
            is_kept &= codes > 0
        whose = f"UEs by '{table.name(roles.ue)}'"
        if roles.ue in named(table, r"c? ?rnti") and len(set(cell_codes[is_kept])) > 1:
            codes, whose = cell_codes * len(names) + codes, f"UEs by cell and '{table.name(roles.ue)}'"
        taken.append(whose)
    elif len(roles.sinr) == 1:
        taken.append("all rows as one UE's")
    if not is_kept.any():
        raise DataError(f"{table.path} has no row left ({', '.join(taken)}). Check channel.direction and cell_id.")
    return is_kept, _distinct(codes[is_kept])[1]


def _distinct(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """As ``np.unique`` with its inverse, in linear time."""
    import pandas as pd

    codes, distinct = pd.factorize(values, sort=True)
    return distinct, codes


def _of_one_direction(table: Table, keys: TraceKeys, taken: list[str]) -> np.ndarray:
    for column in range(table.width):
        if table.is_numeric(column):
            continue
        cells, codes = table.text(column)
        if {cell.lower() for cell in cells} <= _DIRECTIONS.keys():
            directions = np.array([_DIRECTIONS[cell.lower()] for cell in cells])
            wanted = _DIRECTIONS[keys.direction.lower()] if keys.direction else max(directions)
            is_kept = (directions == wanted)[codes]
            taken.append(f"the {is_kept.sum():,} {wanted} rows of {len(table):,}")
            return is_kept
    if keys.direction:
        raise ConfigError(f"channel.direction has no meaning for {table.path}, which has no column of UL and DL.")
    return np.ones(len(table), bool)


def identifiers(table: Table, column: int) -> tuple[list[str], np.ndarray]:
    """The distinct ones in numeric order, so ue2 before ue10, and each row's index among them."""
    if table.is_numeric(column) and (np.abs(table.columns[column]) < 2**53).all():
        values, codes = _distinct(table.columns[column])
        return [as_category(str(value)) for value in values], codes

    def order(name: str) -> list[tuple[int, str]]:
        return [(int(part), "") if part.isdecimal() else (-1, part) for part in re.split(r"(\d+)", name)]

    cells, codes = table.text(column)
    names = sorted(set(map(as_category, cells)), key=lambda name: (order(name), name))
    numbers = {name: number for number, name in enumerate(names)}
    return names, np.array([numbers[as_category(cell)] for cell in cells])[codes]
