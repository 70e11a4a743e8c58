"""From a column of a log to seconds, and to the runs that it holds."""

import re
import warnings
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from fedwireless.data.formats.numbers import is_missing, is_number
from fedwireless.data.formats.table import Table
from fedwireless.data.logs.columns import is_counter, named, words

_DAY = 86_400
_FORMS = ("%Y.%m.%d_%H.%M.%S", "%H:%M:%S.%f", "%H:%M:%S", "ISO8601", "%H:%M", "%I:%M:%S %p", "%I:%M:%S.%f %p")
_PARTS_OF_A_SECOND = {"ms|msecs?|milliseconds": 1e3, "[uµμ]s|microseconds": 1e6, "ns|nanoseconds": 1e9}
_ZONE = r"(?<=\d)(?: ?([AP]M))? +(?![AP]M\b)([A-Z]{2,5})(?=$| \d{4}$)"
_HOURS_FROM_UTC = {
    **{"UTC": 0, "GMT": 0, "WET": 0, "WEST": 1, "BST": 1, "CET": 1, "CEST": 2, "EET": 2, "EEST": 3, "AEST": 10},
    **{"AEDT": 11, "EST": -5, "EDT": -4, "CST": -6, "CDT": -5, "MST": -7, "MDT": -6, "PST": -8, "PDT": -7},
}
_NEAR_THE_START = 0.1  # Of the time so far.


class Times(NamedTuple):
    """Each row's ``seconds`` from the earliest, whose own time is ``origin``. A counter stays in its unit."""

    origin: Fraction
    seconds: np.ndarray


def holds_numbers(table: Table, column: int) -> bool:
    return table.is_numeric(column) or all(is_number(cell) or is_missing(cell) for cell in table.text(column)[0])


def times_in(table: Table, column: int, day_first: bool | None) -> Times:
    if holds_numbers(table, column):
        values = table.numbers(column)
        parts = 1.0 if is_counter(table, column) else _parts_of_a_second(table, column, values)
        if not np.isfinite(float(values.max()) - float(values.min())):
            raise table.error(int(values.argmax()), column, "the times are too far apart. Check channel.time.")
        return Times(Fraction(values.min()) / int(parts), (values - values.min()) / parts)
    stamps = _stamps(table, column, day_first)
    origin, values = stamps.min(), (stamps - stamps.min()).dt.total_seconds().to_numpy()[table.text(column)[1]]
    start = Fraction(int(origin.to_datetime64().astype("int64")), 10**6)
    if stamps.max().year == 1900:  # Times of day, which may pass midnight.
        days = [day for day in named(table, "date") if day != column and len(table.text(day)[0]) > 1]
        values = values + times_in(table, days[0], day_first).seconds if days else np.unwrap(values, period=_DAY)
    return Times(start + Fraction(values.min()), values - values.min())


def _parts_of_a_second(table: Table, column: int, values: np.ndarray) -> float:
    for pattern, parts in _PARTS_OF_A_SECOND.items():
        if re.fullmatch(rf"(.* |time|timestamp|t)({pattern})", words(table.name(column))):
            return parts
    return next((parts for parts in (1e9, 1e6, 1e3) if 1e9 < values.min() / parts < 1e10), 1.0)  # Since 1970.


def _stamps(table: Table, column: int, day_first: bool | None) -> Any:
    """That of each distinct cell."""
    import pandas as pd

    cells, codes = table.text(column)
    texts, shift = pd.Series(cells, dtype=object), pd.Timedelta(0)
    if re.search(_ZONE, cells[0]) or re.search(_ZONE, cells[-1]):
        zones = texts.str.extract(_ZONE)[1]
        hours = zones.map(
            _HOURS_FROM_UTC if zones.nunique(dropna=False) > 1 else lambda one: _HOURS_FROM_UTC.get(one, 0)
        )
        texts, shift = texts.str.replace(_ZONE, r" \1", regex=True).str.strip(), pd.to_timedelta(hours, "h")
    stamps = _parsed(texts, _FORMS)
    if stamps.isna().any():
        stamps = _by_day_and_month(table, column, texts, day_first).combine_first(stamps)
    stamps = (stamps - shift).astype("datetime64[us, UTC]")
    if stamps.isna().any():
        fix = "Write seconds, 14:30:05.25 or 2024-03-01 14:30:05.25, or name another column in channel.time."
        row = int(stamps.isna().to_numpy()[codes].argmax())
        raise table.error(row, column, lambda cell: f"{cell[:40]!r} is not a time. {fix}")
    return stamps


