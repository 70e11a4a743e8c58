"""Multi-round communication, from Section IV-C of Yang, Liu, Quek and Poor."""

from dataclasses import dataclass

import numpy as np

from fedwireless import ConfigError, Policy, View, option, saves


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
        if view.round % self.C == 0 or not hasattr(self, "plan"):
            self.plan = self.rng.choice(self.cell.num_ues, (self.C, self.cell.slots), replace=False)
        turn = view.round % self.C
        if not view.available[self.plan[turn]].all():  # Plan the rest again, with those who are there first.
            left = self.rng.permutation(np.setdiff1d(np.arange(self.cell.num_ues), self.plan[:turn]))
            left = left[np.argsort(~view.available[left], kind="stable")]
            self.plan[turn:] = left[: self.plan[turn:].size].reshape(-1, self.cell.slots)
        return self.plan[turn][view.available[self.plan[turn]]]
