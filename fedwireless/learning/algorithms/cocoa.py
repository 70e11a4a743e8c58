"""Algorithm 2 of Yang, Liu, Quek and Poor, changed so that v = Xa/(ξn) survives lost uploads.

docs/concepts/departures.md says what differs from the printed form, and why.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal

import numpy as np

from fedwireless.core.needs import Feature, Need
from fedwireless.core.options import option
from fedwireless.core.stateful import saves
from fedwireless.fast.kernels.ascent import move_duals
from fedwireless.fast.kernels.search import best_damping, reported
from fedwireless.learning.algorithms.dual import DualAlgorithm

_REPORTED = 2  # The numbers c_k and q_k.


@saves()
@dataclass
class Cocoa(DualAlgorithm):
    """Algorithm 2, kept consistent: a UE moves its dual variables only as far as the AP moved the model."""

    damping: Literal["fixed", "search"] = option(
        "fixed", "The AP's step: fixed by the updates that it expects, or search for the best one in each round."
    )

    @property
    def expected(self) -> float:
        """κζ: the updates that the AP expects to add."""
        return 1.0 if self.damping == "search" else max(1.0, self.tracked_eta * self.protocol.slots)

    @property
    def kappa(self) -> float:
        return self.expected / self.zeta

    @property
    def payload(self) -> float:
        return super().payload + (_REPORTED / self.task.initial.size if self.damping == "search" else 0)

    def declare_needs(self) -> Iterator[Need]:
        yield from super().declare_needs()
        if self.damping == "search":
            reason = "with damping=search finds its step from the exact updates"
            yield Need(Feature.EXACT_UPDATES, reason, "Use algorithm.damping=fixed, or compression=none.")

    def step(self, decoded: np.ndarray) -> None:
        if not len(decoded):
            return
        moves, is_fixed = self.solve(decoded, self.kappa), self.damping == "fixed"
        damping = min(1.0, self.expected / len(decoded)) if is_fixed else self._searched(decoded, moves)  # γ
        self.upload(decoded, moves, damping)
        move_duals(self.linear.samples.offsets, decoded, damping, moves, self.duals)

    def _searched(self, decoded: np.ndarray, moves: np.ndarray) -> float:
        samples, change = self.linear.samples, np.zeros_like(self.shared)
        rows = [slice(*samples.offsets[ue : ue + 2]) for ue in decoded]
        rise, square = np.sum([reported(samples.loss, self.duals[own], moves[own], samples.y[own]) for own in rows], 0)
        for group in self.task.groups(decoded):
            change += self._lifted(group, moves).sum(axis=0).reshape(change.shape)
        return best_damping(samples.loss, rise, square, self.shared, change, self.zeta, self.xi * len(moves))
