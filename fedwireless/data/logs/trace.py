"""Reading files of SINR, from measurements or from another simulator, into one table of rounds × UEs."""

import hashlib
import os
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fedwireless.core.errors import ConfigError, DataError
from fedwireless.data.labels import listing
from fedwireless.data.logs import outages, values
from fedwireless.data.logs.columns import as_words, columns_named, is_counter
from fedwireless.data.logs.files import ParsedLog, paths_of, read_log
from fedwireless.data.logs.keys import TraceKeys
from fedwireless.data.logs.reports import Reports, select_reports
from fedwireless.data.logs.rounds import PlacedValues, round_numbers, table_in_db, typical_gap
from fedwireless.data.logs.times import holds_numbers, read_times
from fedwireless.data.sampling import ranks_within

_BYTES_PER_ENTRY = 40  # This estimates the memory that building the table takes for each round and UE.
_MOST_ASSUMPTIONS_SHOWN = 20


class TraceRecording(NamedTuple):
    """A trace of SINR that was read from files.

    Attributes:
        sinr_db: The SINR in dB, of shape (rounds, UEs). It may be ±inf, but never NaN.
        description: A text for the user on the trace's size, and on what was assumed in reading it.
        checksum: A hash of the values in the files' own unit. It is not taken of ``sinr_db``, because the last bit of
            a logarithm differs between processors.
        names: The name of each UE in the files.
        round_seconds: The length of a round, or None if the rounds were not made from times in seconds.
        warnings: Notes on values that may not be what they are taken for.
    """

    sinr_db: np.ndarray
    description: str
    checksum: str
    names: list[str]
    round_seconds: float | None
    warnings: tuple[str, ...] = ()


def read_trace(
    path: str | os.PathLike[str],
    encoding: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    prefix: str = "channel.",
) -> np.ndarray:
    """Read a radio log or a table of SINR, as ``channel=trace`` does.

    Args:
        path: A file, a folder or a pattern.
        encoding: The text encoding, such as cp1252. None detects it.
        delimiter: The column separator. None detects it.
        decimal: The decimal mark. None detects it.
        prefix: The start of the keys' names in messages.

    Returns:
        The SINR in dB, as float64 of shape (rounds, UEs). It may be ±inf, but never NaN.
    """
    keys = TraceKeys(os.fspath(path), encoding=encoding, delimiter=delimiter, decimal=decimal)
    return read_recording(keys, prefix).sinr_db


def read_recording(keys: TraceKeys, prefix: str = "channel.") -> TraceRecording:
    """Read the files in ``keys.path`` as one trace. ``prefix`` starts the keys' names in messages."""
    logs = [read_log(path, keys, prefix) for path in paths_of(keys.path)]
    for log in logs:
        if keys.time_unit and log.roles.time is None:
            raise ConfigError(f"channel.time_unit needs times, and {log.table.path} shows none. Set channel.time.")
    assumptions: list[str] = []
    sinr_by_file, is_linear = _read_sinr(logs, keys, assumptions)

    # Give each value its round and its UE. Large arrays are freed as soon as they have served.
    first = logs[0]
    if len(logs) == 1 and _has_a_row_for_each_round(first):
        key = "channel.time" if first.roles.time is None else "channel.round_seconds"
        assumptions.append(f"a row as a round ({key})")
        placed = PlacedValues(sinr_by_file[0].shape, None, sinr_by_file[0].ravel())
        names = [first.table.name(column) for column in first.roles.sinr]
        round_seconds = None
    else:
        reports_by_file = [
            select_reports(log.table, log.roles, log.keys, sinr, is_linear, assumptions)
            for log, sinr in zip(logs, sinr_by_file, strict=True)
        ]
        placed, round_seconds = _place_reports(logs, reports_by_file, keys, assumptions)
        names = [name for reports in reports_by_file for name in reports.names]
        del reports_by_file
    del sinr_by_file
    title = first.table.path.name
    if len(logs) > 1:
        title += f" and {len(logs) - 1:,} more"
    warnings = []
    if not is_linear and keys.connected is None:
        warnings += outages.zero_warnings(title, placed.values, assumptions)
    sinr_db, num_held = table_in_db(placed, is_linear, keys, assumptions)
    if keys.offset_db:
        sinr_db += keys.offset_db
        assumptions.append(f"{keys.offset_db:+g} dB on every value (channel.offset_db)")
    if keys.offset_db != 0:  # An offset of 0 is the user's word that the values are SINR.
        warnings += outages.level_warnings(title, sinr_db)

    # An entry that is still unknown is an outage, unless the user asks for an error.
    is_unknown = np.isnan(sinr_db)
    if is_unknown.all():
        raise DataError(f"{first.table.path} holds no value of SINR in {_sinr_names(first)}. Check channel.sinr.")
    if is_unknown.any() and keys.gaps == "error":
        round, ue = np.argwhere(is_unknown)[0]
        raise DataError(
            f"{title} has no SINR of UE {ue} in round {round}, from 0, which channel.gaps=error refuses. Set "
            "channel.gaps=hold or outage or, for a report without a value, channel.outages=hold."
        )
    lowest, highest = np.nanmin(sinr_db), np.nanmax(sinr_db)
    sinr_db[is_unknown] = -np.inf

    size = f"{sinr_db.shape[1]:,} UE(s) in {len(sinr_db):,} rounds, from {lowest:.4g} to {highest:.4g} dB"
    sheet_notes = "".join(f" {note}" for note in first.table.notes if "sheet" in note)
    description = f"Trace {title}: {size}. It takes {_joined(assumptions)}.{sheet_notes}"
    checksum = _checksum(placed, is_linear, num_held, keys)
    return TraceRecording(sinr_db, description, checksum, names, round_seconds, tuple(warnings))


