"""Scheduling by the size of the update, after Amiri, Gündüz, Kulkarni and Poor."""

from dataclasses import dataclass

import numpy as np

from fedwireless import Policy, View, option, saves


@saves()
@dataclass
class UpdateNorm(Policy):
    """The N largest updates, among the candidates of strongest signal. After Amiri, Gündüz, Kulkarni and Poor."""

    candidates: int | None = option(None, "UEs that report in each round, from N to K; null is 2N.", at_least=1)

    @property
    def count(self) -> int:
        return self.cell.candidates("policy.candidates", self.candidates)

    def start(self) -> None:
        _ = self.count  # It refuses a count that is out of range.

    def select(self, view: View) -> np.ndarray:
        candidates = view.best(view.signal, self.count)
        by_norm = np.argsort(-self.clients.update_norms(candidates), kind="stable")
        return candidates[by_norm[: self.cell.slots]]
