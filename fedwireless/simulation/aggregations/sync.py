"""The synchronous round of Yang, Liu, Quek and Poor."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from fedwireless.core.needs import Feature
from fedwireless.core.stateful import saves
from fedwireless.devices.bills import Effort
from fedwireless.devices.fleet import Fleet, first_chance
from fedwireless.radio.downlinks.base import checked_broadcast
from fedwireless.simulation.aggregations.base import Aggregation, Opening

if TYPE_CHECKING:
    from fedwireless.learning.algorithms.base import Algorithm
    from fedwireless.learning.learner import Learner


@saves(added=("has_model", "is_stranded"))
@dataclass
class Sync(Aggregation):
    """The AP broadcasts, the scheduled UEs compute and send, and the AP steps when the slowest is done."""

    has_model = None  # Who got the last broadcast, unless all did.

    def declare_offers(self) -> set[Feature]:
        return {Feature.SYNCHRONY}

    def learner(self, algorithm: "Algorithm", fast: bool) -> "Learner":
        from fedwireless.learning.learner import Learner

        return Learner(algorithm, fast)

    def wait_for_someone(self) -> None:
        self.is_stranded = not wait_for_first_return([self.fleet])

    def open_round(self, effort: Effort) -> Opening:
        fleet, seconds = self.fleet, 0.0
        available = fleet.drawn_for_round()
        if not fleet.is_always_whole:
            available = available & fleet.present() & fleet.charged() & (not self.is_stranded)
        if fleet.ledger.round % self.period == 0:
            seconds, self.has_model = checked_broadcast(self.downlink, effort.workload.broadcast_bits)
        if self.has_model is not None:
            available = available & self.has_model
        return Opening(available, ~available, effort, seconds)

    def close_round(self, ues: np.ndarray) -> None:
        if not (self.fleet.is_always_whole or self.is_stranded):
            self.is_stranded = self.fleet.is_stranded(self.fleet.charged_at())


def wait_for_first_return(fleets: Sequence[Fleet]) -> bool:
    """Move the clock on until some UE is there and has charge. Returns whether one ever is."""
    if fleets[0].is_always_whole:
        return True
    moment = first_chance(fleets, [fleet.charged_at() for fleet in fleets])
    for fleet in fleets if math.isfinite(moment) else ():
        fleet.wait_until(moment)
    return math.isfinite(moment)
