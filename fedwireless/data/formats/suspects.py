"""Warnings about features that leak the label or the order of the rows, and so flatter a model."""

from collections.abc import Sequence

import numpy as np

from fedwireless.data.encoding import RawColumn

_SCREENED_ROWS = 500  # Each check tries this many rows before it looks at all of them.
_LEAST_EVIDENCE = 8  # A rule counts only if an uninformative feature would break it in at least this many rows.
_ALLOWED_EXCEPTIONS = 0.01  # The feature itself may break the rule in this share of those rows.
_FIX = "Leave it out with data.drop if new data will not have it."


def leakage_warnings(
    features: Sequence[RawColumn], x: np.ndarray, labels: np.ndarray | None, is_regression: bool
) -> list[str]:
    """Return a warning for each column of ``x`` that counts the rows, or that alone determines the labels."""
    if len(x) < _LEAST_EVIDENCE:
        return []
    shuffled = np.random.default_rng(0).permutation(len(x))
    screened = shuffled[:_SCREENED_ROWS]
    classes = None
    if labels is not None and not is_regression:
        classes = np.unique(labels, return_inverse=True)[1]
        # A rare class must be among the screened rows too.
        rare = shuffled[classes[shuffled] != np.bincount(classes).argmax()]
        screened = np.union1d(screened, rare[:_SCREENED_ROWS])
        screened = np.random.default_rng(0).permutation(screened)

    def gives_labels(values: np.ndarray, rows: np.ndarray) -> bool:
        if classes is not None:
            return _gives_classes(values, classes[rows])
        return labels is not None and _gives_values(values, labels[rows])

    notes = []
    for column, (raw, sample) in enumerate(zip(features, x[screened].T, strict=True)):
        if raw.kind == "number" and _counts_rows(x[:, column]):
            notes.append(f"Warning: '{raw.name}' counts the rows or the time, so it gives away their order. {_FIX}")
        elif gives_labels(sample, screened) and gives_labels(x[shuffled, column], shuffled):
            notes.append(f"Warning: '{raw.name}' alone gives the label, so the test figures may be too good. {_FIX}")
    return notes


def _counts_rows(values: np.ndarray) -> bool:
    """Whether a feature moves one way in nearly every row, or holds row numbers that were shuffled."""
    first = values[:_SCREENED_ROWS]
    if not np.isfinite(first).all():
        return False
    if _moves_one_way(first) and _moves_one_way(values):
        return True
    are_distinct_integers = (first == first.round()).all() and len(np.unique(first)) == len(first)
    if not are_distinct_integers:
        return False
    has_few_gaps = np.ptp(values) < 1.5 * len(values)
    return bool(has_few_gaps and len(np.unique(values)) == len(values))


def _moves_one_way(values: np.ndarray) -> bool:
    """Whether nine steps in ten are +1, or most steps go one way and none goes the other."""
    steps = np.diff(values)
    least, most = sorted([np.mean(steps > 0), np.mean(steps < 0)])
    return bool(np.mean(steps == 1) >= 0.9 or (least == 0 and most > 0.5))


def _gives_classes(values: np.ndarray, classes: np.ndarray) -> bool:
    """Whether each value of a feature, or each of a few ranges of values, has only one class.

    The rows must be in random order. They are sorted by value, and each is compared with its neighbour.
    """
    order = np.argsort(values, kind="stable")
    values = np.nan_to_num(values[order], nan=np.inf)
    classes = classes[order]
    is_tie = values[1:] == values[:-1]
    is_change = classes[1:] != classes[:-1]
    shares = np.bincount(classes) / len(classes)
    chance = float(1 - shares @ shares)  # This is the probability that two random rows differ in class.

    def rule_holds(exceptions: int, pairs: int) -> bool:
        return chance * pairs >= _LEAST_EVIDENCE and exceptions <= _ALLOWED_EXCEPTIONS * chance * pairs

    if is_tie.mean() > 0.5:  # The feature is discrete, so the rule is that equal values have equal classes.
        return rule_holds(int(np.sum(is_tie & is_change)), int(is_tie.sum()))
    # The feature is continuous, so the rule is that the class changes only from one class's range to the next.
    boundaries = int(np.count_nonzero(shares)) - 1
    has_few_classes = len(shares) < len(values) / 3
    return rule_holds(int(is_change.sum()) - boundaries, len(is_change) - boundaries) and has_few_classes


def _gives_values(values: np.ndarray, labels: np.ndarray) -> bool:
    """Whether regression targets only rise, or only fall, as a feature rises."""
    is_known = ~np.isnan(values)
    steps = np.diff(labels[is_known][np.argsort(values[is_known], kind="stable")])
    least, most = sorted([np.sum(steps > 0), np.sum(steps < 0)])
    return bool(least == 0 and most >= 2 * _LEAST_EVIDENCE)
