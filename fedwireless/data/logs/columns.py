"""Finding the columns of a trace that hold the time, the UE and the SINR."""

import re
from collections.abc import Sequence
from typing import NamedTuple, TypeVar, cast

import numpy as np

from fedwireless.core.errors import ConfigError, DataError
from fedwireless.data.formats.table import Table
from fedwireless.data.labels import listing
from fedwireless.data.logs.keys import TraceKeys
from fedwireless.data.names import visible_name

Value = TypeVar("Value")

HEADER_WORDS = ("round", "rounds", "time", "timestamp", "index", "step", "slot", "frame", "tti", "sinr", "snr")
"""A first row that holds one of these words is a header."""

# These patterns are for ``columns_named``. The patterns in a tuple are in order of preference.
_TIME_SUFFIX = r"( ?(in )?([mnuµμ]?s|m?secs?|(milli|micro|nano)?seconds|utc|id|index|number|no))?"
_TIME_NAMES = (
    rf"(sim(ulation)? ?|date ?|elapsed ?)?time( ?stamp)?{_TIME_SUFFIX}|(t|ts){_TIME_SUFFIX}|seconds",
    r"(time|timestamp) .*|t ?[(\[].*",
    "date",
)
_COUNTER_NAMES = (r"(rounds?|step|tti)( .*)?", r"index( .*)?|unnamed 0|(slot|sub ?f(rame)?|frame|sfn)( .*)?")
_UE_NAMES = (
    r"imsi|imei|supi",
    r"(ue|user|device|client|node|terminal|phone|mobile|vehicle) ?(id|index|idx|name|no|number)?",
    r"c? ?rnti",
    "id",
)
_CELL_NAMES = r"(serving )?(cell|enb|gnb|enodeb|bs) ?(id)?|pci"
_SINR_NAMES = r".*(?<![a-z])(rs|ss|nr[a-z]*|lte|avg|mean|dl|ul|ue)?(si?nr|cinr|snir)(db|lin(ear)?|s)?(?![a-z]).*"
OTHER_MEASUREMENTS = (
    r".*\b(lon(gitude)?|lat(itude)?|altitude|speed|distance|pos|rsrp|rsrq|rssi|cqi|mcs|bler|tbler|throughput|bitrate|"
    r"tb size|bwp|direction)\b.*"
)
"""The names of columns that are common in logs, and that hold neither a time, a UE nor the SINR."""

_DATE_OR_TIME_OF_DAY = re.compile(r"(?<![\w:])\d\d?:\d\d:\d\d(?![\w:])|\d-\d\d-\d\d[T ]\d")
_VALUES_OF_A_BYTE = 256
_LEADING_COLUMNS = 4  # A log is expected to have its times and its UEs among this many first columns.
_SET_KEYS = "Name its columns with channel.time, channel.ue and channel.sinr, or list one for each UE in channel.sinr."


class ColumnRoles(NamedTuple):
    """What the columns of a trace hold. Each column is given by its position, counted from 0.

    Attributes:
        sinr: The columns of SINR. A log has one, and any other table has one for each UE.
        clocks: All columns that hold a time or count something like it, such as slots or rows.
        time: The column by which rows are sorted into rounds, if there is one.
        ue: The column that names each row's UE, if one is known.
        cell: The column that names each row's radio cell, if there is one.
        is_log: Whether a row is one UE's report, and not a round of all UEs.
        others: The remaining columns, which may include ``cell``.
        connected: The column that ``channel.connected`` names, if it names one.
    """

    sinr: list[int]
    clocks: list[int]
    time: int | None
    ue: int | None
    cell: int | None
    is_log: bool
    others: Sequence[int] = ()
    connected: int | None = None


def as_words(name: str) -> str:
    """Spell a column's name as lower-case words, such as "sinr linear" for sinrLinear."""
    spaced = re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", name)
    return " ".join(re.findall(r"[^\W_]+", spaced.lower()))


def columns_named(table: Table, pattern: str) -> list[int]:
    """Find the columns whose whole name matches ``pattern``, either in lower case or as ``as_words`` spells it."""
    return [
        column
        for column, name in enumerate(table.names or ())
        if re.fullmatch(pattern, as_words(name)) or re.fullmatch(pattern, name.lower())
    ]


def values_or_codes(table: Table, column: int) -> np.ndarray:
    """Return a number for each row: its value in a numeric column, and else the index of its visible text."""
    if table.is_numeric(column):
        return table.columns[column]
    cells, codes = table.text(column)
    visible = np.array([visible_name(cell) for cell in cells], object)
    if (visible == cells).all():
        return codes
    return np.unique(visible, return_inverse=True)[1][codes]