def _joined(assumptions: list[str]) -> str:
    """Join the distinct phrases. If many files give too many, the last ones stay, since they are on the whole trace."""
    phrases = list(dict.fromkeys(assumptions))
    if len(phrases) > _MOST_ASSUMPTIONS_SHOWN:
        half = _MOST_ASSUMPTIONS_SHOWN // 2
        phrases[half:-half] = [f"{len(phrases) - 2 * half:,} more such things for single files (channel.path)"]
    return "; ".join(phrases)


def _sinr_names(log: ParsedLog) -> str:
    """Name the array or the columns that hold a file's SINR, for a message."""
    if log.kind and len(log.roles.sinr) == log.table.width:
        return f"'{log.array}'" if log.array else "the array"
    return listing([log.table.name(column) for column in log.roles.sinr], 4)


def _read_sinr(logs: Sequence[ParsedLog], keys: TraceKeys, assumptions: list[str]) -> tuple[list[np.ndarray], bool]:
    """Read the SINR of each file without converting it, and find whether it is linear or in dB.

    The unit comes from ``channel.unit``, or else from an array's name, or else from the columns. One file that shows
    the unit settles it for all.
    """
    files = [(log, values.read_sinr_columns(log.table, log.roles.sinr)) for log in logs]
    stated: list[str] = []  # These phrases follow the one that names the column.
    for log, sinr in files:
        outages.blank_stated_outages(log.table, log.roles, keys, sinr, stated)
    units = {_unit_in_array_name(log.array) for log in logs} - {None}
    if keys.unit:
        units = {keys.unit.lower()}
    is_declared = bool(units)
    if not is_declared:
        units = {values.evident_unit(log.table, log.roles.sinr, sinr) for log, sinr in files} - {None}
    if len(units) > 1:
        raise DataError(f"Some of the files of {keys.path} are in dB, and some are linear. Convert them to one unit.")
    unit = units.pop() if units else None

    for log, sinr in files:
        if unit is None:
            may_assume_db = not log.roles.is_log and log.kind in (None, "npz")
            values.check_may_be_db(log.table, log.roles.sinr, sinr, may_assume_db)
        elif not is_declared and keys.offset_db is None:
            values.check_is_not_power(log.table, log.roles.sinr, sinr)
    phrases = {"db": "in dB", "linear": "linear", None: "taken as dB, though it could be linear"}
    for log in logs:
        key = "channel.array" if log.array and len(log.roles.sinr) == log.table.width else "channel.sinr"
        assumptions.append(f"{_sinr_names(log)} {phrases[unit]} ({key}, channel.unit)")
    assumptions += stated
    is_linear = unit == "linear"
    return [values.replace_sentinels(log.table, log.roles.sinr, sinr, is_linear) for log, sinr in files], is_linear


