"""The column that tells a log's UEs apart, where its name is not one that we know."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fedwireless.core.errors import DataError
from fedwireless.data.formats.table import Table
from fedwireless.data.labels import listing
from fedwireless.data.logs import columns
from fedwireless.data.logs.columns import Roles, named

PARTS = (
    r".*\b(cell|pci|e?nb|gnb|bs|gateway|gw|ap|bssid|ssid|beam|antenna|ant|port|layer|stream|p?rbg?|(sub ?)?band|"
    r"(sub ?)?carrier|freq(uency)?|channel|[en]?r?arfcn|symbol|sym|harq|cc)(s|id|hex)?\b.*"
)
"""Columns that tell apart several values of one UE at one time."""

_RUNS = r".*\b(run|seed|trial|rep(etition|lication)?|experiment)\b.*"
_UE_WORDS = (
    r"(?!.*\b(num|n|count|active|type|mode|model)\b).*\b(imsi|imei|supi|rnti|ue|user|dev(ice)?|client|terminal|phone|"
    r"vehicle|sensor|mote|sta(tion)?|(dev)?(eui|addr)|address|mac|serial|src|source|sender|tag)(id)?\b.*"
)
_ADDRESS = re.compile(r"(?i)(0x)?(?=.*\d)[0-9a-f]{8,}|([0-9a-f]{2}[:-]){5,7}[0-9a-f]{2}|(\d+\.){3}\d+")


class _Evidence(NamedTuple):
    """What speaks for one column.

    Attributes:
        is_identifier: Whether its name or its cells are those of a device.
        tells_apart: Whether its values stay while they tell apart the rows of one time.
        takes_turns: Whether its value changes in most rows, or among those of one time.
    """

    column: int
    codes: np.ndarray
    is_identifier: bool
    tells_apart: bool
    takes_turns: bool

    @property
    def rank(self) -> tuple[bool, int]:
        return not self.is_identifier, int(self.codes.max())


def column_of_ues(table: Table, roles: Roles, rows: np.ndarray, may_ask: bool, taken: list[str]) -> int | None:
    """The one that the ``rows`` show, or None if they are one UE's. With ``may_ask``, a mere hint stops the reading."""
    excluded = {*named(table, PARTS), *named(table, _RUNS), *named(table, columns.MEASURES), roles.cell}
    candidates = [own for own in roles.others if own not in excluded and columns.holds_identifiers(table, own)]
    times = np.arange(len(rows)) if roles.time is None else _numbered(columns.codes_of(table, roles.time)[rows])
    parts = [_numbered(columns.codes_of(table, own)[rows]) for own in named(table, PARTS) if own in roles.others]
    found = [own for column in candidates if (own := _evidence(table, column, rows, times, parts))]
    sure = [own for own in found if own.tells_apart or (own.is_identifier and own.takes_turns)]
    sure.sort(key=lambda own: own.rank)
    rivals = [
        own for own in sure if own.rank == sure[0].rank and _distinct(own.codes, sure[0].codes) > own.codes.max() + 1
    ]
    if sure and not rivals:
        return sure[0].column
    hints = [own for own in found if columns.is_like_ues(table, own.column)]
    has_shared_times = 2 * (times.max() + 1) <= len(rows)
    is_doubtful = has_shared_times or not columns.has_radio_context(table) or any(own.takes_turns for own in hints)
    names = listing([table.name(own.column) for own in sure or hints or found if sure or hints or own.takes_turns])
    if sure or (hints and may_ask and is_doubtful):
        raise DataError(
            f"{table.path} has no known column of UEs, but {names} may be one. Name it in channel.ue or, if all rows "
            "are of one UE, set channel.ue=none."
        )
    taken += [f"none of {names} as the UE (channel.ue)"] * bool(names)
    return None


def _evidence(
    table: Table, column: int, rows: np.ndarray, times: np.ndarray, parts: Sequence[np.ndarray]
) -> _Evidence | None:
    values = columns.codes_of(table, column)[rows]
    codes = _numbered(values)
    count, pairs = int(codes.max()) + 1, _distinct(times, codes)
    if np.isnan(values).any() or not 1 < count <= max(2, len(rows) / 1.5):
        return None
    is_shared = pairs >= 1.25 * (times.max() + 1)
    first, last = np.full(count, len(rows)), np.zeros(count, int)
    np.minimum.at(first, codes, times)
    np.maximum.at(last, codes, times)
    stays = pairs >= 0.6 * (last - first + 1).sum()
    is_unique = max(pairs, _distinct(times, codes, *parts)) >= 0.99 * len(rows)
    has_addresses = not table.is_numeric(column) and all(map(_ADDRESS.fullmatch, table.text(column)[0][:20]))
    is_identifier = has_addresses or column in named(table, _UE_WORDS)
    changes = np.count_nonzero(np.diff(codes[np.argsort(times, kind="stable")]))
    takes_turns = is_shared or (changes >= count and changes > 0.3 * len(rows))
    return _Evidence(column, codes, is_identifier, bool(is_shared and stays and is_unique), bool(takes_turns))


def _numbered(values: np.ndarray) -> np.ndarray:
    import pandas as pd

    return pd.factorize(values, sort=True, use_na_sentinel=False)[0]


def _distinct(*codes: np.ndarray) -> int:
    """How many combinations occur."""
    joint = codes[0]
    for own in codes[1:]:
        joint = _numbered(joint * (own.max() + 1) + own)
    return int(joint.max()) + 1