def is_counter(table: Table, column: int) -> bool:
    """Whether a column's name shows that it counts slots or the like, and not seconds."""
    return any(column in columns_named(table, pattern) for pattern in _COUNTER_NAMES)


def looks_like_drive_test(table: Table) -> bool:
    """Whether a table has the columns of a drive test, which one phone records and which gives SINR in dB."""
    return bool(columns_named(table, r".*\b(lon(gitude)?|lat(itude)?|rsrq|rssi)\b.*"))


def find_roles(table: Table, keys: TraceKeys) -> ColumnRoles:
    """Find the role of each column: from the user's keys, or else from the header, or else from the values."""
    # Start with the columns that the keys name.
    sinr = [table.find(cast("int | str", column), "channel.sinr") for column in as_list(keys.sinr)]
    is_sinr_given = bool(sinr)
    time = None if keys.time is None else table.find(keys.time, "channel.time")
    ue = _column_or_none(table, keys.ue, "channel.ue")
    is_one_ue = keys.ue is not None and ue is None
    connected = _column_or_none(table, keys.connected, "channel.connected")
    assigned = [column for column in (*sinr, time, ue) if column is not None]
    if len(set(assigned)) < len(assigned):
        raise ConfigError("channel.time, channel.ue and channel.sinr must name different columns.")
    if connected is not None:
        if connected in sinr or (not sinr and columns_named(table, _SINR_NAMES) == [connected]):
            raise ConfigError("channel.connected names the column of SINR. If 0 is no value, set channel.missing=0.")
        # A column of UEs or of cells, such as an RNTI that is 0 without a link, keeps that role too.
        if not any(connected in columns_named(table, pattern) for pattern in (*_UE_NAMES, _CELL_NAMES)):
            assigned.append(connected)

    def unassigned(pattern: str) -> list[int]:
        return [column for column in columns_named(table, pattern) if column not in assigned]

    if not sinr:
        sinr = unassigned(_SINR_NAMES)
        assigned += sinr

    # Collect the clocks. The lists times and counters have a group of columns for each pattern.
    times = [unassigned(pattern) for pattern in _TIME_NAMES]
    counters = [unassigned(pattern) for pattern in _COUNTER_NAMES]
    if time is None and not any(times):
        dates = [column for column in range(table.width) if column not in assigned and _holds_dates(table, column)]
        times = [dates[:1]]
    has_row_index = bool(table.names) and table.name(0) in ("#", "column 1") and 0 not in assigned
    row_index = [0] if has_row_index else []
    given_time = [] if time is None else [time]
    clocks = sorted(set(row_index).union(given_time, *times, *counters))

    # Collect the columns whose names suggest a UE or a cell.
    rest = [column for column in range(table.width) if column not in clocks and column not in assigned]
    ues = [column for pattern in _UE_NAMES for column in unassigned(pattern) if column in rest]
    ues = [column for column in ues if _may_identify_ues(table, column)]
    cells = [column for column in unassigned(_CELL_NAMES) if holds_identifiers(table, column)]

    # If no column is called SINR, the remaining ones must hold it.
    if not sinr and ue is None and _have_numbered_names(table, rest):
        sinr = rest
        rest = []
        ues = []
        cells = []
    elif not sinr:
        is_lone_sinr = len(rest) == 1 and not (ues and looks_like_ues(table, rest[0]))
        sinr = rest if is_lone_sinr else [column for column in rest if column not in ues + cells]
        _check_all_are_sinr(table, sinr, rest, is_log=ue is not None or sinr != rest)
        rest = [column for column in rest if column not in sinr]

    # Choose the UE. Several columns of SINR are allowed only if each can be a UE's.
    if ue is None and not is_one_ue:
        ue = next((column for column in ues if column in rest), None)
    may_be_one_per_ue = ue is None and (is_sinr_given or not rest or _have_numbered_names(table, sinr))
    if len(sinr) > 1 and not may_be_one_per_ue:
        alternative = ", or list one for each UE there" if ue is None else ""
        raise DataError(
            f"{table.path} has several columns of SINR: {listing([table.name(column) for column in sinr])}. Choose "
            f"one with channel.sinr{alternative}."
        )
    if len(sinr) > 1 and connected is not None:
        raise ConfigError(
            f"channel.connected is for a log with a row for each UE's report, and {table.path} has a column for each "
            "UE. Give the number that stands for no value in channel.missing."
        )
    is_log = ue is not None or connected is not None or (len(sinr) == 1 and bool(rest))

    # Choose the time: the first column that alone matches a pattern, or else one whose values behave like times.
    if time is None:
        time = next((group[0] for group in times + counters if len(group) == 1), None)
    if is_log and time is None and not any(times + counters):
        rising = [column for column in rising_columns(table, rest) if column != ue]
        time = next((column for column in rising if _tells_time(table, column, ue)), None)
        rest = [column for column in rest if column != time]
    if is_log and time is None and clocks != row_index:
        names = listing([table.name(column) for column in clocks])
        raise DataError(f"{table.path} has several columns that count time: {names}. Choose one with channel.time.")

    cell = cells[0] if cells else None
    others = [column for column in rest if column != ue]
    return ColumnRoles(sinr, clocks, time, ue, cell, is_log, others, connected)


