"""Algorithm 2 of Yang, Liu, Quek and Poor, as printed."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal

import numpy as np

from fedwireless.core.handover import Workload
from fedwireless.core.needs import Feature, Need
from fedwireless.core.options import option
from fedwireless.core.stateful import saves
from fedwireless.learning.algorithms.dual import DualAlgorithm
from fedwireless.learning.kernels import losses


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
        num_ues, slots = len(self.task.sizes), self.protocol.slots
        if self.aggregation == 0:
            return num_ues / (2 * slots)
        return super().tracked_eta * (slots / num_ues if self.eta_over == "K" else 1)

    @property
    def kappa(self) -> float:
        return len(self.task.sizes) / self.zeta

    def workload(self, round: int) -> Workload:
        return super().workload(round)._replace(everyone_computes=True)

    def start(self) -> None:
        super().start()
        if self.init == "random":
            sizes = self.task.sizes
            self.duals = self.rng.random(self.duals.shape) * np.sign(self.linear.samples.y)
            is_asked = self.rng.permutation(len(sizes)) < self.protocol.slots
            self.shared = self.implied(self.duals * np.repeat(is_asked, sizes)[:, None])
            self.weights = self.primal(self.shared)

    def step(self, decoded: np.ndarray) -> None:
        num_ues, samples = len(self.task.sizes), self.linear.samples
        moves = self.solve(np.arange(num_ues), self.kappa)
        self.duals += self.tracked_eta * moves
        losses.project_all(samples.loss, self.duals.ravel(), samples.y.ravel())  # η^0 may exceed 1.
        self.upload(decoded, moves)
