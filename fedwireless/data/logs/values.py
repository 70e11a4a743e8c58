"""From a trace's columns to SINR in dB, and to seconds."""

import re

import numpy as np

from fedwireless.core.errors import DataError
from fedwireless.data.formats.numbers import is_missing, is_number
from fedwireless.data.formats.table import Table
from fedwireless.data.labels import listing
from fedwireless.data.logs.columns import has_radio_context, is_counter, named, words

_NO_VALUE = (2**31 - 1, 2**31, 2**32 - 1)
_NO_VALUE_IN_DB = (9999, 32767, 65535, 99999)
_HIGHEST_DB = 200
_DAY = 86_400
_DATES = ("%Y.%m.%d_%H.%M.%S", "%H:%M:%S.%f", "%H:%M:%S", "ISO8601")
_PARTS_OF_A_SECOND = {"ms|msecs?|milliseconds": 1e3, "[uµμ]s|microseconds": 1e6, "ns|nanoseconds": 1e9}


def sinr_in_db(table: Table, columns: list[int], unit: str | None, may_assume_db: bool) -> tuple[np.ndarray, str]:
    """A column for each of ``columns``, with NaN for a missing value; and words for the unit that the file has."""
    values = np.empty((len(table), len(columns)))
    for position, column in enumerate(columns):
        values[:, position] = table.numbers(column, "A column of SINR holds numbers.", also=["missing", "infinite"])
    values[np.isin(np.abs(values), _NO_VALUE)] = np.nan
    unit = unit.lower() if unit else _shown_unit(table, columns, values)
    is_assumed = unit is None
    if is_assumed:
        finite = values[np.isfinite(values)]
        looks_linear = (finite > 0).all() and ((finite > _HIGHEST_DB) & (finite != finite.round())).any()
        if looks_linear or not may_assume_db:
            raise DataError(
                f"{table.path} does not show whether {listing([table.name(column) for column in columns], 3)} is in dB "
                "or linear, as no value is negative. Set channel.unit=db or channel.unit=linear."
            )
    if unit != "linear":
        values[np.isin(values, _NO_VALUE_IN_DB)] = np.nan
        return values, "taken as dB, though it could be linear (channel.unit)" if is_assumed else "in dB"
    values[np.isin(-values, (1, 999, *_NO_VALUE_IN_DB))] = np.nan
    if (values < 0).any():
        row, position = np.argwhere(values < 0)[0]
        raise table.error(row, columns[position], "a linear SINR cannot be negative. If it is dB, set channel.unit=db.")
    with np.errstate(divide="ignore"):
        return 10 * np.log10(values), "linear"


def _shown_unit(table: Table, columns: list[int], values: np.ndarray) -> str | None:
    patterns = {
        "db": r".*(?<![a-z])(si?nr)?(d ?b|decibels?)(?![a-z]).*",
        "linear": r"(?!lin$).*(?<![a-z])(si?nr)?lin(ear)?(?![a-z]).*",
    }
    shown = [unit for unit, pattern in patterns.items() if set(columns) & set(named(table, pattern))]
    if len(shown) > 1:
        raise DataError(f"{table.path} has columns in dB and linear ones. List those of one unit in channel.sinr.")
    if shown:
        return shown[0]
    is_of_ns3 = [words(name) for name in table.names or ()][:6] == ["time", "cell id", "imsi", "rnti", "rsrp", "sinr"]
    if is_of_ns3 and not (table.numbers(4, also=["missing", "infinite"]) < 0).any():
        return "linear"  # DlRsrpSinrStats, with the RSRP in watts.
    return "db" if (values < 0).any() or has_radio_context(table) else None


def seconds(table: Table, column: int) -> np.ndarray:
    """From the earliest. A counter stays in its own unit."""
    cells = () if table.is_numeric(column) else table.text(column)[0]
    if all(is_number(cell) or is_missing(cell) for cell in cells):
        values = table.numbers(column)
        return (values - values.min()) / (1 if is_counter(table, column) else _parts_of_a_second(table, column, values))
    return _dates(table, column)


def _parts_of_a_second(table: Table, column: int, values: np.ndarray) -> float:
    for pattern, parts in _PARTS_OF_A_SECOND.items():
        if re.fullmatch(rf"(.* |time|timestamp|t)({pattern})", words(table.name(column))):
            return parts
    return next((parts for parts in (1e9, 1e6, 1e3) if 1e9 < values.min() / parts < 1e10), 1.0)  # Since 1970.


def _dates(table: Table, column: int) -> np.ndarray:
    import pandas as pd

    cells, codes = table.text(column)
    stamps = pd.Series(pd.NaT, range(len(cells)), "datetime64[us, UTC]")
    for form in _DATES:
        is_open = stamps.isna().to_numpy()
        stamps[is_open] = pd.to_datetime(cells[is_open], format=form, errors="coerce", utc=True).as_unit("us")
    if stamps.isna().any():
        row = int(stamps.isna().to_numpy()[codes].argmax())
        fix = "Write seconds, 14:30:05.25 or 2024-03-01 14:30:05.25, or name another column in channel.time."
        raise table.error(row, column, lambda cell: f"{cell[:40]!r} is not a time. {fix}")
    values = (stamps - stamps.min()).dt.total_seconds().to_numpy()[codes]
    if stamps.max().year == 1900:  # Times of day, which may pass midnight.
        days = [day for day in named(table, "date") if day != column and len(table.text(day)[0]) > 1]
        values = values + _dates(table, days[0]) if days else np.unwrap(values, period=_DAY)
    return values - values.min()
