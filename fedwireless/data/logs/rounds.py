"""From reports at any times to one SINR for each round and UE."""

from typing import NamedTuple

import numpy as np

_EARLY = 0.1  # Of the typical gap. A report that jitter brings this much early still counts in its own round.
_ROUNDING = 1e-6


class Entries(NamedTuple):
    """``values`` as stored, and their ``places`` in the flattened table of rounds × UEs; None if they fill it."""

    shape: tuple[int, ...]
    places: np.ndarray | None
    values: np.ndarray


def typical_gap(times: np.ndarray, ues: np.ndarray) -> float | None:
    """The median time between a UE's successive reports, or None if none reports at two times."""
    order = np.lexsort((times, ues))
    gaps = np.diff(times[order])[np.diff(ues[order]) == 0]
    gaps = gaps[gaps > 0]
    if not len(gaps):
        return None
    median = np.quantile(gaps, 0.5, method="lower")
    return float(gaps[np.abs(gaps - median) <= 2 * _EARLY * median].mean())  # Errors of rounding cancel in the mean.


def round_numbers(times: np.ndarray, ues: np.ndarray, length: float, is_typical: bool) -> np.ndarray:
    """Each report's round as a float, counted from the earliest report."""
    position, slack = (times - times.min()) / length, _ROUNDING
    if is_typical:
        firsts = np.full(ues.max() + 1, np.inf)
        np.minimum.at(firsts, ues, position)
        slack = np.clip((1 - ((firsts + _ROUNDING) % 1).max()) / 2, _ROUNDING, _EARLY)  # UEs that take turns stay put.
    return np.floor(position + slack)


def in_db(entries: Entries, is_linear: bool, holds: bool, taken: list[str]) -> tuple[np.ndarray, int]:
    """The table, with NaN where no value is known; and how many entries hold an earlier report."""
    with np.errstate(divide="ignore"):
        sinr_db = 10 * np.log10(entries.values) if is_linear else entries.values.copy()
    if entries.places is None:
        return sinr_db.reshape(entries.shape), 0
    table, has_report = _averaged(entries.shape, entries.places, sinr_db)
    if (reported := np.count_nonzero(has_report)) < len(sinr_db):
        taken.append(f"the mean of a UE's reports in a round, which makes {reported:,} of {len(sinr_db):,}")
    held = _hold(table, has_report) if holds else 0
    taken += [f"a UE's last report for {held:,} of the {table.size:,} entries"] * bool(held)
    return table, held


def _averaged(shape: tuple[int, ...], cells: np.ndarray, sinr_db: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The mean in linear units for each round and UE, and who reported at all."""
    is_known = ~np.isnan(sinr_db)
    has_report = np.zeros(shape[0] * shape[1], bool)
    has_report[cells] = True
    cells, sinr_db = cells[is_known], sinr_db[is_known]
    counts = np.bincount(cells, minlength=has_report.size)
    with np.errstate(all="ignore"):
        means = 10 * np.log10(np.bincount(cells, 10 ** (sinr_db / 10), has_report.size) / counts)
    is_alone = counts[cells] == 1
    means[cells[is_alone]] = sinr_db[is_alone]  # To the last digit.
    return means.reshape(shape), has_report.reshape(shape)


def _hold(table: np.ndarray, has_report: np.ndarray) -> int:
    """Let each report stand until the UE's next one. Returns the entries that it filled."""
    filled = 0
    for column, reported in zip(table.T, has_report.T, strict=True):
        rounds = np.flatnonzero(reported)
        if not len(rounds):
            continue
        held = column[rounds[:-1]].repeat(np.diff(rounds))
        filled += int(np.count_nonzero(~np.isnan(held) & ~reported[rounds[0] : rounds[-1]]))
        column[rounds[0] : rounds[-1]] = held
    return filled
