"""Multi-round communication, from Section IV-C of Yang, Liu, Quek and Poor."""

from dataclasses import dataclass

import numpy as np

from fedwireless import ConfigError, Policy, View, option, saves


@saves("plan")
@dataclass
class MultiRound(Policy):
    """C rounds of random scheduling over distinct UEs, then one aggregation.

    All C·N UEs train on the same broadcast model. ``self.plan`` holds the UEs of each of the C rounds, shape (C, N).
    """

    C: int = option(2, "Rounds of uploads for each aggregation; C·N is at most K.", at_least=1)

    @property
    def rounds_per_aggregation(self) -> int:
        return self.C

    def start(self) -> None:
        most = self.cell.num_ues // self.cell.slots
        if most < self.C:
            raise ConfigError(f"policy.C={self.C} rounds need C·N distinct UEs: policy.C must be at most K/N = {most}.")

    def select(self, view: View) -> np.ndarray:
        turn = view.round % self.C
        if turn == 0 or not hasattr(self, "plan"):
            self.plan = self.rng.choice(self.cell.num_ues, (self.C, self.cell.slots), replace=False)

        if not view.available[self.plan[turn]].all():
            # Plan the remaining turns again from the UEs that have had no turn, with the available ones first.
            waiting = np.setdiff1d(np.arange(self.cell.num_ues), self.plan[:turn])
            waiting = self.rng.permutation(waiting)
            waiting = waiting[np.argsort(~view.available[waiting], kind="stable")]
            remaining_slots = self.plan[turn:].size
            self.plan[turn:] = waiting[:remaining_slots].reshape(-1, self.cell.slots)

        planned = self.plan[turn]
        return planned[view.available[planned]]
