"""Proportional fair scheduling, from Section II-C of Yang, Liu, Quek and Poor."""

from dataclasses import dataclass

import numpy as np

from fedwireless import BlockPolicy, View, fast_path, option, saves

_LARGEST_POWER = 1e100  # Powers are capped here. It is also what channel=trace makes of an infinite entry.
_AS_IF_INFINITE = 1e50  # A power of this or more is treated as infinite.


@saves("total")
@dataclass(kw_only=True)
class ProportionalFair(BlockPolicy):
    """Proportional fair: the N largest ratios of received power to its own running mean.

    The mean covers the UE's path gain, as its first sample, and its powers in all earlier rounds. With a ``memory`` of
    M rounds, the weight of each sample shrinks by the factor 1 − 1/M in each round. An infinite power wins its round,
    and is then counted as equal to the UE's mean, so that it does not bar the UE for ever.

    A default run uses :meth:`select_block` for many rounds at once, in place of ``select``; ``fast=false`` turns
    that off.
    """

    memory: float | None = option(
        None, "Rounds that the mean remembers: old powers fade by 1 - 1/memory a round. null keeps all.", at_least=1
    )

    @fast_path("select", "observe")
    def select_block(self, first_round: int, signal: np.ndarray, path_gain: np.ndarray) -> np.ndarray:
        return self.largest(self._ratios(first_round, signal, path_gain))

    def select_available(self, view: View) -> np.ndarray:
        ratios = self._ratios(view.round, view.signal[None], view.path_gain[None])[0]
        return view.best(ratios, self.cell.slots)

    def _ratios(self, first_round: int, signal: np.ndarray, path_gain: np.ndarray) -> np.ndarray:
        """Each power over the sum of the UE's earlier powers, shape (rounds, K). It adds the rounds to ``self.total``.

        Every UE has the same number of samples, so dividing by the sum ranks the UEs as dividing by the mean does.
        """
        if not hasattr(self, "total"):
            self.total = np.minimum(path_gain[0], _LARGEST_POWER)
        if self.memory is None and max(signal.max(), self.total.max()) < _AS_IF_INFINITE:
            totals = np.cumsum(np.vstack([self.total, signal]), axis=0)
        else:
            signal = np.minimum(signal, _LARGEST_POWER)
            totals = self._totals(first_round, signal)
        self.total = totals[-1]
        return signal / np.maximum(totals[:-1], 1e-200)

    def _totals(self, first_round: int, signal: np.ndarray) -> np.ndarray:
        """The weighted sum of each UE's powers before each round and after the last, shape (rounds + 1, K)."""
        decay = 1.0 if self.memory is None else 1 - 1 / self.memory
        totals = [self.total]
        for num_samples, power in enumerate(signal, first_round + 1):
            total = totals[-1]
            # This is the sum of the weights of the samples so far, so a UE's mean is total / weight.
            weight = num_samples if decay == 1 else (1 - decay**num_samples) / (1 - decay)
            is_infinite = power >= _AS_IF_INFINITE
            was_infinite = total >= _AS_IF_INFINITE
            # If a UE has had only infinite samples, its first finite power replaces them all.
            total = np.where(was_infinite & ~is_infinite, weight * power, total)
            # An infinite power counts as the mean so far.
            sample = np.where(is_infinite & ~was_infinite, total / weight, power)
            totals.append(decay * total + sample)
        return np.array(totals)
