"""From a measurement in each trial to a verdict, and the trials that a verdict needs.

The margins and both rules were fixed before the pilot. Never tune them on the results that they judge.
"""

import math
from typing import Literal, NamedTuple

import numpy as np
from scipy import stats

# Two results count as the same within these margins.
RATIO = 1.25  # Of two gaps, or of two distances from the optimum.
ACCURACY = 0.01  # Between two accuracies.
QUOTED_ACCURACY = 0.05  # From an accuracy that the paper quotes.
QUOTED_ROUNDS = 0.25  # From a round that the paper quotes, as a share of it.
EXPONENT = 0.2  # From the exponent of a scaling law.

UNDECIDED = "too close to call"


class Scale(NamedTuple):
    """A claim says that a mean is on one ``side`` of ``level``, or at it. Ratios are logarithms."""

    side: Literal["below", "above", "at"]
    margin: float
    level: float = 0.0
    is_ratio: bool = False


SMALLER = Scale("below", math.log(RATIO), is_ratio=True)
LARGER = Scale("above", math.log(RATIO), is_ratio=True)
MORE_ACCURATE = Scale("above", ACCURACY)


class Finding(NamedTuple):
    """``values`` has a measurement for each trial."""

    values: np.ndarray
    scale: Scale

    def interval(self) -> np.ndarray:
        """The mean, and the ends of its 95% interval."""
        half_width = stats.t.ppf(0.975, len(self.values) - 1) * stats.sem(self.values)
        return self.values.mean() + np.array([0, -half_width, half_width])

    def verdict(self) -> str:
        """The same if the interval is within the margin; otherwise different if it leaves out the level."""
        (_, low, high), (side, margin, *_) = self.interval() - self.scale.level, self.scale
        if -margin < low and high < margin:
            return "holds" if side == "at" else "the same"
        if not (low > 0 or high < 0):
            return UNDECIDED
        return "holds" if side == ("above" if low > 0 else "below") else "does not hold"

    def is_narrow(self) -> bool:
        """Whether a difference was found whose mean is within the margin, so that more trials may remove it."""
        mean, low, high = self.interval() - self.scale.level
        return bool(low * high > 0 and abs(mean) < self.scale.margin <= max(-low, high))

    def figures(self) -> str:
        shown = np.exp(self.interval()) if self.scale.is_ratio else self.interval()
        return "×" * self.scale.is_ratio + "{:.3g} ({:.3g} to {:.3g})".format(*shown).replace("-", "−")

    def trials_needed(self) -> int:
        """The trials for a new seed to give a verdict, with these as the pilot.

        An interval that is shorter than the margin always gives one. Fewer trials do, 99 times in 100, if the mean is
        far from the level. Spread and distance are taken at their cautious 80% bounds.
        """
        freedom = len(self.values) - 1
        spread = self.values.std(ddof=1) * math.sqrt(freedom / stats.chi2.ppf(0.2, freedom))
        distance = abs(self.values.mean() - self.scale.level) - stats.t.ppf(0.8, freedom) * stats.sem(self.values)
        counts = np.arange(3, 100_000)
        error = spread / np.sqrt(counts)
        half_width = stats.t.ppf(0.975, counts - 1) * error
        is_enough = (2 * half_width < self.scale.margin) | (half_width + stats.norm.ppf(0.99) * error < distance)
        return int(counts[is_enough.argmax() if is_enough.any() else -1])