def _parsed(texts: Any, forms: Any) -> Any:
    import pandas as pd

    stamps = pd.Series(pd.NaT, texts.index, "datetime64[us, UTC]")
    for form in forms:
        is_open = stamps.isna() & texts.str.contains(r"\d")  # pandas takes "now" for a time.
        stamps[is_open] = pd.to_datetime(texts[is_open], format=form, errors="coerce", utc=True).dt.as_unit("us")
        if not stamps.isna().any():
            break
    return stamps


def _by_day_and_month(table: Table, column: int, texts: Any, day_first: bool | None) -> Any:
    """Dates in a form that pandas guesses. Where both orders of day and month fit, the gaps may tell."""
    orders = (True, False) if day_first is None else (day_first,)
    readings = [_parsed(texts, _guessed_forms(texts[table.text(column)[1][0]], order)) for order in orders]
    whole = [own for own in readings if not own.isna().any()]
    if len(whole) < 2:
        return min(readings, key=lambda own: own.isna().sum())
    gaps = [own.sort_values().diff().dt.total_seconds().fillna(0).to_numpy() for own in whole]
    is_unbroken = [own.max() < _DAY / 2 for own in gaps]
    if np.array_equal(*gaps) or any(is_unbroken):
        return whole[int(np.argmax(is_unbroken))]
    fix = "Set channel.day_first=true or false."
    raise table.error(0, column, lambda cell: f"{cell[:40]!r} may have the day or the month first. {fix}")


def _guessed_forms(cell: str, day_first: bool) -> list[str]:
    """With and without fractions of a second. pandas guesses neither years of two digits nor AM and PM well."""
    from pandas.tseries.api import guess_datetime_format

    if found := re.match(r"\d\d?([./-])\d\d?\1(\d{4}|\d\d)\b(\W+|T|$)", cell):
        date = found[1].join([*(("%d", "%m") if day_first else ("%m", "%d")), "%Y" if len(found[2]) > 2 else "%y"])
        clocks = ("%H:%M:%S", "%H:%M:%S.%f", "%H:%M", "%I:%M:%S %p", "%I:%M:%S.%f %p", "%I:%M %p", "%H:%M:%S%z")
        return [date, *(date + found[3].replace("%", "%%") + clock for clock in clocks)]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            form = guess_datetime_format(cell[:60]) or ""
        except (ValueError, OverflowError):
            return []
    plain = form.replace("%S.%f", "%S")
    return [plain, plain.replace("%S", "%S.%f")] if "%d" in form else []


def run_numbers(seconds: np.ndarray, ues: np.ndarray) -> np.ndarray:
    """The run of each row, from 0. A new one begins where a UE's time starts again."""
    order = np.argsort(ues, kind="stable")
    numbers = np.zeros(len(seconds), int)
    has_fall = (np.diff(seconds[order]) < 0) & (np.diff(ues[order]) == 0)
    if not has_fall.any():
        return numbers
    for rows in np.split(order, np.flatnonzero(np.diff(ues[order])) + 1):
        numbers[rows] = _restarts(seconds[rows]).cumsum()
    of_all = _restarts(seconds).cumsum()  # It places a UE that some runs lack.
    return of_all if of_all.max() == numbers.max() and (of_all >= numbers).all() else numbers


def _restarts(seconds: np.ndarray) -> np.ndarray:
    """Where the time falls back to its start, and rises through the same times. Shuffled rows have none."""
    falls = np.flatnonzero(np.diff(seconds) < 0) + 1
    earliest, latest = np.minimum.accumulate(seconds)[falls - 1], np.maximum.accumulate(seconds)[falls - 1]
    following = np.append(seconds, np.inf)[falls + 1]
    is_restart = (seconds[falls] <= earliest + _NEAR_THE_START * (latest - earliest)) & (earliest < latest)
    is_restart &= (seconds[falls] <= following) & (following <= latest) & (falls > 1)
    others = np.count_nonzero(~is_restart)
    is_in_order = others <= 0.1 * len(seconds) and np.count_nonzero(is_restart) <= 0.5 * len(seconds)
    return np.isin(np.arange(len(seconds)), falls[is_restart & is_in_order])
