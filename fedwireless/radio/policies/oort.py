"""Guided participant selection, after the Oort of Lai et al."""

import statistics
from dataclasses import KW_ONLY, dataclass

import numpy as np

from fedwireless import Policy, View, option, saves


@saves("utility", "last_heard", "round", added=("relaxation", "gained"))
@dataclass
class Oort(Policy):
    """The largest utilities, with a bonus for staleness and a penalty for slowness, and some UEs not yet heard."""

    target_seconds: float | None = option(
        None, "Slower UEs are penalised; null is the deadline, or else the median of the UEs' seconds.", above=0
    )
    explore: float = option(0.9, "First share of the slots for UEs not yet heard.", at_least=0, at_most=1)
    explore_decay: float = option(0.98, "Factor on that share in each round.", at_least=0, at_most=1)
    explore_min: float = option(0.2, "The share decays no further than this.", at_least=0, at_most=1)
    _: KW_ONLY
    pacer: bool = option(False, "Relax the target whenever the utility gained has fallen from one window to the next.")
    pacer_rounds: int = option(5, "Rounds in a window of the pacer.", at_least=1)
    pacer_step: float = option(0.5, "What the pacer adds to the target, as a share of its first value.", above=0)

    def idle_keys(self) -> dict[str, str]:
        keys = () if self.pacer else ("policy.pacer_rounds", "policy.pacer_step")
        return dict.fromkeys(keys, "without policy.pacer=true.")

    relaxation = 1.0  # The pacer's factor on the target.
    gained = (0.0, 0.0)  # The utility of the updates that were decoded in the last window, and in this one.

    def start(self) -> None:
        self.utility, self.last_heard = np.zeros(self.cell.num_ues), np.zeros(self.cell.num_ues)
        self.round = 0

    def select(self, view: View) -> np.ndarray:
        slots = self.cell.slots
        heard, unheard = ((view.available & own).nonzero()[0] for own in (self.last_heard > 0, self.last_heard == 0))
        share = max(self.explore * self.explore_decay**view.round, min(self.explore_min, self.explore))
        count = min(len(unheard), max(round(share * slots), slots - len(heard)))
        explored = self.rng.choice(unheard, count, replace=False) if count else unheard[:0]
        best = (-self.scores(view, heard)).argsort(kind="stable")[: slots - count]
        return np.concatenate([heard[best], explored])

    def scores(self, view: View, ues: np.ndarray) -> np.ndarray:
        staleness = np.sqrt(0.1 * np.log(view.round + 1) / self.last_heard[ues])
        scores = self.utility[ues] / (self.utility.max() or 1) + staleness
        seconds = self.clients.seconds(view)
        target = self.relaxation * (self.target_seconds or self.clients.deadline or statistics.median(seconds.tolist()))
        is_slow = (own := seconds[ues]) > target
        scores[is_slow] *= (target / own[is_slow]) ** 2
        return scores

    def observe(self, scheduled: np.ndarray, decoded: np.ndarray, interference: np.ndarray) -> None:
        self.round += 1
        self.utility[decoded] = self.clients.sizes[decoded] * self.clients.losses(decoded, rms=True)
        self.last_heard[decoded] = self.round
        if self.pacer:
            self._pace(float(self.utility[decoded].sum()))

    def _pace(self, utility: float) -> None:
        before, now = self.gained[0], self.gained[1] + utility
        self.gained = before, now
        if self.round % self.pacer_rounds == 0:
            self.relaxation += self.pacer_step * (now < before)
            self.gained = now, 0.0
