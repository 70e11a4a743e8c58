"""Scheduling by loss, after Cho, Wang and Joshi."""

from dataclasses import dataclass

import numpy as np

from fedwireless import Policy, View, option, saves


@saves()
@dataclass
class PowerOfChoice(Policy):
    """The N largest losses, among candidates drawn in proportion to their samples. After Cho, Wang and Joshi.

    A candidate's loss is the mean loss of the broadcast model on its samples. Reporting it costs the UE one pass over
    them, in seconds and joules.
    """

    candidates: int | None = option(None, "UEs that report in each round, from N to K; null is 2N.", at_least=1)

    @property
    def count(self) -> int:
        """The number of candidates in each round."""
        return self.cell.candidates("policy.candidates", self.candidates)

    def start(self) -> None:
        _ = self.count  # Reading it raises an error now if policy.candidates is out of range.

    def select(self, view: View) -> np.ndarray:
        sizes = np.where(view.available, self.clients.sizes, 0)
        total = sizes.sum()
        if total == 0:
            return np.empty(0, int)
        num_candidates = min(self.count, int(np.count_nonzero(sizes)))
        candidates = self.rng.choice(len(sizes), num_candidates, replace=False, p=sizes / total)
        largest_loss_first = np.argsort(-self.clients.losses(candidates), kind="stable")
        return candidates[largest_loss_first[: self.cell.slots]]
