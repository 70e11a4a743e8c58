"""Choosing processor speeds and shares of the spectrum together, to meet a deadline with the least energy."""

import numpy as np

import fedwireless

SLICES, DEADLINE = 25, 0.4


class JustInTime(fedwireless.Policy):
    """A device computes as slowly as its upload allows. Each slice of spectrum goes to whoever saves most by it."""

    def select(self, view: fedwireless.View) -> fedwireless.Grant:
        ues = view.best(self.rng.random(self.cell.num_ues), self.cell.slots)
        computing, rows = self.clients.computing_seconds[ues], np.arange(len(ues))
        seconds = [self.clients.seconds(view, share=count / SLICES)[ues] for count in range(1, SLICES + 1)]
        airtime = np.transpose(seconds) - computing[:, None]  # For each device and each number of slices.
        speed = computing[:, None] / np.maximum(0.999 * DEADLINE - airtime, computing[:, None])
        lateness = np.maximum(np.transpose(seconds) - DEADLINE, 0)
        cost = self.clients.computing_joules[ues, None] * speed**2 + self.cell.watts * airtime + lateness

        extra = np.zeros(len(ues), int)  # Each starts with one slice.
        for _ in range(SLICES - len(ues)):
            extra[np.argmax(cost[rows, extra] - cost[rows, extra + 1])] += 1
        return fedwireless.Grant(ues, bandwidth=(extra + 1) / SLICES, speed=speed[rows, extra])


if __name__ == "__main__":
    results = fedwireless.sweep(
        {"policy": ["rs", JustInTime]},
        channel="cell",
        uplink={"name": "rate", "deadline": DEADLINE},
        compute={"cycles_per_sample": 4e7, "min_ghz": 1, "max_ghz": 3},
        algorithm="fedavg",
        K=30,
        N=5,
        rounds=60,
        eval_every=2,
        trials=5,
    )
    fedwireless.compare(results, against="joules", metric="objective").draw_curves(
        "outputs/recipes/speeds_and_bandwidth"
    )
