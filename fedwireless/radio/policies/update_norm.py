"""Scheduling by the size of the update, after Amiri, Gündüz, Kulkarni and Poor."""

from dataclasses import dataclass

import numpy as np

from fedwireless import Policy, View, option, saves


@saves()
@dataclass
class UpdateNorm(Policy):
    """The N largest updates, among the candidates of strongest signal. After Amiri, Gündüz, Kulkarni and Poor.

    Each candidate trains on the broadcast model and reports ‖Δ_k‖, the Euclidean length of its update. It spends the
    seconds and joules of that training whether or not it is then scheduled.
    """

    candidates: int | None = option(None, "UEs that report in each round, from N to K; null is 2N.", at_least=1)

    @property
    def count(self) -> int:
        """The number of candidates in each round."""
        return self.cell.candidates("policy.candidates", self.candidates)

    def start(self) -> None:
        _ = self.count  # Reading it raises an error now if policy.candidates is out of range.

    def select(self, view: View) -> np.ndarray:
        candidates = view.best(view.signal, self.count)
        largest_norm_first = np.argsort(-self.clients.update_norms(candidates), kind="stable")
        return candidates[largest_norm_first[: self.cell.slots]]