def _unit_in_array_name(name: str) -> str | None:
    """Return ``db`` or ``linear`` if an array's name ends in that unit, and else None."""
    words = as_words(name)
    if words.endswith("db"):
        return "db"
    if words.endswith(("lin", "linear")):
        return "linear"
    return None


def _has_a_row_for_each_round(log: ParsedLog) -> bool:
    """Whether a file has a column for each UE, and any times in it are evenly spaced."""
    table, roles, keys = log.table, log.roles, log.keys
    if roles.is_log or keys.round_seconds or keys.run:
        return False
    if keys.direction or keys.cell_id is not None or keys.ue_per_cell:
        raise ConfigError(
            f"channel.direction, channel.cell_id and channel.ue_per_cell are for logs, and {table.path} has a column "
            "for each UE."
        )

    clocks = {column: table.numbers(column) for column in roles.clocks if holds_numbers(table, column)}
    if roles.time is not None and roles.time not in clocks:
        try:
            clocks[roles.time] = read_times(table, roles.time, keys, []).seconds
        except DataError:
            # A counter that the user did not name may hold mere labels, such as r1 and r2.
            if keys.time is not None or not is_counter(table, roles.time):
                raise
    row = _first_row_not_later(list(clocks.values()))
    if row is not None:
        if len(roles.sinr) == 1:
            return False
        fix = "If a row is one UE's report, set channel.ue and channel.sinr; to average rows, channel.round_seconds."
        raise table.error(
            row, next(iter(clocks)), f"the value does not rise. {fix} For one of several runs, set channel.run."
        )

    is_row_index = keys.time is None and roles.time in columns_named(table, "index.*|unnamed.*")
    if roles.time not in clocks or len(table) < 3 or is_row_index:
        return True
    times = clocks[roles.time]
    one_ue = np.zeros(len(table), int)
    length = typical_gap(times, one_ue)
    rises_in_every_row = (np.diff(times) > 0).all()  # A date does not, if another column has the time of day.
    if not length or not rises_in_every_row:
        return True
    return np.array_equal(round_numbers(times, one_ue, length, allows_jitter=True), range(len(times)))


def _first_row_not_later(clocks: Sequence[np.ndarray]) -> int | None:
    """Find the first row that is not later than the row above. Each clock breaks the ties of those before it."""
    if not clocks:
        return None
    has_risen = np.zeros(len(clocks[0]) - 1, bool)
    is_tied = np.ones(len(clocks[0]) - 1, bool)
    for steps in map(np.diff, clocks):
        has_risen |= is_tied & (steps > 0)
        is_tied &= steps == 0
    return None if has_risen.all() else int(has_risen.argmin()) + 1


def _place_reports(
    logs: Sequence[ParsedLog], reports_by_file: Sequence[Reports], keys: TraceKeys, assumptions: list[str]
) -> tuple[PlacedValues, float | None]:
    """Give each report its place in the table of rounds × UEs. Also return the length of a round in seconds, if known.

    Each file has UEs of its own, which are numbered after those of the file before it.
    """
    *first_ues, num_ues = np.cumsum([0, *(len(reports.names) for reports in reports_by_file)])
    ues = np.concatenate([first + reports.ues for first, reports in zip(first_ues, reports_by_file, strict=True)])
    if len(logs) > 1:
        assumptions.append("the UEs of each file in turn (channel.path)")

    if all(reports.times is None for reports in reports_by_file):
        rounds = ranks_within(ues).astype(float)
        round_seconds = None
        assumptions.append("each of a UE's rows as a round (channel.time)")
    else:
        times = _times_on_one_clock(logs, reports_by_file, keys, assumptions)
        rounds, round_seconds = _rounds_from_times(logs[0], times, ues, keys, assumptions)

    num_rounds = rounds.max() + 1
    fits_in_memory = _BYTES_PER_ENTRY * num_rounds * num_ues <= keys.max_gb * 2**30
    if not fits_in_memory:
        raise DataError(
            f"{logs[0].table.path} gives {num_rounds:,.0f} rounds of {num_ues:,} UE(s), which passes the limit of "
            f"channel.max_gb={keys.max_gb:g}. Raise channel.round_seconds or check the times. It takes "
            f"{_joined(assumptions)}."
        )

    # A row with several columns of SINR fills as many neighbouring places.
    file_ends = np.cumsum([len(reports.ues) for reports in reports_by_file])
    row_places_by_file = np.split(rounds.astype(np.int64) * num_ues + ues, file_ends[:-1])
    places = [
        (row_places[~reports.is_idle, None] + np.arange(reports.values.shape[1])).ravel()
        for row_places, reports in zip(row_places_by_file, reports_by_file, strict=True)
    ]
    sinr = np.concatenate([reports.values[~reports.is_idle].ravel() for reports in reports_by_file])
    shape = (int(rounds.max()) + 1, int(num_ues))
    return PlacedValues(shape, np.concatenate(places), sinr), round_seconds


