"""Algorithm 2 of Yang, Liu, Quek and Poor, as printed."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal

import numpy as np

from fedwireless.core.needs import Feature, Need
from fedwireless.core.options import option
from fedwireless.core.state import saves
from fedwireless.core.uploads import Workload
from fedwireless.learning.algorithms.dual import DualAlgorithm


@saves()
@dataclass
class CocoaPaper(DualAlgorithm):
    """Algorithm 2 as printed: every UE moves its dual variables in every round. It misses the optimum."""

    eta_over: Literal["N", "K"] = option("N", "What eta divides the decoded uploads by: N, as printed, or K.")
    init: Literal["zero", "random"] = option("zero", "The first dual variables: zero, or random as printed.")

    def declare_needs(self) -> Iterator[Need]:
        yield from super().declare_needs()
        yield Need(Feature.EVERY_UE, "has every UE compute in every round", "Use algorithm=cocoa.")

    @property
    def tracked_eta(self) -> float:
        """η as printed: K/(2N) at first, and then the decoded uploads of a mean round, divided by N or by K."""
        num_ues = len(self.task.sizes)
        slots = self.protocol.slots
        if self.aggregation == 0:
            return num_ues / (2 * slots)
        if self.eta_over == "K":
            return super().tracked_eta * (slots / num_ues)
        return super().tracked_eta

    @property
    def kappa(self) -> float:
        """κ = K/ζ, which is safe even if the updates of all K UEs are added."""
        return len(self.task.sizes) / self.zeta

    def workload(self, round: int) -> Workload:
        return super().workload(round)._replace(everyone_computes=True)

    def start(self) -> None:
        super().start()
        if self.init == "random":
            sizes = self.task.sizes
            self.duals = self.rng.random(self.duals.shape) * np.sign(self.linear.samples.y)
            # The AP's first v comes from the dual variables of N random UEs.
            is_asked = self.rng.permutation(len(sizes)) < self.protocol.slots
            is_sample_known = np.repeat(is_asked, sizes)
            self.shared = self.implied(np.where(is_sample_known[:, None], self.duals, 0.0))
            self.weights = self.primal(self.shared)

    def step(self, decoded: np.ndarray) -> None:
        """Let every UE move its dual variables by η·Δa, while the AP adds the Δv of only the decoded ones."""
        every_ue = np.arange(len(self.task.sizes))
        moves = self.solve(every_ue, self.kappa)
        self.duals += self.tracked_eta * moves
        self.linear.solver.project_duals(self.duals)  # The first η may exceed 1, and carry them out of their domain.
        self.upload(decoded, moves)
