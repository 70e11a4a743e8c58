"""From a trace's columns to values of SINR, and their unit."""

import numpy as np

from fedwireless.core.errors import DataError
from fedwireless.data.formats.table import Table
from fedwireless.data.labels import listing
from fedwireless.data.logs.columns import has_radio_context, named, words

_NO_VALUE = (2**31 - 1, 2**31, 2**32 - 1)
_NO_VALUE_IN_DB = (9999, 32767, 65535, 99999)
_HIGHEST_DB = 200
_NAMED_UNITS = {
    "db": r".*(?<![a-z])(si?nr)?(d ?b|decibels?)(?![a-z]).*",
    "linear": r"(?!lin$).*(?<![a-z])(si?nr)?lin(ear)?(?![a-z]).*",
}
_POWERS_DBM = (-150, -60)  # The range of their median.
_HIGH_POWER_DBM = -40


def stored_sinr(table: Table, columns: list[int]) -> np.ndarray:
    """A column for each of ``columns``, in the file's unit, with NaN for a missing value."""
    values = np.empty((len(table), len(columns)))
    for position, column in enumerate(columns):
        values[:, position] = table.numbers(column, "A column of SINR holds numbers.", also=["missing", "infinite"])
    values[np.isin(np.abs(values), _NO_VALUE)] = np.nan
    return values


def check_may_be_db(table: Table, columns: list[int], values: np.ndarray, may_assume_db: bool) -> None:
    """For values that do not show their unit."""
    finite = values[np.isfinite(values)]
    looks_linear = (finite > 0).all() and ((finite > _HIGHEST_DB) & (finite != finite.round())).any()
    if looks_linear or not may_assume_db:
        raise DataError(
            f"{table.path} does not show whether {listing([table.name(column) for column in columns], 3)} is in dB "
            "or linear, as no value is negative. Set channel.unit=db or channel.unit=linear."
        )


def check_is_no_power(table: Table, columns: list[int], values: np.ndarray) -> None:
    """Values near −100 are received powers in dBm, unless their name says dB."""
    sample = values[:: max(1, len(values) // 1000)]
    finite = sample[np.isfinite(sample) & (sample != 0)]
    if len(np.unique(finite)) < 2 or set(columns) & set(named(table, _NAMED_UNITS["db"])):
        return
    median, high = np.quantile(finite, [0.5, 0.9])
    is_named_so = set(columns) & set(named(table, r".*(?<![a-z])(d ?bm|rsrp|rssi?|power)(?![a-z]).*"))
    is_near = median < _POWERS_DBM[1] and high < _HIGH_POWER_DBM
    if _POWERS_DBM[0] < median < _HIGH_POWER_DBM and (is_named_so or is_near):
        raise DataError(
            f"{table.path}: the values of {listing([table.name(column) for column in columns], 3)} lie near "
            f"{median:.0f}, so they are received power in dBm, and not SINR. Name a column of SINR in channel.sinr, or "
            "subtract the interference plus noise. If they really are SINR, set channel.unit=db."
        )


def without_markers(table: Table, columns: list[int], values: np.ndarray, is_linear: bool) -> np.ndarray:
    """With NaN for the numbers that stand for no value in that unit."""
    is_marker = np.isin(-values, (1, 999, *_NO_VALUE_IN_DB)) if is_linear else np.isin(values, _NO_VALUE_IN_DB)
    values[is_marker] = np.nan
    if is_linear and (values < 0).any():
        row, position = np.argwhere(values < 0)[0]
        raise table.error(row, columns[position], "a linear SINR cannot be negative. If it is dB, set channel.unit=db.")
    return values


def shown_unit(table: Table, columns: list[int], values: np.ndarray) -> str | None:
    """``db`` or ``linear``, if the names or the values tell."""
    shown = [unit for unit, pattern in _NAMED_UNITS.items() if set(columns) & set(named(table, pattern))]
    if len(shown) > 1:
        raise DataError(f"{table.path} has columns in dB and linear ones. List those of one unit in channel.sinr.")
    if shown:
        return shown[0]
    is_of_ns3 = [words(name) for name in table.names or ()][:6] == ["time", "cell id", "imsi", "rnti", "rsrp", "sinr"]
    if is_of_ns3 and not (table.numbers(4, also=["missing", "infinite"]) < 0).any():
        return "linear"  # DlRsrpSinrStats, with the RSRP in watts.
    return "db" if (values < 0).any() or has_radio_context(table) else None
