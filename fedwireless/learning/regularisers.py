"""The penalties r(w) of the paper's Section II-B."""

from dataclasses import dataclass

from fedwireless.core.errors import PluginError
from fedwireless.core.needs import Feature, Part
from fedwireless.core.options import option
from fedwireless.learning.task import Penalty


class Regulariser(Part):
    """Base class. A dual exists where the penalty is strongly convex: ``penalty(1).l2`` is its ζ."""

    def penalty(self, xi: float) -> Penalty:
        """ξ·r."""
        raise PluginError(f"Regulariser {type(self).__name__} needs a method penalty(self, xi).")

    def checked_penalty(self, xi: float) -> Penalty:
        penalty = self.penalty(xi)
        if not isinstance(penalty, Penalty):
            raise PluginError(f"Regulariser {type(self).__name__} must return a fedwireless.Penalty from penalty.")
        return Penalty._make(map(float, penalty))

    def declare_offers(self) -> set[Feature]:
        penalty = self.checked_penalty(1.0)
        return {Feature.STRONG_CONVEXITY} if penalty.l2 and not penalty.concavity else set()


@dataclass
class L2(Regulariser):
    """r = |w|²/2."""

    def penalty(self, xi: float) -> Penalty:
        return Penalty(l2=xi)


@dataclass
class ElasticNet(Regulariser):
    """A mix of the L1 and L2 penalties."""

    l1_ratio: float = option(0.5, "Weight of the L1 penalty; the L2 penalty has the rest.", at_least=0, below=1)

    def penalty(self, xi: float) -> Penalty:
        return Penalty(l2=xi * (1 - self.l1_ratio), l1=xi * self.l1_ratio)


@dataclass
class L1(Regulariser):
    """The sum of absolute weights. It has no dual here."""

    def penalty(self, xi: float) -> Penalty:
        return Penalty(l1=xi)


@dataclass
class Mcp(Regulariser):
    """The minimax concave penalty: L1 near 0, and flat for weights beyond gamma·xi. It has no dual."""

    gamma: float = option(3.0, "Concavity; the penalty tends to L1 as it grows.", above=1)

    def penalty(self, xi: float) -> Penalty:
        return Penalty(l1=xi, concavity=1 / self.gamma)
