"""Reading a log's column of times as seconds, and finding the runs in a log whose time starts again."""

import re
import warnings
from collections.abc import Sequence
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from fedwireless.data.formats.numbers import is_missing, is_number
from fedwireless.data.formats.table import Table
from fedwireless.data.logs.columns import as_words, columns_named, is_counter

_SECONDS_PER_DAY = 86_400
_TICKS_PER_SECOND = {"ms|msecs?|milliseconds": 1e3, "[uµμ]s|microseconds": 1e6, "ns|nanoseconds": 1e9}
_FORMATS = ("%Y.%m.%d_%H.%M.%S", "%H:%M:%S.%f", "%H:%M:%S", "ISO8601", "%H:%M", "%I:%M:%S %p", "%I:%M:%S.%f %p")
_FORMATS_AFTER_DATE = ("%H:%M:%S", "%H:%M:%S.%f", "%H:%M", "%I:%M:%S %p", "%I:%M:%S.%f %p", "%I:%M %p", "%H:%M:%S%z")
_YEAR_WITHOUT_DATE = 1900  # pandas gives this year to a time of day.

# The groups are any AM or PM, and the abbreviation of the time zone.
_TIME_ZONE = r"(?<=\d)(?: ?([AP]M))? +(?![AP]M\b)([A-Z]{2,5})(?=$| \d{4}$)"
_HOURS_FROM_UTC = {
    **{"UTC": 0, "GMT": 0, "WET": 0, "WEST": 1, "BST": 1, "CET": 1, "CEST": 2, "EET": 2, "EEST": 3, "AEST": 10},
    **{"AEDT": 11, "EST": -5, "EDT": -4, "CST": -6, "CDT": -5, "MST": -7, "MDT": -6, "PST": -8, "PDT": -7},
}
_NEAR_THE_START = 0.1  # A new run must begin within this first share of the time that the log has covered so far.


class Times(NamedTuple):
    """The times of a log's rows. A counter, such as one of slots, keeps its own unit in place of seconds.

    Attributes:
        origin: The earliest time in the file, in seconds. It is exact, so that files can be aligned.
        seconds: The time of each row, counted from ``origin``.
    """

    origin: Fraction
    seconds: np.ndarray


def holds_numbers(table: Table, column: int) -> bool:
    """Whether each cell of a column is a number or missing, even if pandas left the column as text."""
    if table.is_numeric(column):
        return True
    cells, _ = table.text(column)
    return all(is_number(cell) or is_missing(cell) for cell in cells)


def read_times(table: Table, column: int, day_first: bool | None) -> Times:
    """Read a column of numbers, dates or times of day. ``day_first`` says whether 01/02/2024 is in February."""
    if holds_numbers(table, column):
        values = table.numbers(column)
        ticks = 1.0 if is_counter(table, column) else _ticks_per_second(table, column, values)
        if not np.isfinite(float(values.max()) - float(values.min())):
            raise table.error(int(values.argmax()), column, "the times are too far apart. Check channel.time.")
        return Times(Fraction(values.min()) / int(ticks), (values - values.min()) / ticks)

    stamps = _read_timestamps(table, column, day_first)
    _, codes = table.text(column)
    earliest = stamps.min()
    seconds = (stamps - earliest).dt.total_seconds().to_numpy()[codes]
    if stamps.max().year == _YEAR_WITHOUT_DATE:
        # Times of day may pass midnight. A column with several dates shows where; else each large step back does.
        dates = [other for other in columns_named(table, "date") if other != column and len(table.text(other)[0]) > 1]
        if dates:
            seconds = seconds + read_times(table, dates[0], day_first).seconds
        else:
            seconds = np.unwrap(seconds, period=_SECONDS_PER_DAY)
    earliest_microseconds = int(earliest.to_datetime64().astype("int64"))
    origin = Fraction(earliest_microseconds, 10**6) + Fraction(seconds.min())
    return Times(origin, seconds - seconds.min())


def _ticks_per_second(table: Table, column: int, values: np.ndarray) -> float:
    """Find the unit of numeric times from the column's name, or else from their size if they count from 1970."""
    for unit, ticks in _TICKS_PER_SECOND.items():
        if re.fullmatch(rf"(.* |time|timestamp|t)({unit})", as_words(table.name(column))):
            return ticks
    for ticks in (1e9, 1e6, 1e3):
        if 1e9 < values.min() / ticks < 1e10:
            return ticks
    return 1.0


def _read_timestamps(table: Table, column: int, day_first: bool | None) -> Any:
    """Parse the distinct cells of a column, in the order of ``Table.text``, into a Series of timestamps in UTC."""
    import pandas as pd

    cells, codes = table.text(column)
    texts = pd.Series(cells, dtype=object)
    utc_offsets = pd.Timedelta(0)
    if re.search(_TIME_ZONE, cells[0]) or re.search(_TIME_ZONE, cells[-1]):
        zones = texts.str.extract(_TIME_ZONE)[1]
        if zones.nunique(dropna=False) > 1:
            hours = zones.map(_HOURS_FROM_UTC)
        else:  # An unknown zone does no harm if all rows have it.
            hours = zones.map(lambda zone: _HOURS_FROM_UTC.get(zone, 0))
        texts = texts.str.replace(_TIME_ZONE, r" \1", regex=True).str.strip()
        utc_offsets = pd.to_timedelta(hours, "h")

    stamps = _parse_with_formats(texts, _FORMATS)
    if stamps.isna().any():
        stamps = _parse_other_dates(table, column, texts, day_first).combine_first(stamps)
    stamps = (stamps - utc_offsets).astype("datetime64[us, UTC]")
    if stamps.isna().any():
        fix = "Write seconds, 14:30:05.25 or 2024-03-01 14:30:05.25, or name another column in channel.time."
        row = int(stamps.isna().to_numpy()[codes].argmax())
        raise table.error(row, column, lambda cell: f"{cell[:40]!r} is not a time. {fix}")
    return stamps