def _times_on_one_clock(
    logs: Sequence[ParsedLog], reports_by_file: Sequence[Reports], keys: TraceKeys, assumptions: list[str]
) -> np.ndarray:
    """Join the times of all files, as seconds from the earliest.

    If no two files overlap in time, as with drives on different days, each starts at 0, unless ``keys.clock`` is set.
    """
    times_by_file = []
    for log, reports in zip(logs, reports_by_file, strict=True):
        if reports.times is None:
            raise DataError(f"{log.table.path} has no column of times, and other files have. Check channel.path.")
        times_by_file.append(reports.times)
    origin = min(times.origin for times in times_by_file)
    seconds_by_file = [float(times.origin - origin) + times.seconds for times in times_by_file]
    starts, ends = np.transpose(sorted((seconds.min(), seconds.max()) for seconds in seconds_by_file))
    none_overlap = (starts[1:] > ends[:-1]).all()
    if len(logs) > 1 and (keys.clock == "separate" or (keys.clock is None and none_overlap)):
        reason = "" if keys.clock else ", as no two overlap in time"
        assumptions.append(f"each file from its own start{reason} (channel.clock)")
        seconds_by_file = [seconds - seconds.min() for seconds in seconds_by_file]
    elif len(logs) > 1:
        assumptions.append("one clock for all files (channel.clock)")
    return np.concatenate(seconds_by_file)


def _rounds_from_times(
    log: ParsedLog, times: np.ndarray, ues: np.ndarray, keys: TraceKeys, assumptions: list[str]
) -> tuple[np.ndarray, float | None]:
    """Find the round of each report, and the length of a round if it is in seconds. ``log`` is the first file."""
    length = keys.round_seconds or typical_gap(times, ues)
    if not length:
        assumptions.append("the whole log as a round (channel.time, channel.round_seconds)")
        return np.zeros(len(times)), None
    rounds = round_numbers(times, ues, length, allows_jitter=not keys.round_seconds)
    assert log.roles.time is not None
    heading = log.table.name(log.roles.time)
    if is_counter(log.table, log.roles.time) and not keys.time_unit:
        assumptions.append(f"{length:.6g} of '{heading}' as a round (channel.time, channel.round_seconds)")
        return rounds, None
    assumptions.append(f"{length:.6g} s of '{heading}' as a round (channel.time, channel.round_seconds)")
    return rounds, length


def _checksum(placed: PlacedValues, is_linear: bool, num_held: int, keys: TraceKeys) -> str:
    """Hash the values in the order of their places, so that a log and a table with the same content agree."""
    places = np.arange(len(placed.values)) if placed.places is None else placed.places
    is_sorted = (places[1:] >= places[:-1]).all()
    order = slice(None) if is_sorted else np.argsort(places, kind="stable")
    digest = hashlib.sha256(f"{tuple(placed.shape)} {is_linear} {num_held}".encode())
    if keys.offset_db or keys.outages == "hold" or keys.gaps == "extend":  # Other traces keep their checksums.
        digest.update(f"{float(keys.offset_db or 0)} {keys.outages} {keys.gaps == 'extend'}".encode())
    digest.update(places[order].astype("<i8", copy=False).data)
    # NaN and zero each have several bit patterns, so NaN becomes −inf, and adding 0.0 turns −0.0 into 0.0.
    canonical = np.where(np.isnan(placed.values), -np.inf, placed.values + 0.0)
    digest.update(canonical[order].astype("<f8", copy=False).data)
    return f"stored:{digest.hexdigest()}"
