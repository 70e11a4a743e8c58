"""The synchronous round of Yang, Liu, Quek and Poor."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from fedwireless.core.needs import Feature
from fedwireless.core.state import saves
from fedwireless.core.uploads import Workload
from fedwireless.radio.downlinks.base import checked_broadcast
from fedwireless.simulation.aggregations.base import Aggregation

if TYPE_CHECKING:
    from fedwireless.learning.bank import ModelBank
    from fedwireless.learning.buffers import Buffer


@saves(added=("has_model", "is_stranded"))
@dataclass
class Sync(Aggregation):
    """The AP broadcasts, the scheduled UEs compute and send, and the AP steps when the slowest is done."""

    has_model = None  # A mask of the UEs that received the last broadcast, or None if all did.

    def declare_offers(self) -> set[Feature]:
        return {Feature.SYNCHRONY}

    def make_buffer(self, bank: "ModelBank", cell: int) -> "Buffer":
        from fedwireless.learning.buffers import Buffer  # Only here, so that the radio alone loads no learning.

        return Buffer(bank, cell)

    def open_round(self, workload: Workload) -> np.ndarray:
        fleet = self.fleet
        is_here = fleet.allowed()
        if fleet.has_absences:
            is_here = is_here & fleet.present() & (not self.is_stranded)

        # If an aggregation takes several rounds, the model goes out only in the first.
        self.broadcast_seconds = 0.0
        if fleet.ledger.round % self.period == 0:
            self.broadcast_seconds, self.has_model = checked_broadcast(self.downlink, workload.broadcast_bits)
        if self.has_model is not None:
            is_here = is_here & self.has_model

        available = is_here
        if fleet.has_absences:
            available = is_here & fleet.charged()
            self.idle_until = 0.0 if available.any() else float(fleet.charged_at()[is_here].min(initial=np.inf))
        self.away = ~available
        return available

    def close_round(self, ues: np.ndarray) -> None:
        if self.fleet.has_absences and not self.is_stranded:
            self.is_stranded = self.fleet.is_stranded(self.fleet.charged_at())
