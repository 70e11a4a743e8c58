"""Which columns of a trace hold the time, the UE and the SINR."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fedwireless.core.errors import ConfigError, DataError
from fedwireless.data.formats.table import Table
from fedwireless.data.labels import listing
from fedwireless.data.logs.keys import TraceKeys

HEADER_WORDS = ("round", "rounds", "time", "timestamp", "index", "step", "slot", "frame", "tti", "sinr", "snr")

_UNIT = r"( ?(in )?([mnuµμ]?s|m?secs?|(milli|micro|nano)?seconds|utc|id|index|number|no))?"
# Each list of patterns is in order of preference. They match a name, or its ``words``.
_TIMES = (
    rf"(sim(ulation)? ?|date ?|elapsed ?)?time( ?stamp)?{_UNIT}|(t|ts){_UNIT}|seconds",
    r"(time|timestamp) .*|t ?[(\[].*",
    "date",
)
_COUNTERS = (r"(rounds?|step|tti)( .*)?", r"index( .*)?|unnamed 0|(slot|sub ?f(rame)?|frame|sfn)( .*)?")
_UES = (
    r"imsi|imei|supi",
    r"(ue|user|device|client|node|terminal|phone|mobile|vehicle) ?(id|index|idx|name|no|number)?",
    r"c? ?rnti",
    "id",
)
_CELL = r"(serving )?(cell|enb|gnb|enodeb|bs) ?(id)?|pci"
_SINR = r".*(?<![a-z])(rs|ss|nr[a-z]*|lte|avg|mean|dl|ul|ue)?(si?nr|cinr|snir)(db|lin(ear)?|s)?(?![a-z]).*"
MEASURES = (
    r".*\b(lon(gitude)?|lat(itude)?|altitude|speed|distance|pos|rsrp|rsrq|rssi|cqi|mcs|bler|tbler|throughput|bitrate|"
    r"tb size|bwp|direction)\b.*"
)
_BYTE = 256
_FIRST = 4  # Columns among which a log has its times and UEs.
_SET_KEYS = "Name its columns with channel.time, channel.ue and channel.sinr, or list one for each UE in channel.sinr."


class Roles(NamedTuple):
    """Columns by position. A log has one of SINR, and other tables one for each UE.

    Attributes:
        clocks: All that count time.
        time: The one of them that a log goes by.
        others: Those without a role.
    """

    sinr: list[int]
    clocks: list[int]
    time: int | None
    ue: int | None
    cell: int | None
    is_log: bool
    others: Sequence[int] = ()


def words(name: str) -> str:
    """A column's name as lower-case words, as in "sinr linear" for sinrLinear."""
    spaced = re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", name)
    return " ".join(re.findall(r"[^\W_]+", spaced.lower()))


def named(table: Table, pattern: str) -> list[int]:
    forms = [(words(name), name.lower()) for name in table.names or ()]
    return [column for column, own in enumerate(forms) if any(re.fullmatch(pattern, form) for form in own)]


def is_counter(table: Table, column: int) -> bool:
    """Whether it counts slots or the like, and not seconds."""
    return any(column in named(table, pattern) for pattern in _COUNTERS)


def has_radio_context(table: Table) -> bool:
    """Whether it has a drive test's columns, which hold SINR in dB."""
    return bool(named(table, r".*\b(lon(gitude)?|lat(itude)?|rsrq|rssi)\b.*"))


