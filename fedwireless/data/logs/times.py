"""Reading columns of times as seconds, and finding the runs in a log whose time starts again."""

import re
import warnings
from collections.abc import Sequence
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from fedwireless.core.errors import ConfigError, DataError
from fedwireless.data.formats.numbers import is_missing, is_number
from fedwireless.data.formats.table import Table
from fedwireless.data.logs.columns import as_words, columns_named, is_counter
from fedwireless.data.logs.keys import TraceKeys

_SECONDS_PER_DAY = 86_400
_SECONDS_PER_UNIT = {
    **{"ns": Fraction(1, 10**9), "us": Fraction(1, 10**6), "ms": Fraction(1, 10**3)},
    **{"s": Fraction(1), "min": Fraction(60), "h": Fraction(3600), "d": Fraction(_SECONDS_PER_DAY)},
}
_UNIT_NAMES = {"ms": "ms|msecs?|milliseconds", "us": "[uµμ]s|microseconds", "ns": "ns|nanoseconds"}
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


class DateCells:
    """The distinct cells in some columns of dates. They are parsed together, so that all get the same format.

    Attributes:
        cells: The distinct cells of each column in turn.
        codes: The index into ``cells`` for each row of the first column, then for each row of the next.
        fix: The advice for a cell that is no date.
    """

    def __init__(self, table: Table, columns: Sequence[int], fix: str) -> None:
        self.table = table
        self.columns = columns
        self.fix = fix
        self.cells = np.empty(0, object)
        self.codes = np.empty(0, int)
        for column in columns:
            cells, codes = table.text(column)
            self.codes = np.concatenate([self.codes, len(self.cells) + codes])
            self.cells = np.concatenate([self.cells, cells])

    def error(self, is_bad: Any, problem: str) -> DataError:
        """Build the error for the first row with a bad cell. ``is_bad`` has an entry for each of ``cells``."""
        position, row = divmod(int(np.asarray(is_bad)[self.codes].argmax()), len(self.table))
        return self.table.error(row, self.columns[position], lambda cell: f"{cell[:40]!r} {problem}")


def holds_numbers(table: Table, column: int) -> bool:
    """Whether each cell of a column is a number or missing, even if pandas left the column as text."""
    if table.is_numeric(column):
        return True
    cells, _ = table.text(column)
    return all(is_number(cell) or is_missing(cell) for cell in cells)


def holds_dates(table: Table, column: int) -> bool:
    """Whether a column's first row holds text with a digit, which is no number and so can only be a date."""
    if table.is_numeric(column):
        return False
    cells, codes = table.text(column)
    first = cells[codes[0]]
    return not is_number(first) and any(map(str.isdigit, first))


def read_times(table: Table, column: int, keys: TraceKeys, assumptions: list[str]) -> Times:
    """Read a log's column of numbers, dates or times of day."""
    if not holds_numbers(table, column):
        times = _read_dates(table, column, keys.day_first, assumptions)
        if keys.time_unit:
            raise ConfigError(f"channel.time_unit has no meaning for {table.path}, whose times are dates. Remove it.")
        return times

    values = table.numbers(column)
    if is_counter(table, column) and not keys.time_unit:
        unit = "s"  # This leaves the counts as they are.
    else:
        unit = keys.time_unit or unit_in_name(table, column) or _unit_since_1970(values) or "s"
        assumptions.append(f"'{table.name(column)}' in {unit} (channel.time, channel.time_unit)")
    if not np.isfinite((float(values.max()) - float(values.min())) * _SECONDS_PER_UNIT[unit].numerator):
        raise table.error(int(values.argmax()), column, "the times are too far apart. Check channel.time.")
    return Times(Fraction(values.min()) * _SECONDS_PER_UNIT[unit], in_seconds(values - values.min(), unit))


def in_seconds(values: np.ndarray, unit: str) -> np.ndarray:
    """Convert times from ``unit``, such as ``ms``, to seconds."""
    seconds = _SECONDS_PER_UNIT[unit]
    return values * float(seconds.numerator) / float(seconds.denominator)


