"""When a trial ends before its last round."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from fedwireless.core.needs import Part
from fedwireless.core.options import option
from fedwireless.core.stateful import Fixed


class Stop(Part, Fixed):
    """Base class of ``stop=``. It keeps no state: write :meth:`reason` from the rows alone."""

    def reason(self, rows: Sequence[Mapping[str, float]]) -> str | None:
        """Why a trial with these rows of metrics ends at the last, in words to follow "as"; or None."""
        return None


@dataclass
class Limits(Stop):
    """A trial ends at the first row of metrics that reaches one of these. rounds stays the upper bound."""

    seconds: float | None = option(None, "Seconds on the trial's clock.", above=0)
    joules: float | None = option(None, "Joules of all UEs.", above=0)
    accuracy: float | None = option(None, "Test accuracy, as a fraction.", above=0, at_most=1)
    patience: int | None = option(None, "Rows in succession without a better validation loss.", at_least=1)

    def reason(self, rows: Sequence[Mapping[str, float]]) -> str | None:
        if self.patience and len(rows) > self.patience:
            losses = [row.get("validation_loss", math.inf) for row in rows]
            if min(losses[-self.patience :]) >= min(losses[: -self.patience]):
                return f"the validation loss had not improved for stop.patience={self.patience} rows"
        for name, limit in (("seconds", self.seconds), ("joules", self.joules), ("accuracy", self.accuracy)):
            if limit is not None and rows[-1].get(name, 0) >= limit:
                return f"stop.{name}={limit:g} was reached"
        return None
