"""How far a result can be trusted: confidence intervals, and a check for an accuracy that misleads."""

import math
import sys
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtri, stdtrit

_LARGEST = sys.float_info.max


class Interval(NamedTuple):
    """A mean and its 95% confidence interval. The ends are None where there is only one value."""

    mean: float
    low: float | None
    high: float | None


def mean_interval(values: ArrayLike) -> Interval:
    """The mean of independent ``values`` with Student's t interval."""
    sample = np.asarray(values, float)
    largest = float(np.abs(sample).max(initial=0))
    if 1e100 < largest < np.inf:  # The squares would overflow. Dividing by a power of 2 changes no digit.
        scale = 2.0 ** (math.frexp(largest)[1] - 1)
        mean, *ends = mean_interval(sample / scale)
        low, high = (None if end is None else min(max(end * scale, -_LARGEST), _LARGEST) for end in ends)
        return Interval(mean * scale, low, high)
    mean = float(sample.mean())
    if sample.size < 2:
        return Interval(mean, None, None)
    deviation = (sample - sample[0]).std(ddof=1)  # Shifted, so that equal values give exactly 0.
    half_width = float(stdtrit(sample.size - 1, 0.975) * deviation / np.sqrt(sample.size))
    return Interval(mean, mean - half_width, mean + half_width)


def proportion_interval(share: float, samples: int) -> tuple[float, float]:
    """Wilson's 95% interval for a ``share`` of independent ``samples``.

    It is written out here because importing scipy.stats would slow every run.
    """
    weight = float(ndtri(0.975)) ** 2 / samples
    centre = (share + weight / 2) / (1 + weight)
    half_width = (weight * share * (1 - share) + weight**2 / 4) ** 0.5 / (1 + weight)
    return max(0.0, centre - half_width), min(1.0, centre + half_width)


def format_margin(half_width: float, number_format: str) -> str:
    """The text " ± half_width". It is empty where there is no spread, and never a zero that comes from rounding."""
    if not half_width > 0:
        return ""
    text = format(half_width, number_format if number_format.endswith("f") else ".3g")
    return f" ± {text}" if float(text) else f" ± {half_width:.1g}"


def accuracy_fault(accuracy: float, lowest_recall: float, class_counts: Sequence[int] | None) -> str | None:
    """Why ``accuracy`` flatters a classifier, as words to follow "The accuracy", or None if it does not.

    Args:
        class_counts: The test samples of each class, where they are known.
    """
    if class_counts:
        commonest = max(class_counts) / sum(class_counts)
        if accuracy <= commonest + 1e-9:
            return f"is no better than always predicting the commonest class ({commonest:.4f})"
    if lowest_recall < accuracy / 2:
        return f"hides a failed class, of which {lowest_recall:.0%} of the test samples are predicted right"
    return None
