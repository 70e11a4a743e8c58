"""Features that would make a model look better than it is."""

from collections.abc import Sequence

import numpy as np

from fedwireless.data.encoding import RawColumn

_SCREENED_ROWS = 500
_LEAST_EVIDENCE = 8  # The rows that would go against a rule if the feature told nothing.
_EXCEPTIONS = 0.01  # The share of those that may.


def notes_on(features: Sequence[RawColumn], x: np.ndarray, labels: np.ndarray | None, are_values: bool) -> list[str]:
    """A note for each column of ``x`` that counts the rows, or that alone gives the labels."""
    if len(x) < _LEAST_EVIDENCE:
        return []
    rows = np.random.default_rng(0).permutation(len(x))
    classes = None if labels is None or are_values else np.unique(labels, return_inverse=True)[1]
    screened = rows[:_SCREENED_ROWS]
    if classes is not None:  # A rare class needs rows there too.
        rare = rows[classes[rows] != np.bincount(classes).argmax()]
        screened = np.union1d(screened, rare[:_SCREENED_ROWS])
        screened = np.random.default_rng(0).permutation(screened)

    def gives_labels(values: np.ndarray, own: np.ndarray) -> bool:
        if classes is not None:
            return _gives_classes(values, classes[own])
        return labels is not None and _gives_values(values, labels[own])

    notes = []
    for column, (raw, sample) in enumerate(zip(features, x[screened].T, strict=True)):
        fix = "Leave it out with data.drop if new data will not have it."
        if raw.kind == "number" and _counts_rows(x[:, column]):
            notes.append(f"Warning: '{raw.name}' counts the rows or the time, so it gives away their order. {fix}")
        elif gives_labels(sample, screened) and gives_labels(x[rows, column], rows):
            notes.append(f"Warning: '{raw.name}' alone gives the label, so the test figures may be too good. {fix}")
    return notes


def _counts_rows(values: np.ndarray) -> bool:
    """Whether it moves one way in nearly every row, or holds row numbers that were shuffled."""
    first = values[:_SCREENED_ROWS]
    if not np.isfinite(first).all():
        return False
    if _moves_one_way(first) and _moves_one_way(values):
        return True
    is_numbering = (first == first.round()).all() and len(np.unique(first)) == len(first)
    return bool(is_numbering and np.ptp(values) < 1.5 * len(values) and len(np.unique(values)) == len(values))


def _moves_one_way(values: np.ndarray) -> bool:
    steps = np.diff(values)
    least, most = sorted([np.mean(steps > 0), np.mean(steps < 0)])
    return bool(np.mean(steps == 1) >= 0.9 or (least == 0 and most > 0.5))


def _gives_classes(values: np.ndarray, classes: np.ndarray) -> bool:
    """Whether each of its values, or each of a few ranges of them, has one class. The rows are in random order."""
    order = np.argsort(values, kind="stable")
    values, classes = np.nan_to_num(values[order], nan=np.inf), classes[order]
    is_tie, is_change = values[1:] == values[:-1], classes[1:] != classes[:-1]
    shares = np.bincount(classes) / len(classes)
    chance = float(1 - shares @ shares)  # That two rows differ in class.

    def holds(exceptions: int, pairs: int) -> bool:
        return chance * pairs >= _LEAST_EVIDENCE and exceptions <= _EXCEPTIONS * chance * pairs

    in_ties, between_ranges = int(np.sum(is_tie & is_change)), int(np.count_nonzero(shares)) - 1
    if is_tie.mean() > 0.5:
        return holds(in_ties, int(is_tie.sum()))
    return (
        holds(int(is_change.sum()) - between_ranges, len(is_change) - between_ranges) and len(shares) < len(values) / 3
    )


def _gives_values(values: np.ndarray, labels: np.ndarray) -> bool:
    """Whether the labels only rise, or only fall, with it."""
    is_known = ~np.isnan(values)
    steps = np.diff(labels[is_known][np.argsort(values[is_known], kind="stable")])
    least, most = sorted([np.sum(steps > 0), np.sum(steps < 0)])
    return bool(least == 0 and most >= 2 * _LEAST_EVIDENCE)