def find_roles(table: Table, keys: TraceKeys) -> Roles:
    """From the keys, and else from the header."""
    listed = keys.sinr if isinstance(keys.sinr, list) else [] if keys.sinr is None else [keys.sinr]
    sinr = [table.find(column, "channel.sinr") for column in listed]
    time = None if keys.time is None else table.find(keys.time, "channel.time")
    is_one_ue = str(keys.ue).lower() == "none" and keys.ue is not None and not table.matches("none")
    ue = None if keys.ue is None or is_one_ue else table.find(keys.ue, "channel.ue")
    taken = [column for column in (*sinr, time, ue) if column is not None]
    if len(set(taken)) < len(taken):
        raise ConfigError("channel.time, channel.ue and channel.sinr must name different columns.")

    def free(pattern: str) -> list[int]:
        return [column for column in named(table, pattern) if column not in taken]

    sinr = sinr or free(_SINR)
    taken += sinr
    times, counters = ([free(pattern) for pattern in patterns] for patterns in (_TIMES, _COUNTERS))
    is_unnamed = bool(table.names) and table.name(0) in ("#", "column 1") and 0 not in taken
    clocks = sorted({*sum(times + counters, [0] * is_unnamed), *([] if time is None else [time])})
    if time is None and not any(times):
        times = [[column for column in range(table.width) if column not in taken and _holds_dates(table, column)][:1]]
        clocks = sorted({*clocks, *times[0]})
    rest = [column for column in range(table.width) if column not in (*clocks, *taken)]
    ues = [column for pattern in _UES for column in free(pattern) if column in rest and _may_name_ues(table, column)]
    cells = [column for column in free(_CELL) if holds_identifiers(table, column)]
    if not sinr and ue is None and _are_numbered(table, rest):
        sinr, rest, ues, cells = rest, [], [], []
    elif not sinr:
        is_lone_sinr = len(rest) == 1 and not (ues and is_like_ues(table, rest[0]))
        sinr = rest if is_lone_sinr else [column for column in rest if column not in ues + cells]
        _check_all_are_sinr(table, sinr, rest, is_log=ue is not None or sinr != rest)
        rest = [column for column in rest if column not in sinr]
    if ue is None and not is_one_ue:
        ue = next((column for column in ues if column in rest), None)
    if len(sinr) > 1 and (ue is not None or (not listed and rest and not _are_numbered(table, sinr))):
        raise DataError(
            f"{table.path} has several columns of SINR: {listing([table.name(column) for column in sinr])}. Choose "
            f"one with channel.sinr{'' if ue is not None else ', or list one for each UE there'}."
        )
    if time is None:
        time = next((found[0] for found in (*times, *counters) if len(found) == 1), None)
    is_log = ue is not None or (len(sinr) == 1 and bool(rest))
    if is_log and time is None and not any(times + counters):
        time = next((own for own in rising_columns(table, rest) if own != ue and _tells_time(table, own, ue)), None)
        rest = [column for column in rest if column != time]
    if is_log and time is None and clocks != [0] * is_unnamed:
        names = listing([table.name(column) for column in clocks])
        raise DataError(f"{table.path} has several columns that count time: {names}. Choose one with channel.time.")
    return Roles(sinr, clocks, time, ue, next(iter(cells), None), is_log, [own for own in rest if own != ue])


def holds_identifiers(table: Table, column: int) -> bool:
    values = codes_of(table, column)
    return not ((values < 0) | np.isinf(values) | (values > np.floor(values))).any()


def _may_name_ues(table: Table, column: int) -> bool:
    """Whether a column with the name of a UE's identifier is one."""
    name, values = words(table.name(column)), codes_of(table, column)
    if name == "imsi":  # ns-3 writes 0 where it has none.
        return not table.is_numeric(column) or bool(values.any())
    if name == "node" and has_radio_context(table) and named(table, _CELL):  # G-NetTrack's base station.
        return False
    if name == "id" and named(table, _SINR) and _counts_packets(table, values):
        return False
    return bool(named(table, _SINR)) or holds_identifiers(table, column)


def _counts_packets(table: Table, values: np.ndarray) -> bool:
    """Whether most rows have a number of their own, or it runs through a byte, but not at one time as UEs would."""
    count = len(np.unique(values))
    if count == len(table):
        return True
    times = next((found[0] for pattern in _TIMES if (found := named(table, pattern))), None)
    if times is not None and 2 * len(np.unique(codes_of(table, times))) <= len(table):
        return False
    return count > max(3, 0.5 * len(table)) or count >= max(_BYTE, 0.1 * len(table)) or np.ptp(values) == _BYTE - 1


def _holds_dates(table: Table, column: int) -> bool:
    """Whatever its name: dates, times of day, or rising seconds since 1970 in any unit."""
    if not table.is_numeric(column):
        cells = table.columns[column].categories[:20]
        return len(cells) > 1 and all(
            re.search(r"(?<![\w:])\d\d?:\d\d:\d\d(?![\w:])|\d-\d\d-\d\d[T ]\d", own) for own in cells
        )
    values = table.columns[column]
    is_recent = any(1.2e9 < values[0] / parts < 2.2e9 for parts in (1, 1e3, 1e6, 1e9))
    return bool(
        is_recent and np.ptp(values) < 0.05 * values[0] and np.mean(np.diff(values) >= 0) > 0.9 and np.ptp(values)
    )


