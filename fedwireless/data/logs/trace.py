"""Files of SINR from measurements or another simulator, as a table of rounds × UEs."""

import hashlib
import os
from collections.abc import Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from fedwireless.core.errors import ConfigError, DataError
from fedwireless.data.labels import listing
from fedwireless.data.logs import rounds, values
from fedwireless.data.logs.columns import is_counter, named, words
from fedwireless.data.logs.files import Log, paths_of, read_log
from fedwireless.data.logs.keys import TraceKeys
from fedwireless.data.logs.reports import Reports, reports_of
from fedwireless.data.logs.times import holds_numbers, times_in
from fedwireless.data.sampling import ranks_within

_BYTES_AN_ENTRY = 40


class Recording(NamedTuple):
    """A trace.

    Attributes:
        sinr_db: Shape (rounds, UEs). It may be ±inf, but never NaN.
        description: Says what was taken.
        checksum: Of the values as stored. The last bit of a logarithm differs between processors.
        names: Those of the UEs.
        round_seconds: The time that makes a round, where the files have times.
    """

    sinr_db: np.ndarray
    description: str
    checksum: str
    names: list[str]
    round_seconds: float | None


def read_trace(
    path: str | os.PathLike[str],
    encoding: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    prefix: str = "channel.",
) -> np.ndarray:
    """SINR in dB as float64 of shape (rounds, UEs). It may be ±inf, but never NaN."""
    return read_recording(TraceKeys(os.fspath(path), False, encoding, delimiter, decimal), prefix).sinr_db


def read_recording(keys: TraceKeys, prefix: str = "channel.") -> Recording:
    logs, taken = [read_log(path, keys, prefix) for path in paths_of(keys.path)], list[str]()
    stored, is_linear = _stored_values(logs, keys, taken)
    if len(logs) == 1 and _has_a_row_for_each_round(logs[0]):
        taken.append("a row as a round")
        entries = rounds.Entries(stored[0].shape, None, stored[0].ravel())
        names, length = list(map(logs[0].table.name, logs[0].roles.sinr)), None
    else:
        each = [reports_of(*log[:3], own, is_linear, taken) for log, own in zip(logs, stored, strict=True)]
        entries, length = _entries(logs, each, keys, taken)
        names = [name for own in each for name in own.names]
        del each
    del stored
    sinr_db, held = rounds.in_db(entries, is_linear, keys.gaps == "hold", taken)

    title = logs[0].table.path.name + f" and {len(logs) - 1:,} more" * (len(logs) > 1)
    is_unknown = np.isnan(sinr_db)
    if is_unknown.all():
        raise DataError(f"{logs[0].table.path} holds no value of SINR in {_sinr_names(logs[0])}. Check channel.sinr.")
    if is_unknown.any():
        if keys.gaps == "error":
            round, ue = np.argwhere(is_unknown)[0]
            raise DataError(
                f"{title} has no SINR of UE {ue} in round {round}, from 0. Set channel.gaps=hold or outage."
            )
        taken.append(f"{is_unknown.sum():,} without a value count as outages")
    lowest, highest = np.nanmin(sinr_db), np.nanmax(sinr_db)
    sinr_db[is_unknown] = -np.inf
    size = f"{sinr_db.shape[1]:,} UE(s) in {len(sinr_db):,} rounds, from {lowest:.4g} to {highest:.4g} dB"
    notes = "".join(f" {note}" for log in logs[:1] for note in log.table.notes if "sheet" in note)
    description = f"Trace {title}: {size}. It takes {'; '.join(list(dict.fromkeys(taken))[:20])}.{notes}"
    return Recording(sinr_db, description, _checksum(entries, is_linear, held), names, length)


def _sinr_names(log: Log) -> str:
    if log.kind and len(log.roles.sinr) == log.table.width:
        return f"'{log.array}'" if log.array else "the array"
    return listing([log.table.name(column) for column in log.roles.sinr], 4)


def _stored_values(logs: Sequence[Log], keys: TraceKeys, taken: list[str]) -> tuple[list[np.ndarray], bool]:
    """Those of each file, and whether they are linear. One file that shows the unit settles it for all."""
    places = [(log.table, log.roles.sinr, values.stored_sinr(log.table, log.roles.sinr)) for log in logs]
    endings = {"db": ("db",), "linear": ("lin", "linear")}
    named_units = {unit for unit in endings for log in logs if words(log.array).endswith(endings[unit])}
    given = {keys.unit.lower()} if keys.unit else named_units
    units = given or {unit for place in places if (unit := values.shown_unit(*place))}
    if len(units) > 1:
        raise DataError(f"Some of the files of {keys.path} are in dB, and some are linear. Convert them to one unit.")
    for log, place in zip(logs, places, strict=True):
        if not units:
            values.check_may_be_db(*place, may_assume_db=not log.roles.is_log and log.kind in (None, "npz"))
        elif not given:
            values.check_is_no_power(*place)
    in_words = {"db": "in dB", "linear": "linear", None: "taken as dB, though it could be linear (channel.unit)"}
    taken += [f"{_sinr_names(log)} {in_words[next(iter(units), None)]}" for log in logs]
    return [values.without_markers(*place, "linear" in units) for place in places], "linear" in units


