"""Algorithm 2 of Yang, Liu, Quek and Poor, changed so that v = Xa/(ξn) survives lost uploads.

docs/departures.md says what differs from the printed form, and why.
"""

from typing import Any

import numpy as np

from fedwireless.core.fast_paths import fast_path
from fedwireless.core.stateful import saves
from fedwireless.learning.curves import Columns, etas_at, evaluate_each, squared_lengths
from fedwireless.learning.dual import DualAlgorithm
from fedwireless.learning.kernels.ascent import consistent_rounds
from fedwireless.learning.kernels.curves import consistent_models
from fedwireless.learning.linear import LinearTask

_LEARNING = ("learn", "step", "solve", "upload", "primal", "tracked_eta", "expected", "kappa", "_count")


@saves()
class Cocoa(DualAlgorithm):
    """Algorithm 2, kept consistent: a UE moves its dual variables only as far as the AP moved the model."""

    @property
    def expected(self) -> float:
        """κζ: the updates that the AP expects to add."""
        return max(1.0, self.tracked_eta * self.protocol.slots)

    @property
    def kappa(self) -> float:
        return self.expected / self.zeta

    def step(self, decoded: np.ndarray) -> None:
        if not len(decoded):
            return
        damping = min(1.0, self.expected / len(decoded))  # γ
        moves = self.solve(decoded, self.kappa)
        self.upload(decoded, moves, damping)
        offsets = self.linear.samples.offsets
        for ue in decoded:
            own = slice(offsets[ue], offsets[ue + 1])
            self.duals[own] += damping * moves[own]

    def _is_plain(self) -> bool:
        return not (self.compression.changes_updates or self.measures)

    def _is_plain_and_linear(self) -> bool:
        return self._is_plain() and type(self.task) is LinearTask

    @fast_path(*_LEARNING, when=_is_plain)
    def learn_block(self, ues: np.ndarray, decoded: np.ndarray) -> None:
        consistent_rounds(self.linear.samples, ues, decoded, *self._kernel_arguments(decoded))
        self.weights = self.primal(self.shared)
        self._count(decoded)

    @fast_path(*_LEARNING, "learn_block", "metrics", "dual_objective", "implied", when=_is_plain_and_linear)
    def measure_block(self, ues: np.ndarray, decoded: np.ndarray, marks: np.ndarray) -> Columns:
        """Without compression v is Xa/(ξn) to rounding, so D(a) needs no pass over the samples."""
        task, etas = self.linear, etas_at(self, decoded, marks)
        vectors, conjugates = consistent_models(task.samples, ues, decoded, marks, *self._kernel_arguments(decoded))
        models = self.primal(vectors.reshape(len(marks), -1)).reshape(len(marks), -1)
        self.weights = models[-1].copy()
        self._count(decoded)
        metrics = evaluate_each(task, models)
        dual_objectives = -conjugates / len(self.duals) - task.penalty.l2 * squared_lengths(models) / 2
        return metrics | {"eta": etas, "duality_gap": metrics["objective"] - dual_objectives}

    def _kernel_arguments(self, decoded: np.ndarray) -> tuple[Any, ...]:
        heard, done = decoded.sum(axis=1), self.aggregation + np.arange(len(decoded))
        mean_heard = (self.total_decoded + heard.cumsum() - heard) / np.maximum(done, 1)
        expected = np.where(done > 0, np.maximum(mean_heard, 1), self.protocol.slots)
        return self.task.key, self.aggregation, expected, self.xi, self.zeta, self.passes, self.shared, self.duals
