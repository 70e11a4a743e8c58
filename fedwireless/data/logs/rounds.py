"""Turning reports at any times into one SINR for each round and UE."""

from typing import NamedTuple

import numpy as np

from fedwireless.data.logs.keys import TraceKeys

# Both are shares of the length of a round.
_JITTER = 0.1  # A report that comes this much early still counts in its own round.
_ROUNDING = 1e-6


class PlacedValues(NamedTuple):
    """Values of SINR, each with its place in the table of rounds × UEs.

    Attributes:
        shape: The number of rounds and the number of UEs.
        places: Each value's index into the flattened table. A place may have several values, or none. It is None if
            the values fill the table row by row.
        values: A vector of SINR in the file's unit.
    """

    shape: tuple[int, ...]
    places: np.ndarray | None
    values: np.ndarray


def typical_gap(times: np.ndarray, ues: np.ndarray) -> float | None:
    """Find the usual time between a UE's successive reports. Return None if no UE reports at two times.

    It is the mean of the gaps near the median, since the rounding errors of the times cancel in a mean.
    """
    order = np.lexsort((times, ues))
    is_same_ue = np.diff(ues[order]) == 0
    gaps = np.diff(times[order])[is_same_ue]
    gaps = gaps[gaps > 0]
    if not len(gaps):
        return None
    median = np.quantile(gaps, 0.5, method="lower")
    is_near_median = np.abs(gaps - median) <= 2 * _JITTER * median
    return float(gaps[is_near_median].mean())


def round_numbers(times: np.ndarray, ues: np.ndarray, length: float, allows_jitter: bool) -> np.ndarray:
    """Find the round of each report, as a whole float that counts from the earliest report.

    Args:
        length: The length of a round, in the unit of ``times``.
        allows_jitter: Count a report that comes slightly early in the following round. This suits a ``length`` that
            is the period of the reports.
    """
    positions = (times - times.min()) / length
    slack = _ROUNDING
    if allows_jitter:
        # If the UEs take turns, one reports late in each round. The slack must not push it into the next round.
        first_positions = np.full(ues.max() + 1, np.inf)
        np.minimum.at(first_positions, ues, positions)
        latest_phase = ((first_positions + _ROUNDING) % 1).max()
        slack = np.clip((1 - latest_phase) / 2, _ROUNDING, _JITTER)
    return np.floor(positions + slack)


def table_in_db(
    placed: PlacedValues, is_linear: bool, keys: TraceKeys, assumptions: list[str]
) -> tuple[np.ndarray, int]:
    """Build the table of SINR in dB, of shape (rounds, UEs), with NaN where no value is known.

    ``keys.outages`` says what becomes of a report without a value, and ``keys.gaps`` of a round without a report.

    Returns:
        The table, and the number of entries without a report that were filled in.
    """
    with np.errstate(divide="ignore"):
        sinr_db = 10 * np.log10(placed.values) if is_linear else placed.values.copy()
    if placed.places is None:
        table, has_report = sinr_db.reshape(placed.shape), np.ones(placed.shape, bool)
    else:
        table, has_report = _average_by_place(placed.shape, placed.places, sinr_db)
    num_reported = np.count_nonzero(has_report)
    if num_reported < len(sinr_db):
        assumptions.append(
            f"the mean of a UE's reports in a round, which makes {num_reported:,} of {len(sinr_db):,} "
            "(channel.round_seconds)"
        )

    if keys.outages == "hold":
        num_filled = _hold_last_values(table, has_report)
        has_report &= ~np.isnan(table)  # Before a UE's first value, there is nothing to hold.
        assumptions.append(f"a UE's last value for {num_filled:,} report(s) without one (channel.outages)")

    num_held = 0
    is_covered = has_report
    if keys.gaps in ("hold", "extend") and not has_report.all():
        num_held, is_covered = _hold_last_reports(table, has_report, to_the_ends=keys.gaps == "extend")
    if num_held:
        which = "last or first" if keys.gaps == "extend" else "last"
        assumptions.append(f"a UE's {which} report for {num_held:,} of the {table.size:,} entries (channel.gaps)")

    if num_without_value := np.count_nonzero(np.isnan(table) & is_covered):
        assumptions.append(f"{num_without_value:,} entries without a value as outages (channel.outages)")
    if num_without_report := np.count_nonzero(~is_covered):
        if keys.gaps == "hold":
            phrase = "before a UE's first report or after its last as outages (channel.gaps=extend fills them)"
        else:
            phrase = "without a report as outages (channel.gaps)"
        assumptions.append(f"{num_without_report:,} entries {phrase}")
    return table, num_held


def _average_by_place(shape: tuple[int, ...], places: np.ndarray, sinr_db: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Average the reports of each round and UE in linear units. Return the means in dB, and where any report was."""
    size = shape[0] * shape[1]
    has_report = np.zeros(size, bool)
    has_report[places] = True
    is_known = ~np.isnan(sinr_db)
    places = places[is_known]
    sinr_db = sinr_db[is_known]
    counts = np.bincount(places, minlength=size)
    with np.errstate(all="ignore"):
        means = 10 * np.log10(np.bincount(places, weights=10 ** (sinr_db / 10), minlength=size) / counts)
    # A single report is copied, since converting it to linear and back could change its last digit.
    is_single = counts[places] == 1
    means[places[is_single]] = sinr_db[is_single]
    return means.reshape(shape), has_report.reshape(shape)


def _hold_last_values(table: np.ndarray, has_report: np.ndarray) -> int:
    """Give each report in ``table`` that has no value the UE's last one. Return the number that gained a value."""
    num_filled = 0
    for column, is_reported in zip(table.T, has_report.T, strict=True):
        is_known = ~np.isnan(column)
        last_known = np.maximum.accumulate(np.where(is_known, np.arange(len(column)), -1))
        is_filled = is_reported & ~is_known & (last_known >= 0)
        column[is_filled] = column[last_known[is_filled]]
        num_filled += int(np.count_nonzero(is_filled))
    return num_filled


def _hold_last_reports(table: np.ndarray, has_report: np.ndarray, to_the_ends: bool) -> tuple[int, np.ndarray]:
    """Repeat each report in ``table`` until the UE's next one.

    Args:
        to_the_ends: Also repeat a UE's first report back to the first round, and its last on to the last round.

    Returns:
        The number of entries that gained a value, and a mask of the entries for which a report now stands.
    """
    num_filled = 0
    is_covered = np.zeros(table.shape, bool)
    for ue, (column, is_reported) in enumerate(zip(table.T, has_report.T, strict=True)):
        rounds = np.flatnonzero(is_reported)
        if not len(rounds):
            continue
        start, stop = (0, len(column)) if to_the_ends else (rounds[0], rounds[-1] + 1)
        held = column[rounds].repeat(np.diff(rounds[1:], prepend=start, append=stop))
        num_filled += int(np.count_nonzero(~np.isnan(held) & ~is_reported[start:stop]))
        column[start:stop] = held
        is_covered[start:stop, ue] = True
    return num_filled, is_covered
