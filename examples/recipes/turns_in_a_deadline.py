"""As many devices as fit in a deadline, sending in turns, after the FedCS of Nishio and Yonetani.

The baseline asks as many devices, and serves them as they become ready. In 0.2 s, 10.7 uploads fit against its 8.2.
"""

from typing import Any

import numpy as np

import fedwireless
from fedwireless import style

COMMON: dict[str, Any] = {
    "algorithm": "fedavg",
    "channel": "cell",
    "compute": {"cycles_per_sample": 2e7},
    **{"K": 50, "N": 20, "N_ref": 1, "rounds": 20, "trials": 5},  # 20 devices are asked, and share 180 kHz.
}


class PackedTurns(fedwireless.Policy):
    """Of a random pool, the next turn goes to the device that would end it soonest, until none would be in time."""

    def select(self, view: fedwireless.View) -> np.ndarray:
        pool = view.best(self.rng.random(self.cell.num_ues), self.cell.slots).tolist()
        ready = self.clients.computing_seconds
        airtime = self.clients.seconds(view) - ready

        turns: list[int] = []
        free_at = 0.0
        while pool:
            ends = np.maximum(ready[pool], free_at) + airtime[pool]
            free_at = ends.min()
            if free_at > (self.clients.deadline or np.inf):
                break
            turns.append(pool.pop(ends.argmin()))
        return np.array(turns, int)  # uplink=tdma gives out the turns in this order.


if __name__ == "__main__":
    deadlines = [0.1, 0.2, 0.3, 0.4, 0.5]
    methods = [("Packed turns", PackedTurns, "grant"), ("First ready, first served", "rs", "ready")]
    with style.figure("outputs/recipes/turns_in_a_deadline") as (axes,):
        for name, policy, order in methods:
            uplink = {"name": "tdma", "order": order}
            results = fedwireless.sweep({"uplink.deadline": deadlines}, policy=policy, uplink=uplink, **COMMON)
            in_time = [np.mean(result.final("decoded") / result.final("round")) for result in results]
            axes.plot(deadlines, in_time, "o-", label=name)
        axes.set(xlabel="Deadline (s)", ylabel="Uploads decoded a round")
