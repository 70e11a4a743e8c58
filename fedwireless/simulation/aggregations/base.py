"""The contract of ``aggregation=``."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from fedwireless.core.needs import Part
from fedwireless.core.state import Stateful, saves
from fedwireless.core.uploads import Workload
from fedwireless.devices.bills import Billing
from fedwireless.devices.fleet import Fleet
from fedwireless.radio.downlinks.base import Downlink
from fedwireless.simulation.learning_side import Learning

if TYPE_CHECKING:
    from fedwireless.learning.bank import ModelBank
    from fedwireless.learning.buffers import Buffer


class StartedJobs(NamedTuple):
    """UEs that got the model before the scheduling, and began to compute. The timeline shows them.

    Attributes:
        sent_from, sent_until: The seconds at which their broadcast began and ended.
        ready_at: The seconds at which each will have its update.
    """

    ues: np.ndarray
    sent_from: float
    sent_until: float
    ready_at: np.ndarray


@saves(
    unsaved=(
        "fleet",
        "billing",
        "downlink",
        "learning",
        "period",
        "away",
        "idle_until",
        "broadcast_seconds",
        "started_jobs",
    )
)
class Aggregation(Part, Stateful):
    """Decides how a round opens in one cell, and which updates the AP steps with. The engine does the rest.

    Attributes:
        is_stranded: Whether no UE of the cell can ever send again.
        away: Who is absent or drained in the open round, or has missed the model. A mask of shape (K,).
        idle_until: If the open round has nobody to schedule, the moment at which a UE that lacks only charge is usable,
            or inf. It is 0 if the round has somebody.
        broadcast_seconds: Those of a broadcast that the open round's bill is to include.
        started_jobs: The jobs that began as the round opened.
    """

    is_stranded = False
    away: np.ndarray
    idle_until = 0.0
    broadcast_seconds = 0.0
    started_jobs: tuple[StartedJobs, ...] = ()

    def make_buffer(self, bank: "ModelBank", cell: int) -> "Buffer":
        """Build the buffer in which uploads wait for the step of the AP of ``cell``."""
        raise NotImplementedError

    def attach(
        self,
        fleet: Fleet,
        billing: Billing,
        downlink: Downlink,
        learning: Learning,
        period: int,
        rng: np.random.Generator,
    ) -> None:
        """Join a cell at the start of a trial. ``period`` is the number of rounds in one aggregation."""
        self.fleet = fleet
        self.billing = billing
        self.downlink = downlink
        self.learning = learning
        self.period = period
        self.start(rng)

    def start(self, rng: np.random.Generator) -> None:
        """Set up one trial's state."""

    def open_round(self, workload: Workload) -> np.ndarray:
        """Broadcast the model, and return who may be scheduled, as a mask of shape (K,)."""
        raise NotImplementedError

    def close_round(self, ues: np.ndarray) -> None:
        """Take note that ``ues`` have sent, and have paid for it."""
