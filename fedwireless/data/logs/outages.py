"""Finding the rows of a trace that hold no measurement, and the values that may not be SINR at all."""

import numpy as np

from fedwireless.core.errors import ConfigError
from fedwireless.data.encoding import as_category
from fedwireless.data.formats import numbers
from fedwireless.data.formats.table import Table, fold_text
from fedwireless.data.labels import listing
from fedwireless.data.logs.columns import ColumnRoles, as_list
from fedwireless.data.logs.keys import TraceKeys

# Values are too low for an SINR if their median and their top decile lie below these.
_LOW_MEDIAN_DB = -40
_LOW_TOP_DECILE_DB = -30
_NEAR_ZERO_DB = 1


def blank_stated_outages(
    table: Table, roles: ColumnRoles, keys: TraceKeys, values: np.ndarray, assumptions: list[str]
) -> None:
    """Write NaN into ``values`` where ``channel.missing`` or ``channel.connected`` says that nothing was measured.

    ``values`` is the SINR in the file's unit, of shape (rows, columns of SINR).
    """
    if keys.missing is not None:
        is_marker = np.isin(values, keys.missing)
        values[is_marker] = np.nan
        markers = " or ".join(f"{marker:g}" for marker in np.atleast_1d(keys.missing))
        assumptions.append(f"{is_marker.sum():,} cells of {markers} as no value (channel.missing)")
    if roles.connected is None:
        if keys.connected_as is not None:
            raise ConfigError("channel.connected_as needs the column that holds those words, in channel.connected.")
        return

    heading = table.name(roles.connected)
    is_connected = _connected_rows(table, roles.connected, keys)
    if not is_connected.any():
        raise ConfigError(
            f"By '{heading}', no row of {table.path} is connected. Check channel.connected and channel.connected_as."
        )
    values[~is_connected] = np.nan
    assumptions.append(f"no value from the {np.sum(~is_connected):,} row(s) that '{heading}' marks (channel.connected)")


def _connected_rows(table: Table, column: int, keys: TraceKeys) -> np.ndarray:
    """Return a mask of the rows that have a link, by the column that ``channel.connected`` names."""
    if keys.connected_as is None and table.is_numeric(column):
        values = table.columns[column]
        return (values != 0) & ~np.isnan(values)

    cells, codes = table.text(column)
    if keys.connected_as is not None:
        words = [fold_text(as_category(cell)) for cell in cells]
        wanted = [fold_text(as_category(str(word))) for word in as_list(keys.connected_as)]
        if not set(wanted) & set(words):
            raise ConfigError(
                f"channel.connected_as={keys.connected_as} is not in '{table.name(column)}' of {table.path}, which "
                f"holds {listing(cells.tolist())}."
            )
        return np.isin(words, wanted)[codes]

    flags = [_as_flag(cell) for cell in cells]
    is_other_word = np.array([flag is None for flag in flags])[codes]
    if is_other_word.any():
        fix = "List the words that mean a link in channel.connected_as."
        row = int(is_other_word.argmax())
        raise table.error(row, column, lambda cell: f"{cell[:40]!r} is neither a number nor true or false. {fix}")
    return np.array(flags)[codes]


def _as_flag(cell: str) -> bool | None:
    """Read a cell as true or false. Zero and a missing value are false, and an unknown word gives None."""
    if numbers.is_missing(cell):
        return False
    if cell.lower() in numbers.TRUTH:
        return bool(numbers.TRUTH[cell.lower()])
    if numbers.is_number(cell):
        return bool(numbers.parse(cell, ".", grouped=True) or numbers.parse(cell, ",", grouped=True))
    return None


def zero_warnings(title: str, values_db: np.ndarray, assumptions: list[str]) -> list[str]:
    """Note any values of exactly 0 dB, and warn if they are more common than those around them can explain.

    A logger often writes 0 where it measured nothing. But among whole numbers of dB, 0 is a value like −1 and 1.
    """
    is_zero = values_db == 0
    num_zeros = np.count_nonzero(is_zero)
    if not num_zeros or not (np.isfinite(values_db) & ~is_zero).any():
        return []
    assumptions.append(f"{num_zeros:,} value(s) of exactly 0 dB as measured (channel.connected, channel.missing)")
    _, counts = np.unique(values_db[(np.abs(values_db) <= _NEAR_ZERO_DB) & ~is_zero], return_counts=True)
    if num_zeros <= 2 * counts.max(initial=0):
        return []
    return [
        f"Warning: {title} has {num_zeros:,} value(s) of exactly 0 dB, which stand out from the others. If the logger "
        "writes 0 where it measured nothing, name a column that is 0 in those rows in channel.connected, or set "
        "channel.missing=0. If they are measurements, set channel.connected=none."
    ]


def level_warnings(title: str, sinr_db: np.ndarray) -> list[str]:
    """Warn if the table of rounds × UEs lies so low that it probably holds channel gains or powers."""
    sample = sinr_db[:: max(1, len(sinr_db) // 1000)]
    finite = sample[np.isfinite(sample)]
    if not len(finite):
        return []
    median, top_decile = np.quantile(finite, [0.5, 0.9])
    if median >= _LOW_MEDIAN_DB or top_decile >= _LOW_TOP_DECILE_DB:
        return []
    return [
        f"Warning: the values of {title} lie near {median:.0f} dB, so they may be gains or powers, and not SINR. "
        "channel.offset_db is added to every value: for gains, set it to the transmit power minus the noise, both in "
        "dBm, and for powers in dBm to minus the noise. If they are SINR, set channel.offset_db=0."
    ]
