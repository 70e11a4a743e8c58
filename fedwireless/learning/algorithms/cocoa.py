"""Algorithm 2 of Yang, Liu, Quek and Poor, changed so that v = Xa/(ξn) survives lost uploads.

docs/concepts/departures.md says what differs from the printed form, and why.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal

import numpy as np

from fedwireless.core.needs import Feature, Need
from fedwireless.core.options import option
from fedwireless.core.state import saves
from fedwireless.learning.algorithms.dual import DualAlgorithm

_REPORTED_NUMBERS = 2  # Under damping=search, an upload also carries the numbers c_k and q_k.


@saves()
@dataclass
class Cocoa(DualAlgorithm):
    """Algorithm 2, kept consistent: a UE moves its dual variables only as far as the AP moved the model."""

    damping: Literal["fixed", "search"] = option(
        "fixed", "The AP's step: fixed by the updates that it expects, or search for the best one in each round."
    )

    @property
    def expected(self) -> float:
        """κζ, the number of updates that the AP expects to add: the mean number decoded so far, and at least 1.

        It has a compiled form, which ``fast=false`` turns off.
        """
        if self.damping == "search":
            return 1.0  # Each UE solves as if it were alone, and the search shortens the step.
        return max(1.0, self.tracked_eta * self.protocol.slots)

    @property
    def kappa(self) -> float:
        """κ of the next aggregation. It has a compiled form, which ``fast=false`` turns off."""
        return self.expected / self.zeta

    @property
    def payload(self) -> float:
        if self.damping == "search":
            return super().payload + _REPORTED_NUMBERS / self.task.initial.size
        return super().payload

    def declare_needs(self) -> Iterator[Need]:
        yield from super().declare_needs()
        if self.damping == "search":
            reason = "with damping=search finds its step from the exact updates"
            yield Need(Feature.EXACT_UPDATES, reason, "Use algorithm.damping=fixed, or compression=none.")

    def step(self, decoded: np.ndarray) -> None:
        """Let the decoded UEs solve their subproblems, and move both v and their dual variables by the same share γ.

        It has a compiled form, which ``fast=false`` turns off.
        """
        if not len(decoded):
            return
        moves = self.solve(decoded, self.kappa)
        if self.damping == "fixed":
            damping = min(1.0, self.expected / len(decoded))
        else:
            damping = self._search_damping(decoded, moves)
        self.upload(decoded, moves, damping)
        self.linear.solver.move_duals(self.duals, decoded, moves, damping)

    def _search_damping(self, decoded: np.ndarray, moves: np.ndarray) -> float:
        """Find the γ that is sure to raise the dual objective most.

        It has a compiled form, which ``fast=false`` turns off.
        """
        change = np.zeros_like(self.shared)  # ΣΔv_k
        for group in self.task.groups(decoded):
            change += self._shared_changes(group, moves).sum(axis=0).reshape(change.shape)
        return self.linear.solver.best_damping(decoded, self.duals, moves, self.shared, change, self.xi, self.zeta)
