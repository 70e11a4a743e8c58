"""Stratified choices of rows, such as a test set. They are the same in every run, whatever its seed."""

import numpy as np

QUANTILE_BINS = 10


def ranks_within(groups: np.ndarray) -> np.ndarray:
    """Count, for each element, the earlier elements with the same value: [7, 3, 7, 7] gives [0, 0, 1, 2]."""
    order = np.argsort(groups, kind="stable")
    sorted_groups = groups[order]
    group_starts = np.searchsorted(sorted_groups, sorted_groups)
    ranks = np.empty(len(groups), np.int64)
    ranks[order] = np.arange(len(groups)) - group_starts
    return ranks


def quantile_bins(values: np.ndarray) -> np.ndarray:
    """Return the decile of each value, from 0 to 9. It stands in for a class where targets are continuous."""
    edges = np.quantile(values, np.linspace(0, 1, QUANTILE_BINS + 1)[1:-1])
    return np.searchsorted(edges, values)


def stratified_mask(strata: np.ndarray, count: int, leave_one_of: tuple[np.ndarray, ...] = ()) -> np.ndarray:
    """Choose ``count`` rows, with each stratum in proportion to its size.

    Args:
        strata: The stratum of each row, such as its class, shape (n,).
        count: The number of rows to choose.
        leave_one_of: Groupings of the rows, each of shape (n,), such as their classes and their owners. Every group
            keeps a row that is not chosen, even if fewer than ``count`` rows are then chosen.

    Returns:
        A boolean mask of the chosen rows, shape (n,).
    """
    # NumPy freezes the stream of RandomState, unlike Generator's, so the choice outlasts upgrades.
    shuffled = np.random.RandomState(0).permutation(len(strata))

    # Each stratum is spread evenly along a queue, so that any first part of the queue has the strata in proportion.
    _, stratum_of_row, stratum_sizes = np.unique(strata[shuffled], return_inverse=True, return_counts=True)
    place_in_queue = (ranks_within(stratum_of_row) + 0.5) / stratum_sizes[stratum_of_row]
    queue = shuffled[np.argsort(place_in_queue, kind="stable")]

    # The last row of each group in the queue is never chosen.
    is_eligible = np.ones(len(queue), bool)
    for grouping in leave_one_of:
        num_later_in_group = ranks_within(grouping[queue[::-1]])[::-1]
        is_eligible &= num_later_in_group > 0

    mask = np.zeros(len(strata), bool)
    mask[queue[is_eligible][:count]] = True
    return mask
