"""Fixed, stratified choices of rows: the same on every run, whatever its seed."""

import numpy as np

QUANTILE_BINS = 10


def ranks_within(groups: np.ndarray) -> np.ndarray:
    """For each element, how many earlier ones are in its group."""
    order = np.argsort(groups, kind="stable")
    ordered = groups[order]
    ranks = np.empty(len(groups), np.int64)
    ranks[order] = np.arange(len(groups)) - np.searchsorted(ordered, ordered)
    return ranks


def quantile_bins(values: np.ndarray) -> np.ndarray:
    """The decile of each value, which stands in for a class where targets are continuous."""
    edges = np.quantile(values, np.linspace(0, 1, QUANTILE_BINS + 1)[1:-1])
    return np.searchsorted(edges, values)


def representative(strata: np.ndarray, count: int, spare: tuple[np.ndarray, ...] = ()) -> np.ndarray:
    """A mask of ``count`` rows that holds each stratum in proportion.

    Every group of each grouping in ``spare`` keeps a row outside the mask, even if fewer are then chosen.
    """
    # NumPy freezes the stream of RandomState, unlike Generator's, so the choice outlasts upgrades.
    shuffled = np.random.RandomState(0).permutation(len(strata))
    _, groups, sizes = np.unique(strata[shuffled], return_inverse=True, return_counts=True)
    queue = shuffled[np.argsort((ranks_within(groups) + 0.5) / sizes[groups], kind="stable")]
    eligible = np.ones(len(queue), bool)
    for grouping in spare:
        eligible &= ranks_within(grouping[queue[::-1]])[::-1] > 0
    mask = np.zeros(len(strata), bool)
    mask[queue[eligible][:count]] = True
    return mask
