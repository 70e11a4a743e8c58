"""Reading the values in a trace's columns of SINR, and finding their unit.

In each function, ``columns`` are the positions of those columns, and ``values`` has the shape (rows, len(columns)).
"""

import numpy as np

from fedwireless.core.errors import DataError
from fedwireless.data.formats.table import Table
from fedwireless.data.labels import listing
from fedwireless.data.logs.columns import as_words, columns_named, looks_like_drive_test

# A sentinel is a number that a logger writes where it has no value.
_SENTINELS_OF_ANY_UNIT = (2**31 - 1, 2**31, 2**32 - 1)  # These count with either sign.
_SENTINELS_IN_DB = (9999, 32767, 65535, 99999)
_LINEAR_SENTINELS = (-1, -999, -9999, -32767, -65535, -99999)

_HIGHEST_DB = 200
_UNIT_NAMES = {
    "db": r".*(?<![a-z])(si?nr)?(d ?b|decibels?)(?![a-z]).*",
    "linear": r"(?!lin$).*(?<![a-z])(si?nr)?lin(ear)?(?![a-z]).*",
}
_POWER_NAMES = r".*(?<![a-z])(d ?bm|rsrp|rssi?|power)(?![a-z]).*"
_LOWEST_POWER_DBM = -150
_WEAK_POWER_DBM = -60
_STRONG_POWER_DBM = -40
_NS3_HEADER = ["time", "cell id", "imsi", "rnti", "rsrp", "sinr"]  # This is how ns-3 starts DlRsrpSinrStats.


def read_sinr_columns(table: Table, columns: list[int]) -> np.ndarray:
    """Read ``columns`` in the file's unit, with NaN for a missing value."""
    hint = "A column of SINR holds numbers. If this is another column, name the right one in channel.sinr."
    values = np.empty((len(table), len(columns)))
    for position, column in enumerate(columns):
        values[:, position] = table.numbers(column, hint, also=["missing", "infinite"])
    values[np.isin(np.abs(values), _SENTINELS_OF_ANY_UNIT)] = np.nan
    return values


def evident_unit(table: Table, columns: list[int], values: np.ndarray) -> str | None:
    """Return ``db`` or ``linear`` if the header or the values show that unit, and else None."""
    named_units = [unit for unit, pattern in _UNIT_NAMES.items() if _any_is_named(table, columns, pattern)]
    if len(named_units) > 1:
        raise DataError(f"{table.path} has columns in dB and linear ones. List those of one unit in channel.sinr.")
    if named_units:
        return named_units[0]
    header = [as_words(name) for name in table.names or ()]
    if header[: len(_NS3_HEADER)] == _NS3_HEADER:
        rsrp = table.numbers(_NS3_HEADER.index("rsrp"), also=["missing", "infinite"])
        if not (rsrp < 0).any():  # The RSRP is in watts, as ns-3 writes it, so nobody has converted the file to dB.
            return "linear"
    if (values < 0).any() or looks_like_drive_test(table):
        return "db"
    return None


def check_may_be_db(table: Table, columns: list[int], values: np.ndarray, may_assume_db: bool) -> None:
    """Refuse values of an unknown unit, unless ``may_assume_db`` is true and they do not look linear."""
    finite = values[np.isfinite(values)]
    is_too_high_for_db = (finite > _HIGHEST_DB) & (finite != finite.round())  # A whole number may be a sentinel.
    looks_linear = (finite > 0).all() and is_too_high_for_db.any()
    if looks_linear or not may_assume_db:
        raise DataError(
            f"{table.path} does not show whether {listing([table.name(column) for column in columns], 3)} is in dB "
            "or linear, as no value is negative. Set channel.unit=db or channel.unit=linear."
        )


def check_is_not_power(table: Table, columns: list[int], values: np.ndarray) -> None:
    """Refuse values that look like received powers in dBm, which lie near −100, unless their name says dB."""
    sample = values[:: max(1, len(values) // 1000)]
    finite = sample[np.isfinite(sample) & (sample != 0)]
    if len(np.unique(finite)) < 2 or _any_is_named(table, columns, _UNIT_NAMES["db"]):
        return
    median, top_decile = np.quantile(finite, [0.5, 0.9])
    could_be_power = _LOWEST_POWER_DBM < median < _STRONG_POWER_DBM
    is_too_low_for_sinr = median < _WEAK_POWER_DBM and top_decile < _STRONG_POWER_DBM
    if could_be_power and (is_too_low_for_sinr or _any_is_named(table, columns, _POWER_NAMES)):
        raise DataError(
            f"{table.path}: the values of {listing([table.name(column) for column in columns], 3)} lie near "
            f"{median:.0f}, so they are received power in dBm, and not SINR. Name a column of SINR in channel.sinr, or "
            "set channel.offset_db to minus the interference plus noise in dBm. If they really are SINR, set "
            "channel.unit=db."
        )


def replace_sentinels(table: Table, columns: list[int], values: np.ndarray, is_linear: bool) -> np.ndarray:
    """Replace the sentinels of the unit by NaN, in place. Any other negative value of a linear SINR is refused."""
    sentinels = _LINEAR_SENTINELS if is_linear else _SENTINELS_IN_DB
    values[np.isin(values, sentinels)] = np.nan
    if is_linear and (values < 0).any():
        row, position = np.argwhere(values < 0)[0]
        fix = "If it is dB, set channel.unit=db. If it stands for no value, give it in channel.missing."
        raise table.error(row, columns[position], f"a linear SINR cannot be negative. {fix}")
    return values


def _any_is_named(table: Table, columns: list[int], pattern: str) -> bool:
    return bool(set(columns) & set(columns_named(table, pattern)))
