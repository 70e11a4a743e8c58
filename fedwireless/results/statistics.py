"""Confidence intervals over trials, and over test samples."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtri, stdtrit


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
    deviation = (sample - sample[0]).std(ddof=1)  # Shifted, so that equal values give exactly 0.
    half_width = float(stdtrit(sample.size - 1, 0.975) * deviation / np.sqrt(sample.size))
    return Interval(mean, mean - half_width, mean + half_width)


def proportion_interval(share: float, samples: int) -> tuple[float, float]:
    """Wilson's 95% interval for a ``share`` of independent ``samples``. Importing scipy.stats would slow every run."""
    weight = float(ndtri(0.975)) ** 2 / samples
    centre = (share + weight / 2) / (1 + weight)
    half_width = (weight * share * (1 - share) + weight**2 / 4) ** 0.5 / (1 + weight)
    return max(0.0, centre - half_width), min(1.0, centre + half_width)


def margin(half_width: float, style: str) -> str:
    """The text " ± half_width". It is empty where there is no spread, and never a zero that comes from rounding."""
    if not half_width > 0:
        return ""
    text = format(half_width, style if style.endswith("f") else ".3g")
    return f" ± {text}" if float(text) else f" ± {half_width:.1g}"
