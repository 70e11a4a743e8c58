"""The choices of ``regulariser=``, which are the penalties r(w) of Yang, Liu, Quek and Poor, Section II-B."""

from dataclasses import dataclass

from fedwireless.core.errors import PluginError
from fedwireless.core.needs import Feature, Part
from fedwireless.core.options import option
from fedwireless.learning.task import Penalty


class Regulariser(Part):
    """Base class of regularisers. The objective is the mean loss plus ξ·r(w), and a regulariser gives that penalty.

    Write :meth:`penalty`, which describes ξ·r by the three coefficients of a :class:`Penalty`.

    The dual algorithms need a strongly convex r, which is one with ``l2`` above 0 and no ``concavity``. Its modulus of
    strong convexity ζ is ``penalty(1).l2``.

    Example::

        class MostlyL2(fedwireless.Regulariser):
            def penalty(self, xi):
                return fedwireless.Penalty(l2=xi, l1=0.1 * xi)

        fedwireless.run(regulariser=MostlyL2, rounds=5, trials=1, plot=False)
    """

    def penalty(self, xi: float) -> Penalty:
        """The coefficients of the penalty ξ·r(w), where ``xi`` is its weight ξ in the objective."""
        raise PluginError(f"Regulariser {type(self).__name__} needs a method penalty(self, xi).")

    def checked_penalty(self, xi: float) -> Penalty:
        """Call :meth:`penalty`, and make its coefficients floats. Any other result raises a PluginError."""
        penalty = self.penalty(xi)
        if not isinstance(penalty, Penalty):
            raise PluginError(f"Regulariser {type(self).__name__} must return a fedwireless.Penalty from penalty.")
        return Penalty._make(map(float, penalty))

    def declare_offers(self) -> set[Feature]:
        penalty = self.checked_penalty(1.0)
        if penalty.l2 and not penalty.concavity:
            return {Feature.STRONG_CONVEXITY}
        return set()


@dataclass
class L2(Regulariser):
    """r = |w|²/2."""

    def penalty(self, xi: float) -> Penalty:
        return Penalty(l2=xi)


@dataclass
class ElasticNet(Regulariser):
    """A mix of the L1 and L2 penalties.

    r = l1_ratio·‖w‖₁ + (1 − l1_ratio)·‖w‖²/2.
    """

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
