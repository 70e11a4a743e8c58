"""The built-in policies. RS, RR, PF and the special cases are Sections II-C and IV-C of the paper."""

from collections import deque
from dataclasses import dataclass

import numpy as np

from fedwireless.core.errors import ConfigError
from fedwireless.core.fast_paths import fast_path
from fedwireless.core.options import option
from fedwireless.core.stateful import saves
from fedwireless.radio.policy import BlockPolicy, Policy, View

_LARGEST_POWER = 1e100  # What a trace makes of an infinite entry.
_AS_IF_INFINITE = 1e50


def _largest(scores: np.ndarray, count: int) -> np.ndarray:
    """Indices of the ``count`` largest scores of each row, ascending."""
    return np.sort(np.argpartition(scores, -count, axis=-1)[:, -count:], axis=-1)


@saves()
@dataclass
class RandomScheduling(BlockPolicy):
    """Random scheduling: N of the K UEs, uniformly and without replacement."""

    @fast_path("select", "observe")
    def select_block(self, first_round: int, signal: np.ndarray, path_gain: np.ndarray) -> np.ndarray:
        return _largest(self.rng.random(signal.shape), self.cell.slots)


@saves(added=("queue",))
@dataclass(kw_only=True)
class RoundRobin(BlockPolicy):
    """Round robin: the next N UEs in cyclic order."""

    reshuffle: bool = option(False, "Draw a new order for each cycle, so that the same UEs do not always meet.")

    @fast_path("select", "observe")
    def select_block(self, first_round: int, signal: np.ndarray, path_gain: np.ndarray) -> np.ndarray:
        count = self.cell.slots
        if self.reshuffle:
            return self._reshuffled(first_round, len(signal), count)
        turns = np.arange(first_round * count, (first_round + len(signal)) * count)
        return turns.reshape(-1, count) % self.cell.num_ues

    def _reshuffled(self, first_round: int, rounds: int, count: int) -> np.ndarray:
        queue = self.queue if first_round else np.empty(0, np.int64)
        while len(queue) < rounds * count:
            order, shared = self.rng.permutation(self.cell.num_ues), len(queue) % count
            if shared:  # Two cycles meet in one round, in which no UE may come twice.
                first = order[~np.isin(order, queue[-shared:])][: count - shared]
                order = np.concatenate([first, order[~np.isin(order, first)]])
            queue = np.concatenate([queue, order])
        self.queue: np.ndarray = queue[rounds * count :]
        return queue[: rounds * count].reshape(rounds, count)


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
        if first_round == 0:
            self.total = np.minimum(path_gain[0], _LARGEST_POWER)
        if self.memory is None and max(signal.max(), self.total.max()) < _AS_IF_INFINITE:
            totals = np.cumsum(np.vstack([self.total, signal]), axis=0)
        else:
            signal = np.minimum(signal, _LARGEST_POWER)
            totals = self._totals(first_round, signal)
        self.total = totals[-1]
        # Every UE has as many samples as any other, so totals rank as means do.
        return _largest(signal / np.maximum(totals[:-1], 1e-200), self.cell.slots)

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


@saves()
@dataclass
class BestChannel(BlockPolicy):
    """The N largest received powers."""

    @fast_path("select", "observe")
    def select_block(self, first_round: int, signal: np.ndarray, path_gain: np.ndarray) -> np.ndarray:
        return _largest(signal, self.cell.slots)


@saves()
@dataclass
class NoScheduling(BlockPolicy):
    """No scheduling: all K UEs of every cell transmit, about K/N on each subchannel."""

    everyone_transmits = True

    @fast_path("select", "observe")
    def select_block(self, first_round: int, signal: np.ndarray, path_gain: np.ndarray) -> np.ndarray:
        return np.argsort(self.rng.random(signal.shape), axis=-1)


@saves()
@dataclass
class OneShot(RoundRobin):
    """One UE a round, in cyclic order, on the whole band."""

    uses_whole_band = True


@saves("plan")
@dataclass
class MultiRound(Policy):
    """C rounds of random scheduling over distinct UEs, then one aggregation."""

    C: int = option(2, "Rounds of uploads for each aggregation; C·N is at most K.", at_least=1)

    @property
    def rounds_per_aggregation(self) -> int:
        return self.C

    def start(self) -> None:
        most = self.cell.num_ues // self.cell.slots
        if most < self.C:
            raise ConfigError(f"policy.C={self.C} rounds need C·N distinct UEs: policy.C must be at most K/N = {most}.")

    def select(self, view: View) -> np.ndarray:
        if view.round % self.C == 0:
            self.plan = self.rng.choice(self.cell.num_ues, (self.C, self.cell.slots), replace=False)
        return self.plan[view.round % self.C]


@saves("age", "measured")
@dataclass
class Age(Policy):
    """The N largest values of p·age², where p is the estimated chance of being decoded now.

    Age counts the rounds since the UE was last decoded, from 1. p is the share of recently measured
    interference-plus-noise values that the UE's present signal would beat. Ties go to the stronger signal.
    """

    window: int = option(20, "Rounds of interference measurements to keep.", at_least=1)
    exponent: float = option(2.0, "Power to which the age is raised.", at_least=0, at_most=16)

    def start(self) -> None:
        self.age = np.ones(self.cell.num_ues)
        self.measured: deque[np.ndarray] = deque(maxlen=self.window)

    def select(self, view: View) -> np.ndarray:
        score = self.age**self.exponent
        if self.measured:
            with np.errstate(over="ignore"):
                needed = self.cell.threshold * np.sort(np.concatenate(self.measured))
            score *= np.searchsorted(needed, view.signal)  # A count; dividing would not change the order.
        return np.lexsort((view.signal, score))[-self.cell.slots :]

    def observe(self, scheduled: np.ndarray, decoded: np.ndarray, interference: np.ndarray) -> None:
        self.age += 1
        self.age[decoded] = 1
        self.measured.append(interference.copy())
