"""As many devices as fit in a deadline, sending in turns, after the FedCS of Nishio and Yonetani."""

from typing import Any

import numpy as np

import fedwireless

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

        turns, free_at = [], 0.0
        while pool:
            ends = np.maximum(ready[pool], free_at) + airtime[pool]
            free_at = ends.min()
            if free_at > (self.clients.deadline or np.inf):
                break
            turns.append(pool.pop(ends.argmin()))
        return np.array(turns, int)  # uplink=tdma gives out the turns in this order.


if __name__ == "__main__":
    results = []
    for name, policy, order in [("Packed turns", PackedTurns, "grant"), ("First ready, first served", "rs", "ready")]:
        deadlines = {"uplink.deadline": [0.1, 0.2, 0.3, 0.4, 0.5]}
        results += fedwireless.sweep(
            deadlines, name=name, policy=policy, uplink={"name": "tdma", "order": order}, **COMMON
        )
    comparison = fedwireless.compare(results, metric="decoded", line="name")
    comparison.draw_against("outputs/recipes/turns_in_a_deadline", "uplink.deadline")
