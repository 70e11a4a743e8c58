"""The trials of one setting on a common axis of rounds, seconds, joules or bits."""

import numpy as np

from fedwireless.results.groups import Group

_MOST_POINTS = 1000


def on_common_axis(group: Group, metric: str, unit: str) -> tuple[np.ndarray, np.ndarray]:
    """The axis, and ``metric`` with shape (points, trials).

    At each point a trial gives the last evaluation that it has paid for. The axis stops where the first trial ends.
    """
    values = group.values[metric]
    if unit == "round":
        return group.rounds, values.T
    spent = group.spent(unit)
    axis = _thinned(np.unique(spent[spent <= spent[:, -1].min()]))
    held = [own[np.searchsorted(costs, axis, side="right") - 1] for own, costs in zip(values, spent, strict=True)]
    return axis, np.transpose(held)


def _thinned(axis: np.ndarray) -> np.ndarray:
    """Both ends, and enough points between them for a linear or a logarithmic scale."""
    if len(axis) <= _MOST_POINTS:
        return axis
    counts = [spaced(1, len(axis), _MOST_POINTS // 2) for spaced in (np.linspace, np.geomspace)]
    return axis[np.unique(np.rint(counts).astype(int)) - 1]
