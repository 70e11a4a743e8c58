"""Choosing each device's bandwidth, bits and local steps together, so that it ends just before a deadline."""

from typing import Any

import numpy as np

import fedwireless

SLICES, BITS, STEPS = 15, [2, 4, 8], [1, 2, 5, 10, 20, 40]
COMMON: dict[str, Any] = {
    "model": "logreg",
    "algorithm": "fedavg",
    "compression": "quantise",
    "channel": "cell",
    "uplink": {"name": "rate", "deadline": 0.1},
    "compute": {"cycles_per_sample": 4e6},
    "stop": {"seconds": 4},
    **{"K": 30, "N": 5, "data.samples_per_ue": 20, "eval_every": 5, "trials": 3},
}


class FillTheDeadline(fedwireless.Policy):
    """It draws devices at random. Their bits may take half of the deadline, and their steps take the rest."""

    def select(self, view: fedwireless.View) -> fedwireless.Grant:
        ues = view.best(self.rng.random(self.cell.num_ues), self.cell.slots)
        seconds, deadline = self.clients.seconds, self.clients.deadline
        assert deadline is not None

        # Each device starts with one slice of the spectrum. Each further slice goes to the one that would end last.
        slices = np.ones(self.cell.num_ues)
        while len(ues) and slices[ues].sum() < SLICES:
            slices[ues[seconds(view, slices / SLICES, steps=1, bits=2)[ues].argmax()]] += 1
        share = slices / SLICES

        bits = np.full(self.cell.num_ues, BITS[0])
        for count in BITS:
            bits[seconds(view, share, steps=1, bits=count) < deadline / 2] = count
        steps = np.zeros(self.cell.num_ues, int)
        for count in STEPS:
            steps[seconds(view, share, steps=count, bits=bits) < deadline] = count

        ues = ues[steps[ues] > 0]  # A device that has no time for one step stays silent.
        return fedwireless.Grant(ues, bandwidth=share[ues], bits=bits[ues], steps=steps[ues])


if __name__ == "__main__":
    results = [fedwireless.run(name="Chosen for each device", policy=FillTheDeadline, **COMMON)]
    for bits, steps in [(4, 5), (4, 20), (8, 5), (8, 20)]:
        fixed: dict[str, Any] = {"compression.bits": bits, "algorithm.steps": steps}
        results.append(fedwireless.run(name=f"{bits} bits, {steps} steps", policy="rs", **COMMON, **fixed))
    comparison = fedwireless.compare(results, against="seconds", line="name")
    comparison.draw_curves("outputs/recipes/bits_steps_and_bandwidth")