def _column_or_none(table: Table, wanted: int | str | None, key: str) -> int | None:
    """Find the column that the user's ``key`` gives. It is None if the key is not set, or says that there is none."""
    if wanted is None or (str(wanted).lower() == "none" and not table.matches("none")):
        return None
    return table.find(wanted, key)


def as_list(given: list[Value] | Value | None) -> list[Value]:
    """Return the value of a key that takes one entry or several as a list."""
    if given is None:
        return []
    return given if isinstance(given, list) else [given]


def holds_identifiers(table: Table, column: int) -> bool:
    """Whether a column holds text, or whole numbers that are not negative. Missing values are allowed."""
    values = values_or_codes(table, column)
    has_fraction = values > np.floor(values)
    return not ((values < 0) | np.isinf(values) | has_fraction).any()


def looks_like_ues(table: Table, column: int) -> bool:
    """Whether a column's values behave like UEs: several occur about equally often, in turns or in one block each."""
    values = values_or_codes(table, column)
    if column in columns_named(table, OTHER_MEASUREMENTS):
        return False
    if np.isnan(values).any() or not holds_identifiers(table, column):
        return False
    _, counts = np.unique(values, return_counts=True)
    are_balanced = len(counts) > 1 and counts.min() >= max(2, counts.max() / 2)
    num_changes = np.count_nonzero(values[1:] != values[:-1])
    take_turns = num_changes > 0.6 * len(values)
    come_in_blocks = num_changes == len(counts) - 1
    return bool(are_balanced and (take_turns or come_in_blocks))


def _may_identify_ues(table: Table, column: int) -> bool:
    """Whether a column that is named like a UE's identifier can really be one."""
    name = as_words(table.name(column))
    values = values_or_codes(table, column)
    has_named_sinr = bool(columns_named(table, _SINR_NAMES))
    if name == "imsi":  # ns-3 writes 0 where it does not know the IMSI.
        return not table.is_numeric(column) or bool(values.any())
    if name == "node" and looks_like_drive_test(table) and columns_named(table, _CELL_NAMES):
        return False  # G-NetTrack calls the base station a node.
    if name == "id" and has_named_sinr and _counts_packets(table, values):
        return False
    return has_named_sinr or holds_identifiers(table, column)


def _counts_packets(table: Table, values: np.ndarray) -> bool:
    """Whether the ``values`` of a column called id number packets, and not UEs."""
    num_rows = len(table)
    num_ids = len(np.unique(values))
    if num_ids == num_rows:
        return True
    times = [column for pattern in _TIME_NAMES for column in columns_named(table, pattern)]
    if times and 2 * len(np.unique(values_or_codes(table, times[0]))) <= num_rows:
        return False  # The rows share their times, as the reports of several UEs do.
    are_mostly_distinct = num_ids > max(3, 0.5 * num_rows)
    are_many = num_ids >= max(_VALUES_OF_A_BYTE, 0.1 * num_rows)
    return are_mostly_distinct or are_many or np.ptp(values) == _VALUES_OF_A_BYTE - 1  # The last is a one-byte counter.


def _holds_dates(table: Table, column: int) -> bool:
    """Whether a column holds dates, times of day or rising Unix times, whatever its name is."""
    if not table.is_numeric(column):
        cells = table.columns[column].categories[:20]
        return len(cells) > 1 and all(map(_DATE_OR_TIME_OF_DAY.search, cells))
    values = table.columns[column]
    # These bounds are the years 2008 and 2039, in seconds since 1970. The unit may be s, ms, µs or ns.
    if not any(1.2e9 < values[0] / ticks_per_second < 2.2e9 for ticks_per_second in (1, 1e3, 1e6, 1e9)):
        return False
    has_short_span = 0 < np.ptp(values) < 0.05 * values[0]
    return bool(has_short_span and np.mean(np.diff(values) >= 0) > 0.9)


