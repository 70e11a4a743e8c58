"""Scheduling by speed, after the FedCS of Nishio and Yonetani."""

from dataclasses import dataclass

import numpy as np

from fedwireless import Policy, View, saves


@saves()
@dataclass
class Fastest(Policy):
    """The N UEs with the least seconds. Under a deadline, as many of them as would meet it, and at least one."""

    def select(self, view: View) -> np.ndarray:
        deadline = self.clients.deadline
        for count in range(
            np.clip(view.available.sum(), 1, self.cell.slots), 0, -1
        ):  # Fewer UEs each get more of the spectrum.
            seconds = self.clients.seconds(view, share=1 / count)
            order = np.lexsort((-view.signal, seconds))  # Ties go to the stronger signal.
            ues = order[view.available[order]][:count]
            if deadline is None or seconds[ues].max(initial=0) <= deadline:
                break
        return ues
