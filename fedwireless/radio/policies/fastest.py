"""Scheduling by speed, after the FedCS of Nishio and Yonetani."""

from dataclasses import dataclass

import numpy as np

from fedwireless import Policy, View, option, saves


@saves()
@dataclass(kw_only=True)
class Fastest(Policy):
    """The N UEs that compute and send soonest. Under a deadline, as many of them as would meet it, and at least one.

    The policy takes the largest count n ≤ N for which the n fastest UEs, each on a share 1/n of the spectrum, are all
    expected to finish by the deadline. A UE's time is its seconds of computing plus the airtime of its upload.
    """

    pool: int | None = option(None, "Choose among so many UEs, drawn at random in each round; null is all.", at_least=1)

    def start(self) -> None:
        self.cell.candidates("policy.pool", self.pool)  # This raises an error if the pool is out of range.

    def select(self, view: View) -> np.ndarray:
        deadline = self.clients.deadline
        is_candidate = view.available
        if self.pool:
            drawn = view.best(self.rng.random(self.cell.num_ues), self.pool)
            is_candidate = np.isin(np.arange(self.cell.num_ues), drawn)

        # Try ever fewer UEs, each of which then gets more of the spectrum, until all of them meet the deadline.
        largest_count = np.clip(is_candidate.sum(), 1, self.cell.slots)
        for count in range(largest_count, 0, -1):
            seconds = self.clients.seconds(view, share=1 / count)
            fastest_first = np.lexsort((-view.signal, seconds))  # Ties go to the stronger signal.
            candidates = fastest_first[is_candidate[fastest_first]]
            ues = candidates[:count]
            if deadline is None or seconds[ues].max(initial=0) <= deadline:
                break
        return ues