def rising_columns(table: Table, columns: Sequence[int]) -> list[int]:
    """Those that never fall, and that are no measure that we know."""
    numeric = [own for own in columns if table.is_numeric(own) and own not in named(table, MEASURES)]
    return [own for own in numeric if _never_falls(table.columns[own])]


def _tells_time(table: Table, column: int, ue: int | None) -> bool:
    """Whether a rising column has a unit of time in its name, or has each value for several UEs, once each."""
    if column in named(table, r".*\b([mun]?s|m?secs?|seconds|time|clock|epoch|elapsed|ticks?|at)\b.*"):
        return True
    values = table.columns[column]
    if ue is None or len(np.unique(values)) > 0.8 * len(values):
        return False
    return len(np.unique(np.column_stack([values, codes_of(table, ue)]), axis=0)) == len(values)


def _are_numbered(table: Table, columns: list[int]) -> bool:
    """Whether their names are one stem with numbers, as in ue0 and ue1, or as in pandas' ue and ue.1."""
    names = [table.names[column] for column in columns] if table.names else []
    stems = {re.sub(r"[\W\d_]+", "", name) for name in names}
    return len(stems) == 1 and stems != {""} and any(map(str.isdigit, "".join(names)))


def _check_all_are_sinr(table: Table, sinr: list[int], rest: list[int], is_log: bool) -> None:
    """No column is called SINR. Refuse the table if its names or its values show that some are something else."""
    if not sinr:
        raise DataError(f"{table.path} has no column of SINR. {_SET_KEYS}")
    names = listing([table.name(column) for column in range(table.width)], 20)
    if set(sinr) & set(named(table, MEASURES)) or (is_log and len(sinr) > 1):
        raise DataError(f"{table.path} looks like a log, and none of its columns is called SINR: {names}. {_SET_KEYS}")
    if len(table) < 5 or is_log or len(rest) < 2:
        return
    values = {column: table.columns[column] for column in range(table.width) if table.is_numeric(column)}
    if any(_rises_for_each(table, time, ue) for ue in rest[:_FIRST] for time in list(values)[:_FIRST] if time != ue):
        raise DataError(f"{table.path} looks like a log, with times and UEs among its columns {names}. {_SET_KEYS}")
    rising = [column for column in values if _never_falls(values[column])]
    if rest[0] not in rising or set(rest) <= set(rising):
        return
    steps, has_clock = np.diff(values[rest[0]]), len(rest) < table.width
    if (steps == 1).all() or (not has_clock and (np.ptp(steps) < 1e-6 or len(table) >= 20)):
        raise DataError(
            f"{table.path}: {table.name(rest[0])} counts the rows or the time, as it only rises. {_SET_KEYS}"
        )


def _never_falls(values: np.ndarray) -> bool:
    return bool(
        0 <= values[0] < values[-1] < np.inf
        and (values[1:] >= values[:-1]).all()
        and np.count_nonzero(np.diff(values)) > 1
    )


def codes_of(table: Table, column: int) -> np.ndarray:
    return table.columns[column] if table.is_numeric(column) else table.text(column)[1]


def is_like_ues(table: Table, column: int) -> bool:
    """Whether a few whole numbers or words fill it, in turns or in one run each, and about equally often."""
    values = codes_of(table, column)
    if column in named(table, MEASURES) or np.isnan(values).any() or not holds_identifiers(table, column):
        return False
    counts, changes = np.unique(values, return_counts=True)[1], np.count_nonzero(values[1:] != values[:-1])
    is_ordered = changes > 0.6 * len(values) or changes == len(counts) - 1
    return bool(len(counts) > 1 and counts.min() >= max(2, counts.max() / 2) and is_ordered)


def _rises_for_each(table: Table, time: int, ue: int) -> bool:
    """Whether column ``time`` rises within each UE of column ``ue``. Even times prove little by themselves."""
    times = table.columns[time]
    if not (np.isfinite(times).all() and times.min() >= 0 and is_like_ues(table, ue)):
        return False
    ues = codes_of(table, ue)
    order = np.argsort(ues, kind="stable")
    count = len(np.unique(ues))
    take_turns = len(ues) >= 5 * count and np.ptp(ues) == count - 1 and (ues[count:] == ues[:-count]).all()
    if np.ptp(np.diff(times)) < 1e-9:
        return bool(take_turns and times[-1] > times[0])
    return bool((np.diff(times[order])[np.diff(ues[order]) == 0] > 0).all())
