"""UEs that come and go in spells of exponential length."""

from dataclasses import dataclass

import numpy as np

from fedwireless import Availability, option, saves

# After this many mean cycles of there and away, a UE's state is that of the steady state to within e^-80.
_CYCLES_TO_FORGET = 20


@saves("keys", "is_there", "spell_end")
@dataclass
class Spells(Availability):
    """Each UE is there and away in turns, for spells of exponential length. A trial starts in the steady state.

    In the long run, a UE is available for the share on_seconds / (on_seconds + off_seconds) of the time. Each UE draws
    its spells from a random stream of its own, so they do not depend on the times at which a policy's rounds begin.
    """

    on_seconds: float = option(60.0, "Mean length of a spell in which a UE is available.", at_least=1e-9, at_most=1e15)
    off_seconds: float = option(60.0, "Mean length of a spell in which it is away.", at_least=1e-9, at_most=1e15)

    def start(self) -> None:
        self.keys = self.rng.integers(2**64, size=self.num_ues, dtype=np.uint64)  # The state of each UE's stream.
        self.is_there = np.zeros(self.num_ues, bool)
        self.spell_end = np.zeros(self.num_ues)  # The time at which each UE's present spell ends.
        self._draw_steady_state(np.arange(self.num_ues), 0.0)

    def next_return(self, seconds: float) -> np.ndarray:
        # After a long gap, drawing the state afresh saves going through all the spells in between.
        ended = np.flatnonzero(self.spell_end <= seconds)
        mean_cycle = self.on_seconds + self.off_seconds
        is_forgotten = seconds - self.spell_end[ended] > _CYCLES_TO_FORGET * mean_cycle
        if is_forgotten.any():
            self._draw_steady_state(ended[is_forgotten], seconds)
            ended = ended[~is_forgotten]

        # The other UEs go from spell to spell, until each is in the one that holds this moment.
        while len(ended):
            self.is_there[ended] = ~self.is_there[ended]
            self._begin_spell(ended, self.spell_end[ended])
            ended = ended[self.spell_end[ended] <= seconds]
        return np.where(self.is_there, seconds, self.spell_end)

    def _draw_steady_state(self, ues: np.ndarray, seconds: float) -> None:
        """Draw whether each of ``ues`` is there at the time ``seconds``, regardless of its past, and for how long."""
        chance_of_being_there = self.on_seconds / (self.on_seconds + self.off_seconds)
        self.is_there[ues] = self._uniform(ues) < chance_of_being_there
        self._begin_spell(ues, seconds)

    def _begin_spell(self, ues: np.ndarray, start: np.ndarray | float) -> None:
        """Draw the end of the spell that each of ``ues`` begins at the time ``start``."""
        mean_length = np.where(self.is_there[ues], self.on_seconds, self.off_seconds)
        length = mean_length * -np.log1p(-self._uniform(ues))
        # A spell must end after its start, even if its length is lost to rounding.
        self.spell_end[ues] = np.maximum(start + length, np.nextafter(start, np.inf))

    def _uniform(self, ues: np.ndarray) -> np.ndarray:
        """Draw the next number in [0, 1) from each UE's stream, by the generator SplitMix64."""
        self.keys[ues] += np.uint64(0x9E3779B97F4A7C15)
        bits = self.keys[ues]
        bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
        bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
        bits = bits ^ (bits >> np.uint64(31))
        return (bits >> np.uint64(11)) / 2.0**53
