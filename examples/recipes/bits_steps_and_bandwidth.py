"""Choosing each device's bandwidth, bits and local steps together, so that it ends just before a deadline.

The baselines draw devices at random too, and give all the same. After 20 rounds on the packaged digits, the policy is
level in accuracy with the best of them, which loses a third of its uploads. The policy loses none.
"""

from typing import Any

import numpy as np

import fedwireless
from fedwireless import style

SLICES, BITS, STEPS = 15, [2, 4, 8], [1, 2, 5, 10, 20, 40]
COMMON: dict[str, Any] = {
    "model": "logreg",
    "algorithm": "fedavg",
    "compression": "quantise",
    "channel": "cell",
    "uplink": {"name": "rate", "deadline": 0.1},
    "compute": {"cycles_per_sample": 4e6},
    **{"K": 30, "N": 5, "data.samples_per_ue": 20, "rounds": 20, "eval_every": 20, "trials": 3},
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
    chosen = fedwireless.run(policy=FillTheDeadline, **COMMON)
    fixed_steps = [5, 10, 20]
    fixed = {}
    for bits in BITS:
        fixed[bits] = fedwireless.sweep({"algorithm.steps": fixed_steps, "compression.bits": [bits]}, **COMMON)
    with style.figure("outputs/recipes/bits_steps_and_bandwidth", panels=3, columns=1, size=(3.5, 6.5)) as panels:
        for axes, metric in zip(panels, ["accuracy", "decoding_rate", "seconds"], strict=True):
            for bits, results in fixed.items():
                means = [result.final(metric).mean() for result in results]
                axes.plot(fixed_steps, means, "o-", label=f"{bits} bits, equal shares")
            axes.axhline(chosen.final(metric).mean(), color="black", linestyle="--", label="Chosen for each device")
            axes.set(xlabel="Local steps of every device", xticks=fixed_steps, ylabel=style.label(metric))
