"""Algorithm 2 of Yang, Liu, Quek and Poor, changed so that v = Xa/(ξn) survives lost uploads.

docs/concepts/departures.md says what differs from the printed form, and why.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from fedwireless.core.fast_paths import fast_path
from fedwireless.core.handover import Arrivals
from fedwireless.core.needs import Feature, Need
from fedwireless.core.options import option
from fedwireless.core.stateful import saves
from fedwireless.learning.algorithms.dual import DualAlgorithm
from fedwireless.learning.block_metrics import Columns, etas_at, evaluate_each, squared_lengths
from fedwireless.learning.kernels.ascent import consistent_rounds, expected_updates, move_duals
from fedwireless.learning.kernels.curves import consistent_models, searched_models
from fedwireless.learning.kernels.search import best_damping, reported, searched_rounds
from fedwireless.learning.linear_task import LinearTask

_LEARNING = (
    "take_arrivals",
    "learn",
    "step",
    "solve",
    "upload",
    "primal",
    "tracked_eta",
    "expected",
    "kappa",
    "_count",
)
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

    def _is_plain(self) -> bool:
        return not (self.compression.changes_updates or self.measures)

    def _is_plain_and_linear(self) -> bool:
        return self._is_plain() and type(self.task) is LinearTask

    @fast_path(*_LEARNING, when=_is_plain)
    def learn_block(self, block: Arrivals) -> None:
        ues, decoded = block.ues, block.decoded
        rounds: Any = consistent_rounds if self.damping == "fixed" else searched_rounds
        rounds(self.linear.samples, ues, decoded, *self._kernel_arguments(decoded))
        self.weights = self.primal(self.shared)
        self._count(decoded)

    @fast_path(*_LEARNING, "learn_block", "metrics", "dual_objective", "implied", when=_is_plain_and_linear)
    def measure_block(self, ues: np.ndarray, decoded: np.ndarray, marks: np.ndarray) -> Columns:
        """Without compression v is Xa/(ξn) to rounding, so D(a) needs no pass over the samples."""
        task, etas = self.linear, etas_at(self, decoded, marks)
        kernel: Any = consistent_models if self.damping == "fixed" else searched_models
        vectors, conjugates = kernel(task.samples, ues, decoded, marks, *self._kernel_arguments(decoded))
        models = self.primal(vectors.reshape(len(marks), -1)).reshape(len(marks), -1)
        self.weights = models[-1].copy()
        self._count(decoded)
        metrics = evaluate_each(task, models)
        dual_objectives = -conjugates / len(self.duals) - task.penalty.l2 * squared_lengths(models) / 2
        return metrics | {"eta": etas, "duality_gap": metrics["objective"] - dual_objectives}

    def _kernel_arguments(self, decoded: np.ndarray) -> tuple[Any, ...]:
        problem = (self.xi, self.zeta, self.passes, self.shared, self.duals)
        if self.damping == "search":
            return self.task.key, self.aggregation, *problem
        expected = expected_updates(decoded, self.aggregation, self.total_decoded, self.protocol.slots)
        return self.task.key, self.aggregation, expected, *problem
