"""The contract of ``aggregation=``."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from fedwireless.core.needs import Part
from fedwireless.core.stateful import Stateful, saves
from fedwireless.devices.bills import Effort
from fedwireless.devices.fleet import Fleet
from fedwireless.radio.downlinks.base import Downlink
from fedwireless.simulation.learning_side import Learning

if TYPE_CHECKING:
    from fedwireless.learning.algorithms.base import Algorithm
    from fedwireless.learning.learner import Learner


class Jobs(NamedTuple):
    """Jobs that began before the scheduling: when their broadcast was on the air, and when each is ready."""

    ues: np.ndarray
    sent_from: float
    sent_until: float
    ready_at: np.ndarray


class Opening(NamedTuple):
    """How a round stands when the policy is asked.

    Attributes:
        available: Who may be scheduled, shape (K,).
        away: Who is absent or drained, or has missed the model.
        effort: The computing that is left for a UE that is scheduled.
        broadcast_seconds: Those of a broadcast that the round's bill is to include.
    """

    available: np.ndarray
    away: np.ndarray
    effort: Effort
    broadcast_seconds: float = 0.0
    jobs: tuple[Jobs, ...] = ()


@saves(unsaved=("fleet", "downlink", "learning", "period"))
class Aggregation(Part, Stateful):
    """Decides how a round opens. The engine does the rest.

    Attributes:
        is_stranded: Whether no UE can ever send again.
    """

    is_stranded = False

    def learner(self, algorithm: "Algorithm", fast: bool) -> "Learner":
        """The AP's side of learning."""
        raise NotImplementedError

    def attach(
        self, fleet: Fleet, downlink: Downlink, learning: Learning, period: int, rng: np.random.Generator
    ) -> None:
        """``period`` is the rounds of one aggregation."""
        self.fleet, self.downlink, self.learning, self.period = fleet, downlink, learning, period
        self.start(rng)

    def start(self, rng: np.random.Generator) -> None:
        """Set up one trial's state."""

    def wait_for_someone(self) -> None:
        """Before a round opens, move the clock on if nobody is there."""

    def open_round(self, effort: Effort) -> Opening:
        """Broadcast, and say who can be scheduled."""
        raise NotImplementedError

    def close_round(self, ues: np.ndarray) -> None:
        """``ues`` have sent, and the ledger is settled."""