def rising_columns(table: Table, columns: Sequence[int]) -> list[int]:
    """Keep those of ``columns`` that could be times: their numbers only rise, and they are no known measurement."""
    measurements = columns_named(table, OTHER_MEASUREMENTS)
    numeric = [column for column in columns if table.is_numeric(column) and column not in measurements]
    return [column for column in numeric if _only_rises(table.columns[column])]


def _only_rises(values: np.ndarray) -> bool:
    """Whether ``values`` are finite and not negative, never fall, and rise at least twice."""
    return bool(
        0 <= values[0] < values[-1] < np.inf
        and (values[1:] >= values[:-1]).all()
        and np.count_nonzero(np.diff(values)) > 1
    )


def _tells_time(table: Table, column: int, ue: int | None) -> bool:
    """Whether a rising column holds times: its name suggests so, or UEs share its values and have each only once."""
    if column in columns_named(table, r".*\b([mun]?s|m?secs?|seconds|time|clock|epoch|elapsed|ticks?|at)\b.*"):
        return True
    values = table.columns[column]
    if ue is None or len(np.unique(values)) > 0.8 * len(values):
        return False
    pairs = np.column_stack([values, values_or_codes(table, ue)])
    return len(np.unique(pairs, axis=0)) == len(values)


def _have_numbered_names(table: Table, columns: list[int]) -> bool:
    """Whether the names of ``columns`` are one stem with numbers, as in ue0 and ue1, or as in pandas' ue and ue.1."""
    names = [table.names[column] for column in columns] if table.names else []
    stems = {re.sub(r"[\W\d_]+", "", name) for name in names}
    return len(stems) == 1 and stems != {""} and any(map(str.isdigit, "".join(names)))


def _check_all_are_sinr(table: Table, sinr: list[int], rest: list[int], is_log: bool) -> None:
    """Refuse a table without a column called SINR if the columns that would be taken for it show something else.

    Args:
        sinr: The columns that would be taken for SINR.
        rest: All columns that have no role yet, which include ``sinr``.
    """
    if not sinr:
        raise DataError(f"{table.path} has no column of SINR. {_SET_KEYS}")
    names = listing([table.name(column) for column in range(table.width)], 20)
    if set(sinr) & set(columns_named(table, OTHER_MEASUREMENTS)) or (is_log and len(sinr) > 1):
        raise DataError(f"{table.path} looks like a log, and none of its columns is called SINR: {names}. {_SET_KEYS}")
    if len(table) < 5 or is_log or len(rest) < 2:
        return

    # Two of the first columns may hold a log's times and UEs.
    numeric = [column for column in range(table.width) if table.is_numeric(column)]
    for ue in rest[:_LEADING_COLUMNS]:
        if any(_rises_for_each_ue(table, time, ue) for time in numeric[:_LEADING_COLUMNS] if time != ue):
            raise DataError(f"{table.path} looks like a log, with times and UEs among its columns {names}. {_SET_KEYS}")

    # The first column may be a clock, if it rises and some other column does not.
    first = rest[0]
    rising = [column for column in numeric if _only_rises(table.columns[column])]
    if first not in rising or set(rest) <= set(rising):
        return
    steps = np.diff(table.columns[first])
    has_clock = len(rest) < table.width
    is_even_or_long = np.ptp(steps) < 1e-6 or len(table) >= 20
    if (steps == 1).all() or (not has_clock and is_even_or_long):
        raise DataError(f"{table.path}: {table.name(first)} counts the rows or the time, as it only rises. {_SET_KEYS}")


def _rises_for_each_ue(table: Table, time: int, ue: int) -> bool:
    """Whether the column ``ue`` looks like UEs, and the column ``time`` rises within the rows of each of them."""
    times = table.columns[time]
    if not (np.isfinite(times).all() and times.min() >= 0 and looks_like_ues(table, ue)):
        return False
    ues = values_or_codes(table, ue)
    if np.ptp(np.diff(times)) < 1e-9:
        # Evenly spaced times rise within any group of rows, so the UEs must also take strict turns.
        num_ues = len(np.unique(ues))
        are_consecutive = np.ptp(ues) == num_ues - 1
        take_turns = len(ues) >= 5 * num_ues and (ues[num_ues:] == ues[:-num_ues]).all()
        return bool(are_consecutive and take_turns and times[-1] > times[0])
    order = np.argsort(ues, kind="stable")
    is_same_ue = np.diff(ues[order]) == 0
    return bool((np.diff(times[order])[is_same_ue] > 0).all())
