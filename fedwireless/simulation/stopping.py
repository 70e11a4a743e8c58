"""The choices of ``stop=``, which can end a trial before its last round."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

from fedwireless.core.needs import Part
from fedwireless.core.options import option
from fedwireless.core.state import Fixed
from fedwireless.devices.ledger import COSTS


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
    bits: float | None = option(None, "Bits that all UEs have sent.", above=0)

    # This only saves time. It holds how many rows have been searched, the last of them, and the index of the best.
    _searched: tuple[int, object, int] = field(default=(0, None, 0), init=False, repr=False, compare=False)

    def reason(self, rows: Sequence[Mapping[str, float]]) -> str | None:
        if self._has_lost_patience(rows):
            return f"the validation loss had not improved for stop.patience={self.patience} rows"
        limits = {"seconds": self.seconds, "joules": self.joules, "bits": self.bits, "accuracy": self.accuracy}
        for name, limit in limits.items():
            if limit is not None and rows[-1].get(name, 0) >= limit:
                return f"stop.{name}={limit:g} was reached"
        return None

    def _has_lost_patience(self, rows: Sequence[Mapping[str, float]]) -> bool:
        return self.patience is not None and len(rows) - 1 - self._best_row(rows) >= self.patience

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


def is_budget_spent(stop: Stop, row: Mapping[str, float]) -> bool:
    """Whether ``row`` reaches ``stop.seconds``, ``stop.joules`` or ``stop.bits``."""
    if not isinstance(stop, Limits):
        return False
    budgets = {cost: getattr(stop, cost) for cost in COSTS}
    return any(budget is not None and row[cost] >= budget for cost, budget in budgets.items())


def is_goal_met(stop: Stop, row: Mapping[str, float], rows: Sequence[Mapping[str, float]]) -> bool:
    """Whether ``stop`` has a reason other than a budget to end a trial in the present round.

    Args:
        row: The metrics of the present round. ``stop.accuracy`` is held against them.
        rows: The trial's recorded rows. ``stop.patience`` and a user's rule count those, and so apply only at one.
    """
    is_at_a_row = rows[-1]["round"] == row["round"]
    if isinstance(stop, Limits):
        if stop.accuracy is not None and row.get("accuracy", 0) >= stop.accuracy:
            return True
        if type(stop) is Limits:
            return is_at_a_row and stop._has_lost_patience(rows)
        stop = replace(stop, seconds=None, joules=None, bits=None)
    return is_at_a_row and stop.reason(rows) is not None
