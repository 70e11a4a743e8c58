"""Confidence intervals over trials."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import stdtrit


class Interval(NamedTuple):
    """A mean and its 95% confidence interval. The ends are None where there is only one value."""

    mean: float
    low: float | None
    high: float | None


def mean_interval(values: ArrayLike) -> Interval:
    """The mean of independent ``values`` with Student's t interval."""
    sample = np.asarray(values, float)
    mean = float(sample.mean())
    if sample.size < 2:
        return Interval(mean, None, None)
    half_width = float(stdtrit(sample.size - 1, 0.975) * sample.std(ddof=1) / np.sqrt(sample.size))
    return Interval(mean, mean - half_width, mean + half_width)
