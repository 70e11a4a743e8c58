"""A policy that joins round robin and proportional fair."""

from collections import deque
from dataclasses import dataclass

import numpy as np

from fedwireless import Policy, View, option, saves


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

    @np.errstate(over="ignore")
    def select(self, view: View) -> np.ndarray:
        score = self.age**self.exponent
        if self.measured:
            needed = self.cell.threshold * np.concatenate(self.measured)
            needed.sort()
            score *= needed.searchsorted(view.signal)  # A count; dividing would not change the order.
        order = np.lexsort((view.signal, score))
        return order[view.available[order]][-self.cell.slots :]

    def observe(self, scheduled: np.ndarray, decoded: np.ndarray, interference: np.ndarray) -> None:
        self.age += 1
        self.age[decoded] = 1
        self.measured.append(interference.copy())
