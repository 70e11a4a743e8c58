"""Scheduling by age and channel, which favours UEs that have waited long and are likely to be decoded."""

from collections import deque
from dataclasses import dataclass

import numpy as np

from fedwireless import Policy, View, option, saves


@saves("age", "measured")
@dataclass
class Age(Policy):
    """The N largest values of p·age², where p is the estimated chance of being decoded now.

    A UE's age counts the rounds since it was last decoded, from 1. To estimate p, the policy keeps the interference
    plus noise I of every subchannel over the last ``window`` rounds. p is the share of those values at which
    signal/I would exceed the threshold. Ties go to the stronger signal.
    """

    window: int = option(20, "Rounds of interference measurements to keep.", at_least=1)
    exponent: float = option(2.0, "Power to which the age is raised.", at_least=0, at_most=16)

    def start(self) -> None:
        self.age = np.ones(self.cell.num_ues)
        self.measured: deque[np.ndarray] = deque(maxlen=self.window)  # Each round's I, shape (N,).

    @np.errstate(over="ignore")
    def select(self, view: View) -> np.ndarray:
        scores = self.age**self.exponent
        if self.measured:
            needed_signals = self.cell.threshold * np.concatenate(self.measured)
            needed_signals.sort()
            # This counts the values that each signal beats. Dividing the count to get p would not change the order.
            scores *= needed_signals.searchsorted(view.signal)
        worst_first = np.lexsort((view.signal, scores))  # It sorts by its last key first.
        available = worst_first[view.available[worst_first]]
        return available[-self.cell.slots :]

    def observe(self, scheduled: np.ndarray, decoded: np.ndarray, interference: np.ndarray) -> None:
        self.age += 1
        self.age[decoded] = 1
        self.measured.append(interference.copy())