def _has_a_row_for_each_round(log: Log) -> bool:
    """Whether it has a column for each UE, and any times in it are evenly spaced."""
    table, roles, keys = log[:3]
    if roles.is_log or keys.round_seconds or keys.run:
        return False
    if keys.direction or keys.cell_id is not None:
        raise ConfigError(f"channel.direction and channel.cell_id are for logs, and {table.path} has a column a UE.")
    clocks = {own: table.numbers(own) for own in roles.clocks if holds_numbers(table, own)}
    if roles.time is not None and roles.time not in clocks:
        with suppress(*[DataError] * (is_counter(table, roles.time) and keys.time is None)):  # Such as r1, r2.
            clocks[roles.time] = times_in(table, roles.time, keys.day_first).seconds
    if (row := _first_step_back(list(clocks.values()))) is not None:
        if len(roles.sinr) == 1:
            return False
        fix = "If a row is one UE's report, set channel.ue and channel.sinr; to average rows, channel.round_seconds."
        raise table.error(
            row, next(iter(clocks)), f"the value does not rise. {fix} For one of several runs, set channel.run."
        )
    if (
        roles.time not in clocks
        or len(table) < 3
        or (keys.time is None and roles.time in named(table, "index.*|unnamed.*"))
    ):
        return True
    times, ues = clocks[roles.time], np.zeros(len(table), int)
    length = rounds.typical_gap(times, ues)
    is_lead = (np.diff(times) > 0).all()  # A date beside a time of day is not.
    return not (is_lead and length) or np.array_equal(rounds.round_numbers(times, ues, length, True), range(len(times)))


def _first_step_back(clocks: Sequence[np.ndarray]) -> int | None:
    """The first row whose clocks do not pass those of the row above."""
    has_risen, is_level = np.zeros(1, bool), np.ones(1, bool)
    for steps in map(np.diff, clocks):
        has_risen, is_level = has_risen | (is_level & (steps > 0)), is_level & (steps == 0)
    return None if has_risen.all() or not clocks else int(has_risen.argmin()) + 1


def _entries(
    logs: Sequence[Log], each: Sequence[Reports], keys: TraceKeys, taken: list[str]
) -> tuple[rounds.Entries, float | None]:
    """Each value's place in the table, and the length of a round. Each file has UEs of its own."""
    firsts = np.cumsum([0, *(len(own.names) for own in each)])
    ues = np.concatenate([first + own.ues for first, own in zip(firsts, each, strict=False)])
    taken += ["the UEs of each file in turn"] * (len(logs) > 1)
    if all(own.times is None for own in each):
        numbers, length = ranks_within(ues).astype(float), None
        taken.append("each of a UE's rows as a round")
    else:
        times, (table, roles) = _on_one_clock(logs, each, taken), logs[0][:2]
        length = keys.round_seconds or rounds.typical_gap(times, ues)
        numbers = rounds.round_numbers(times, ues, length, not keys.round_seconds) if length else np.zeros(len(times))
        assert roles.time is not None
        unit = "" if is_counter(table, roles.time) else " s"
        taken.append(
            f"{length:.6g}{unit} of '{table.name(roles.time)}' as a round" if length else "the whole log as a round"
        )
        length = length if unit else None
    if not _BYTES_AN_ENTRY * (numbers.max() + 1) * firsts[-1] <= keys.max_gb * 2**30:
        raise DataError(
            f"{logs[0].table.path} gives {numbers.max() + 1:,.0f} rounds of {firsts[-1]:,} UE(s) ({'; '.join(taken)}), "
            f"which passes the limit of channel.max_gb={keys.max_gb:g}. Raise channel.round_seconds or check the times."
        )
    by_file = np.split(numbers.astype(np.int64) * firsts[-1] + ues, np.cumsum([len(own.ues) for own in each]))
    places = [
        (own[~part.is_idle, None] + np.arange(part.values.shape[1])).ravel()
        for own, part in zip(by_file, each, strict=False)
    ]
    stored = np.concatenate([own.values[~own.is_idle].ravel() for own in each])
    return rounds.Entries((int(numbers.max()) + 1, int(firsts[-1])), np.concatenate(places), stored), length


def _on_one_clock(logs: Sequence[Log], each: Sequence[Reports], taken: list[str]) -> np.ndarray:
    """Files of which no two overlap in time, such as drives on different days, all start in round 0."""
    times = [own.times for own in each if own.times]
    if len(times) < len(each):
        without = next(log for log, own in zip(logs, each, strict=True) if not own.times)
        raise DataError(f"{without.table.path} has no column of times, and other files have. Check channel.path.")
    origin = min(own.origin for own in times)
    seconds = [float(own.origin - origin) + own.seconds for own in times]
    starts, ends = np.transpose(sorted((own.min(), own.max()) for own in seconds))
    if len(times) > 1 and (starts[1:] > ends[:-1]).all():
        taken.append("each file from its own start, as no two overlap in time")
        seconds = [own - own.min() for own in seconds]
    return np.concatenate(seconds)


def _checksum(entries: rounds.Entries, is_linear: bool, held: int) -> str:
    places = np.arange(len(entries.values)) if entries.places is None else entries.places
    order = slice(None) if (places[1:] >= places[:-1]).all() else np.argsort(places, kind="stable")
    digest = hashlib.sha256(f"{tuple(entries.shape)} {is_linear} {held}".encode())
    digest.update(places[order].astype("<i8", copy=False).data)
    digest.update(
        np.where(np.isnan(entries.values), -np.inf, entries.values + 0.0)[order].astype("<f8", copy=False).data
    )
    return f"stored:{digest.hexdigest()}"