def _parse_with_formats(texts: Any, formats: Sequence[str]) -> Any:
    """Parse each of a Series of texts with the first of ``formats`` that fits it. If none does, it becomes NaT."""
    import pandas as pd

    stamps = pd.Series(pd.NaT, texts.index, "datetime64[us, UTC]")
    for time_format in formats:
        is_left = stamps.isna() & texts.str.contains(r"\d")  # pandas would take the word "now" for a time.
        stamps[is_left] = pd.to_datetime(texts[is_left], format=time_format, errors="coerce", utc=True).dt.as_unit("us")
        if not stamps.isna().any():
            break
    return stamps


def _parse_other_dates(table: Table, column: int, texts: Any, day_first: bool | None) -> Any:
    """Parse dates in a format that is guessed from the first row, with either the day or the month first."""
    _, codes = table.text(column)
    first_text = texts[codes[0]]
    orders = (True, False) if day_first is None else (day_first,)
    readings = [_parse_with_formats(texts, _guess_formats(first_text, order)) for order in orders]
    complete = [stamps for stamps in readings if not stamps.isna().any()]
    if len(complete) < 2:
        return min(readings, key=lambda stamps: stamps.isna().sum())

    # Both orders fit. The wrong one turns the step from one day to the next into a gap of a month.
    gaps = [stamps.sort_values().diff().dt.total_seconds().fillna(0).to_numpy() for stamps in complete]
    for stamps, gap_seconds in zip(complete, gaps, strict=True):
        if gap_seconds.max() < _SECONDS_PER_DAY / 2:
            return stamps
    if np.array_equal(gaps[0], gaps[1]):  # The order makes no difference.
        return complete[0]
    fix = "Set channel.day_first=true or false."
    raise table.error(0, column, lambda cell: f"{cell[:40]!r} may have the day or the month first. {fix}")


def _guess_formats(cell: str, day_first: bool) -> list[str]:
    """List the formats that a column with the date in ``cell`` may use, with and without fractions of a second."""
    from pandas.tseries.api import guess_datetime_format

    # A date such as 01/02/24 is handled here, since pandas guesses neither two-digit years nor AM and PM well.
    numeric_date = re.match(r"\d\d?([./-])\d\d?\1(\d{4}|\d\d)\b(\W+|T|$)", cell)
    if numeric_date:
        separator, year, before_time = numeric_date.groups()
        day_and_month = ["%d", "%m"] if day_first else ["%m", "%d"]
        date = separator.join([*day_and_month, "%Y" if len(year) > 2 else "%y"])
        before_time = before_time.replace("%", "%%")
        return [date, *(date + before_time + time for time in _FORMATS_AFTER_DATE)]

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            guess = guess_datetime_format(cell[:60]) or ""
        except (ValueError, OverflowError):
            return []
    if "%d" not in guess:
        return []
    whole_seconds = guess.replace("%S.%f", "%S")
    return [whole_seconds, whole_seconds.replace("%S", "%S.%f")]


def rows_where_time_falls(seconds: np.ndarray, ues: np.ndarray) -> np.ndarray:
    """Find the indices of the rows whose time is earlier than that of the same UE's previous row."""
    if (seconds[1:] >= seconds[:-1]).all():  # This common case needs no sorting.
        return np.arange(0)
    order = np.argsort(ues, kind="stable")
    is_same_ue = np.diff(ues[order]) == 0
    return order[1:][is_same_ue & (np.diff(seconds[order]) < 0)]


def run_numbers(seconds: np.ndarray, ues: np.ndarray) -> np.ndarray:
    """Find the run of each row, counted from 0. A new run begins where a UE's time starts again."""
    runs_by_ue = np.zeros(len(seconds), int)
    if not len(rows_where_time_falls(seconds, ues)):
        return runs_by_ue
    order = np.argsort(ues, kind="stable")
    for rows in np.split(order, np.flatnonzero(np.diff(ues[order])) + 1):
        runs_by_ue[rows] = _is_restart(seconds[rows]).cumsum()
    # A UE that is absent from some runs has too few restarts. Those of the whole log are better, if the two agree.
    runs_of_log = _is_restart(seconds).cumsum()
    if runs_of_log.max() == runs_by_ue.max() and (runs_of_log >= runs_by_ue).all():
        return runs_of_log
    return runs_by_ue


def _is_restart(seconds: np.ndarray) -> np.ndarray:
    """For each row, whether the time falls back to near its start there, and then rises through the same range."""
    falls = np.flatnonzero(np.diff(seconds) < 0) + 1
    # These arrays have an entry for each fall.
    earliest_before = np.minimum.accumulate(seconds)[falls - 1]
    latest_before = np.maximum.accumulate(seconds)[falls - 1]
    following = np.append(seconds, np.inf)[falls + 1]
    has_risen_before = (falls > 1) & (earliest_before < latest_before)
    is_near_start = seconds[falls] <= earliest_before + _NEAR_THE_START * (latest_before - earliest_before)
    rises_again = (seconds[falls] <= following) & (following <= latest_before)
    restarts = falls[has_risen_before & is_near_start & rises_again]

    num_other_falls = len(falls) - len(restarts)
    is_shuffled = num_other_falls > 0.1 * len(seconds) or len(restarts) > 0.5 * len(seconds)
    is_restart = np.zeros(len(seconds), bool)
    if not is_shuffled:
        is_restart[restarts] = True
    return is_restart
