"""UEs that come and go in spells of exponential length."""

from dataclasses import dataclass

import numpy as np

from fedwireless import Availability, option, saves

_FORGOTTEN = 20  # Mean cycles, after which a UE's state is that of the steady state to within e^-80.


@saves("keys", "is_there", "spell_end")
@dataclass
class Spells(Availability):
    """Each UE is there and away in turns, for spells of exponential length. A trial starts in the steady state.

    A UE's spells follow from a stream of its own, so they are the same whenever a policy looks.
    """

    on_seconds: float = option(60.0, "Mean length of a spell in which a UE is available.", at_least=1e-9, at_most=1e15)
    off_seconds: float = option(60.0, "Mean length of a spell in which it is away.", at_least=1e-9, at_most=1e15)

    def start(self) -> None:
        self.keys = self.rng.integers(2**64, size=self.num_ues, dtype=np.uint64)
        self.is_there, self.spell_end = np.zeros(self.num_ues, bool), np.zeros(self.num_ues)
        self._restart(np.arange(self.num_ues), 0.0)

    def next_return(self, seconds: float) -> np.ndarray:
        due = np.flatnonzero(self.spell_end <= seconds)
        is_forgotten = seconds - self.spell_end[due] > _FORGOTTEN * (self.on_seconds + self.off_seconds)
        if is_forgotten.any():
            self._restart(due[is_forgotten], seconds)
        while len(due := due[self.spell_end[due] <= seconds]):
            self.is_there[due] = ~self.is_there[due]
            self._begin_spell(due, self.spell_end[due])
        return np.where(self.is_there, seconds, self.spell_end)

    def _restart(self, ues: np.ndarray, seconds: float) -> None:
        self.is_there[ues] = self._uniform(ues) < self.on_seconds / (self.on_seconds + self.off_seconds)
        self._begin_spell(ues, seconds)

    def _begin_spell(self, ues: np.ndarray, start: np.ndarray | float) -> None:
        length = np.where(self.is_there[ues], self.on_seconds, self.off_seconds) * -np.log1p(-self._uniform(ues))
        self.spell_end[ues] = np.maximum(start + length, np.nextafter(start, np.inf))

    def _uniform(self, ues: np.ndarray) -> np.ndarray:
        """The next number of each UE's stream, by SplitMix64."""
        self.keys[ues] += np.uint64(0x9E3779B97F4A7C15)
        bits = self.keys[ues]
        for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB), (31, 1)):
            bits = (bits ^ (bits >> np.uint64(shift))) * np.uint64(factor)
        return (bits >> np.uint64(11)) / 2.0**53
