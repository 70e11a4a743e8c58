# mypy: disable-error-code="misc"
"""The adapter for algorithms that write a whole step, in place of ``train_ues`` and ``combine_updates``.

The learner runs an algorithm's two halves itself. If the algorithm overrides any method of :class:`WholeStep`, the
learner calls ``take_arrivals`` instead. That calls ``learn``, then ``step``, then ``trained``, then ``local_models``,
and left as they are, those do just what the learner does.
"""

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from fedwireless.core.components import overrides
from fedwireless.learning.algorithms.updates import Arrivals, Reception, UpdateGroup, Updates
from fedwireless.learning.bank import ModelBank
from fedwireless.learning.jobs import Jobs, train_in_groups

if TYPE_CHECKING:
    from fedwireless.learning.algorithms.base import Algorithm


class WholeStep:
    """The methods that every :class:`Algorithm` inherits for writing a synchronous step in one piece."""

    _reception: Reception | None = None  # It is set only during a step.

    def step(self: "Algorithm", decoded: np.ndarray) -> None:
        """Do one whole aggregation: train the UEs, and move ``self.weights``.

        Override it for a method that does not split into two halves. Such a method cannot run under
        ``aggregation=buffered``.

        Args:
            decoded: The UEs that were heard. It may be empty.
        """
        if len(decoded):
            self.combine_updates(Updates(decoded, self.trained(decoded), self))

    def trained(self: "Algorithm", decoded: np.ndarray) -> Iterator[UpdateGroup]:
        """For a :meth:`step`: train the ``decoded`` UEs by :meth:`local_models`, in groups that fit in memory.

        It yields each group's UEs, their shares, and their updates in shape (UEs, trainable weights). After the last
        group, the other weights of the AP's model, such as BatchNorm's statistics, become the mean of the UEs'.
        """

        def train_ues(ues: np.ndarray, weights: np.ndarray, round: int) -> np.ndarray:
            return self.local_models(ues)

        jobs = Jobs(np.asarray(decoded), rows=0, rounds=self.aggregation)
        return train_in_groups(self, train_ues, jobs, ModelBank([self]))

    def local_models(self: "Algorithm", ues: np.ndarray) -> np.ndarray:
        """The models that ``ues`` train from the AP's present one, shape (len(ues), weights)."""
        return self.train_ues(ues, self.weights, self.aggregation)

    def learn(self: "Algorithm", ues: np.ndarray, decoded: np.ndarray) -> None:
        """Take a :meth:`step` for each row of scheduled ``ues`` and of the mask ``decoded``, and count it."""
        for scheduled, mask in zip(ues, decoded, strict=True):
            self.step(scheduled[mask])
            self._count(mask[None])

    def take_arrivals(self: "Algorithm", arrivals: Arrivals) -> Reception:
        """Do one aggregation through :meth:`learn`, with any granted probabilities and any sum over the air."""
        reception = self._reception = Reception(arrivals, type(self).__name__)
        self.learn(arrivals.ues[None], arrivals.decoded[None])
        del self._reception
        self.check_weights()
        return reception


def writes_whole_step(algorithm: "Algorithm") -> bool:
    """Whether ``algorithm`` overrides any method of :class:`WholeStep`."""
    return overrides(algorithm, WholeStep, "take_arrivals", "learn", "step", "trained", "local_models")
