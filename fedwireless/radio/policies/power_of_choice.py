"""Scheduling by loss, after Cho, Wang and Joshi."""

from dataclasses import dataclass

import numpy as np

from fedwireless import Policy, View, option, saves


@saves()
@dataclass
class PowerOfChoice(Policy):
    """The N largest losses, among candidates drawn in proportion to their samples. After Cho, Wang and Joshi."""

    candidates: int | None = option(None, "UEs that report in each round, from N to K; null is 2N.", at_least=1)

    @property
    def count(self) -> int:
        return self.cell.candidates("policy.candidates", self.candidates)

    def start(self) -> None:
        _ = self.count  # It refuses a count that is out of range.

    def select(self, view: View) -> np.ndarray:
        sizes = self.clients.sizes * view.available
        if not (total := sizes.sum()):
            return np.empty(0, int)
        candidates = self.rng.choice(
            len(sizes), min(self.count, int(np.count_nonzero(sizes))), replace=False, p=sizes / total
        )
        by_loss = np.argsort(-self.clients.losses(candidates), kind="stable")
        return candidates[by_loss[: self.cell.slots]]
