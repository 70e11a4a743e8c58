"""Proportional fair scheduling, from Section II-C of Yang, Liu, Quek and Poor."""

from dataclasses import dataclass

import numpy as np

from fedwireless import BlockPolicy, View, fast_path, option, saves

_LARGEST_POWER = 1e100  # What a trace makes of an infinite entry.


_AS_IF_INFINITE = 1e50


@saves("total")
@dataclass(kw_only=True)
class ProportionalFair(BlockPolicy):
    """Proportional fair: the N largest ratios of received power to its own running mean.

    The path gain counts as the first sample. An infinite power wins its round, and then counts as the UE's mean.
    """

    memory: float | None = option(
        None, "Rounds that the mean remembers: old powers fade by 1 - 1/memory a round. null keeps all.", at_least=1
    )

    @fast_path("select", "observe")
    def select_block(self, first_round: int, signal: np.ndarray, path_gain: np.ndarray) -> np.ndarray:
        return self.largest(self._ratios(first_round, signal, path_gain))

    def select_available(self, view: View) -> np.ndarray:
        return view.best(self._ratios(view.round, view.signal[None], view.path_gain[None])[0], self.cell.slots)

    def _ratios(self, first_round: int, signal: np.ndarray, path_gain: np.ndarray) -> np.ndarray:
        if not hasattr(self, "total"):
            self.total = np.minimum(path_gain[0], _LARGEST_POWER)
        if self.memory is None and max(signal.max(), self.total.max()) < _AS_IF_INFINITE:
            totals = np.cumsum(np.vstack([self.total, signal]), axis=0)
        else:
            signal = np.minimum(signal, _LARGEST_POWER)
            totals = self._totals(first_round, signal)
        self.total = totals[-1]
        # Every UE has as many samples as any other, so totals rank as means do.
        return signal / np.maximum(totals[:-1], 1e-200)

    def _totals(self, first_round: int, signal: np.ndarray) -> np.ndarray:
        """The weighted sum of each UE's powers before each round, and after the last."""
        kept = 1.0 if self.memory is None else 1 - 1 / self.memory
        totals = [self.total]
        for samples, power in enumerate(signal, first_round + 1):
            weight = samples if kept == 1 else (1 - kept**samples) / (1 - kept)
            total = totals[-1]
            is_infinite, was_infinite = power >= _AS_IF_INFINITE, total >= _AS_IF_INFINITE
            total = np.where(was_infinite & ~is_infinite, weight * power, total)  # The first finite power.
            totals.append(kept * total + np.where(is_infinite & ~was_infinite, total / weight, power))
        return np.array(totals)
