"""The choices of ``stop=``, which can end a trial before its last round."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from fedwireless.core.needs import Part
from fedwireless.core.options import option
from fedwireless.core.state import Fixed


class Stop(Part, Fixed):
    """Base class of stopping rules. A rule ends a trial early, from the rows of metrics that the trial has so far.

    Write :meth:`reason`. It is asked after each row of metrics, which is every ``eval_every`` rounds, and it may be
    asked about the same rows again. So it must decide from the rows alone, and keep no state. A checkpoint saves none.

    Example::

        class GoodEnough(fedwireless.Stop):
            def reason(self, rows):
                if rows[-1]["objective"] < 0.5 * rows[0]["objective"]:
                    return "the objective had halved"
                return None

        fedwireless.run(stop=GoodEnough, rounds=5, trials=1, plot=False)
    """

    def reason(self, rows: Sequence[Mapping[str, float]]) -> str | None:
        """Decide whether the trial ends at its latest row.

        Args:
            rows: The trial's rows of ``metrics.csv`` so far, the oldest first. Each maps a column's name to its value.

        Returns:
            Why the trial ends, in words that follow "the trial has ended, as". None lets it go on.
        """
        return None


@dataclass
class Limits(Stop):
    """A trial ends at the first row of metrics that reaches one of these. rounds stays the upper bound."""

    seconds: float | None = option(None, "Seconds on the trial's clock.", above=0)
    joules: float | None = option(None, "Joules of all UEs.", above=0)
    accuracy: float | None = option(None, "Test accuracy, as a fraction.", above=0, at_most=1)
    patience: int | None = option(None, "Rows in succession without a better validation loss.", at_least=1)

    # This only saves time. It holds how many rows have been searched, the last of them, and the index of the best.
    _searched: tuple[int, object, int] = field(default=(0, None, 0), init=False, repr=False, compare=False)

    def reason(self, rows: Sequence[Mapping[str, float]]) -> str | None:
        if self.patience and len(rows) - 1 - self._best_row(rows) >= self.patience:
            return f"the validation loss had not improved for stop.patience={self.patience} rows"
        limits = {"seconds": self.seconds, "joules": self.joules, "accuracy": self.accuracy}
        for name, limit in limits.items():
            if limit is not None and rows[-1].get(name, 0) >= limit:
                return f"stop.{name}={limit:g} was reached"
        return None

    def _best_row(self, rows: Sequence[Mapping[str, float]]) -> int:
        """The index of the first row with the least validation loss. Rows that it has seen are not searched again."""
        count, last_row, best = self._searched
        if not (0 < count <= len(rows) and rows[count - 1] is last_row):
            count, best = 0, 0
        for index in range(count, len(rows)):
            if rows[index].get("validation_loss", math.inf) < rows[best].get("validation_loss", math.inf):
                best = index
        self._searched = (len(rows), rows[-1], best)
        return best
