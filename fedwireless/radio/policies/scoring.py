"""The base class of policies that score the UEs from a table of features, as a learned scheduler does."""

import numpy as np
from numpy.typing import ArrayLike

from fedwireless.core.errors import PluginError
from fedwireless.core.state import saves
from fedwireless.radio.policies.base import Policy, View

# Values are clipped to this range before their logarithm is taken, so that it is finite.
_TINY = 1e-100
_HUGE = 1e100


@saves("age", "times_decoded", "interference", "first_charge")
class ScoringPolicy(Policy):
    """Base class of policies that give each UE a score from its features, and schedule the highest scores.

    Write :meth:`scores`. In each round it is given the table of :meth:`features`. The environment of :func:`make_env`
    has that table as its observation and the scores as its action, so an agent that was trained there can run here.

    If you override ``start`` or ``observe``, call the method of this class too, as it keeps the history behind the
    features. That history is saved in checkpoints. The rest of the contract is that of :class:`Policy`.

    Example::

        class StrongAndStale(fedwireless.ScoringPolicy):
            def scores(self, features):
                signal = features[:, self.FEATURES.index("signal")]
                age = features[:, self.FEATURES.index("age")]
                return signal + 2 * age

        fedwireless.run(policy=StrongAndStale, rounds=5, trials=1, plot=False)
    """

    FEATURES = (
        "margin",
        "signal",
        "path_gain",
        "seconds",
        "samples",
        "age",
        "times_decoded",
        "round",
        "available",
        "charge",
    )
    """The names of the columns of :meth:`features`, in order."""

    LIMIT = 3.0
    """Every feature is clipped to the range from −LIMIT to LIMIT."""

    def start(self) -> None:
        self.age = np.ones(self.cell.num_ues)
        self.times_decoded = np.zeros(self.cell.num_ues)
        self.first_charge = np.maximum(self.clients.charge, _TINY)
        self.interference: float | None = None  # The median over the subchannels in the last round.

    def scores(self, features: np.ndarray) -> ArrayLike:
        """Score the UEs. Those with the highest scores are scheduled.

        Args:
            features: The table of :meth:`features`, shape (K, len(FEATURES)).

        Returns:
            A number for each UE, shape (K,). None of them may be NaN.
        """
        raise PluginError(f"Policy {type(self).__name__} needs a method scores(self, features).")

    def features(self, view: View) -> np.ndarray:
        """Describe each UE in this round by a row of numbers near 0.

        Below, lg is the logarithm to base 10, a median is taken over the UEs, and a cycle is K/slots rounds.

        - ``margin`` is ½·lg(signal / (threshold·I)), with I the last round's median interference plus noise. It is 0
          in the first round.
        - ``signal`` and ``path_gain`` are ½·lg(power / median power).
        - ``seconds`` is lg(t / median t), with t the UE's expected time to compute and send.
        - ``samples`` is lg(n / median n), with n the UE's number of samples.
        - ``age`` is lg(age / cycle). The age counts the rounds since the UE was last decoded, from 1.
        - ``times_decoded`` is lg(d / median d), with d one more than the UE's decoded uploads so far.
        - ``round`` is lg(1 + round / cycle), and is the same for all UEs.
        - ``available`` is 1 if the UE may be scheduled, and 0 if not.
        - ``charge`` is the battery's charge over its first charge, or 1 without a battery.

        Returns:
            A float32 array of shape (K, len(FEATURES)), clipped to ±LIMIT.
        """
        cell = self.cell
        cycle = cell.num_ues / cell.slots  # The rounds that round robin takes to come back to a UE.
        charge = self.clients.charge
        if self.interference is None:
            margin = np.zeros(cell.num_ues)
        else:
            needed_signal = self.interference * cell.threshold
            margin = (_log(view.signal) - _log(needed_signal)) / 2
        columns = {
            "margin": margin,
            "signal": _log_over_median(view.signal) / 2,
            "path_gain": _log_over_median(view.path_gain) / 2,
            "seconds": _log_over_median(self.clients.seconds(view)),
            "samples": _log_over_median(self.clients.sizes),
            "age": _log(self.age / cycle),
            "times_decoded": _log_over_median(1 + self.times_decoded),
            "round": np.full(cell.num_ues, _log(1 + view.round / cycle)),
            "available": view.available,
            "charge": np.divide(charge, self.first_charge, out=np.ones(len(charge)), where=np.isfinite(charge)),
        }
        table = np.column_stack([columns[name] for name in ScoringPolicy.FEATURES])
        return table.clip(-self.LIMIT, self.LIMIT).astype(np.float32)

    def best(self, scores: ArrayLike, view: View) -> np.ndarray:
        """The available UEs with the highest ``scores``, at most one for each slot. Ties go to the stronger signal."""
        rule = f"Scores must be {self.cell.num_ues} numbers, one for each UE"
        try:
            values = np.asarray(scores, float)
        except (TypeError, ValueError) as error:
            raise PluginError(f"{rule}, but these are no array of numbers: {error}") from None
        if values.shape != view.signal.shape:
            raise PluginError(f"{rule}, but these have shape {values.shape}.")
        if np.isnan(values).any():
            raise PluginError(f"{rule}, but that of UE {np.isnan(values).argmax()} is NaN.")
        best_first = np.lexsort((-view.signal, -values))  # It sorts by its last key first.
        available = best_first[view.available[best_first]]
        return available[: self.cell.slots]

    def select(self, view: View) -> np.ndarray:
        return self.best(self.scores(self.features(view)), view)

    def observe(self, scheduled: np.ndarray, decoded: np.ndarray, interference: np.ndarray) -> None:
        self.age += 1
        self.age[decoded] = 1
        self.times_decoded[decoded] += 1
        self.interference = float(np.median(interference))


def _log(values: ArrayLike) -> np.ndarray:
    """The logarithm to base 10, kept finite at 0 and at infinity."""
    return np.log10(np.clip(values, _TINY, _HUGE))


def _log_over_median(values: np.ndarray) -> np.ndarray:
    """The logarithm to base 10 of each value over the median value."""
    logarithms = _log(values)
    return logarithms - np.median(logarithms)
