"""Scheduling by speed, after the FedCS of Nishio and Yonetani."""

from dataclasses import dataclass

import numpy as np

from fedwireless import Policy, View, option, saves


@saves()
@dataclass(kw_only=True)
class Fastest(Policy):
    """The N UEs with the least seconds. Under a deadline, as many of them as would meet it, and at least one."""

    pool: int | None = option(None, "Choose among so many UEs, drawn at random in each round; null is all.", at_least=1)

    def start(self) -> None:
        self.cell.candidates("policy.pool", self.pool)

    def select(self, view: View) -> np.ndarray:
        deadline, is_candidate = self.clients.deadline, view.available
        if self.pool:
            drawn = view.best(self.rng.random(self.cell.num_ues), self.pool)
            is_candidate = np.isin(np.arange(self.cell.num_ues), drawn)
        for count in range(
            np.clip(is_candidate.sum(), 1, self.cell.slots), 0, -1
        ):  # Fewer UEs each get more of the spectrum.
            seconds = self.clients.seconds(view, share=1 / count)
            order = np.lexsort((-view.signal, seconds))  # Ties go to the stronger signal.
            ues = order[is_candidate[order]][:count]
            if deadline is None or seconds[ues].max(initial=0) <= deadline:
                break
        return ues
