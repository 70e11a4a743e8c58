"""Algorithm 2 of Yang, Liu, Quek and Poor, changed so that v = Xa/(ξn) survives lost uploads.

docs/departures.md says what differs from the printed form, and why.
"""

import numpy as np

from fedwireless.core.fast_paths import fast_path
from fedwireless.core.stateful import saves
from fedwireless.learning.dual import DualAlgorithm
from fedwireless.learning.kernels.ascent import consistent_rounds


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

    @fast_path(
        "learn", "step", "solve", "upload", "primal", "tracked_eta", "expected", "kappa", "_count", when=_is_plain
    )
    def learn_block(self, ues: np.ndarray, decoded: np.ndarray) -> None:
        heard, done = decoded.sum(axis=1), self.aggregation + np.arange(len(ues))
        mean_heard = (self.total_decoded + heard.cumsum() - heard) / np.maximum(done, 1)
        expected = np.where(done > 0, np.maximum(mean_heard, 1), self.protocol.slots)
        consistent_rounds(
            self.linear.samples,
            ues,
            decoded,
            self.task.key,
            self.aggregation,
            expected,
            self.xi,
            self.zeta,
            self.passes,
            self.shared,
            self.duals,
        )
        self.weights = self.primal(self.shared)
        self._count(decoded)
