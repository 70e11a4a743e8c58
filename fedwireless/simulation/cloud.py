"""The cloud above several cells that train."""

from dataclasses import dataclass

from fedwireless.core.needs import Part
from fedwireless.core.options import option
from fedwireless.core.state import Fixed


@dataclass
class Cloud(Part, Fixed):
    """With cells above 1, it averages the cells' models by their samples, and hands the result back."""

    period: int | None = option(1, "Rounds between its averages; with null, the cells never share.", at_least=1)
    seconds: float = option(0.0, "The time that one average takes.", at_least=0, at_most=1e15)

    def idle_keys(self) -> dict[str, str]:
        return {} if self.period else {"cloud.seconds": "with cloud.period=null, as the cells never share."}

    def is_due(self, rounds: int) -> bool:
        """Whether it averages once the cells have played so many ``rounds``."""
        return self.period is not None and rounds % self.period == 0