def _read_dates(table: Table, column: int, day_first: bool | None, assumptions: list[str]) -> Times:
    """Read a log's column of dates or times of day. ``day_first`` says whether 01/02/2024 is in February."""
    fix = "Write seconds, 14:30:05.25 or 2024-03-01 14:30:05.25, or name another column in channel.time."
    cells = DateCells(table, [column], fix)
    stamps = read_timestamps(cells, day_first, assumptions)
    earliest = stamps.min()
    seconds = (stamps - earliest).dt.total_seconds().to_numpy()[cells.codes]
    if lacks_date(stamps.max()):
        # Times of day may pass midnight. A column with several dates shows where; else each large step back does.
        dates = [other for other in columns_named(table, "date") if other != column and len(table.text(other)[0]) > 1]
        if dates:
            seconds = seconds + read_times(table, dates[0], TraceKeys(day_first=day_first), assumptions).seconds
        else:
            seconds = np.unwrap(seconds, period=_SECONDS_PER_DAY)
    earliest_microseconds = int(earliest.to_datetime64().astype("int64"))
    origin = Fraction(earliest_microseconds, 10**6) + Fraction(seconds.min())
    return Times(origin, seconds - seconds.min())


def unit_in_name(table: Table, column: int) -> str | None:
    """Return ``ms``, ``us`` or ``ns`` if a column's name ends in that unit, and else None."""
    for unit, pattern in _UNIT_NAMES.items():
        if re.fullmatch(rf"(.* |time|timestamp|t)({pattern})", as_words(table.name(column))):
            return unit
    return None


def _unit_since_1970(values: np.ndarray) -> str | None:
    """Return ``ms``, ``us`` or ``ns`` if the size of ``values`` shows that they count from 1970 in that unit."""
    return next((unit for unit in _UNIT_NAMES if 1e9 < in_seconds(values.min(), unit) < 1e10), None)


def lacks_date(stamp: Any) -> bool:
    """Whether a timestamp was parsed from a mere time of day."""
    return bool(stamp.year == _YEAR_WITHOUT_DATE)


def read_iso_date(text: str) -> Any:
    """Parse a date such as 2024-03-01T14:30:00 into a timestamp in UTC. Return None for any other text."""
    import pandas as pd

    if not re.match(r"\d{4}-\d\d-\d\d", text):
        return None
    (stamp,) = _parse_with_formats(pd.Series([text], dtype=object), ["ISO8601"])
    return None if pd.isna(stamp) else stamp


def read_timestamps(dates: DateCells, day_first: bool | None, assumptions: list[str]) -> Any:
    """Parse ``dates.cells`` into a Series of timestamps in UTC."""
    import pandas as pd

    cells = dates.cells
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
        stamps = _parse_other_dates(dates, texts, day_first, assumptions).combine_first(stamps)
    stamps = (stamps - utc_offsets).astype("datetime64[us, UTC]")
    if stamps.isna().any():
        raise dates.error(stamps.isna(), f"is not a time. {dates.fix}")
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


def _parse_other_dates(dates: DateCells, texts: Any, day_first: bool | None, assumptions: list[str]) -> Any:
    """Parse dates in a format that is guessed from the first row, with either the day or the month first."""
    first_text = texts[dates.codes[0]]
    orders = (True, False) if day_first is None else (day_first,)
    formats = dict.fromkeys(tuple(_guess_formats(first_text, order)) for order in orders)
    readings = [_parse_with_formats(texts, of_order) for of_order in formats]
    complete = [stamps for stamps in readings if not stamps.isna().any()]
    if len(complete) < 2:
        return min(readings, key=lambda stamps: stamps.isna().sum())

    # Both orders fit. The wrong one turns the step from one day to the next into a gap of a month.
    key = f"{dates.table.prefix}day_first"
    gaps = [stamps.sort_values().diff().dt.total_seconds().fillna(0).to_numpy() for stamps in complete]
    for first_part, stamps, gap_seconds in zip(("day", "month"), complete, gaps, strict=True):
        if gap_seconds.max() < _SECONDS_PER_DAY / 2 or np.array_equal(gaps[0], gaps[1]):
            assumptions.append(f"dates with the {first_part} first ({key})")
            return stamps
    raise dates.error(np.ones(len(texts), bool), f"may have the day or the month first. Set {key}=true or false.")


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
    # "May" does not show whether the names of the other months are shortened.
    spellings = dict.fromkeys([whole_seconds, whole_seconds.replace("%B", "%b"), whole_seconds.replace("%b", "%B")])
    return [time_format for plain in spellings for time_format in (plain, plain.replace("%S", "%S.%f"))]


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
