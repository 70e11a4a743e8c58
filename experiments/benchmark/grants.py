"""What a round costs when the policy grants each UE its own steps and bits."""

from typing import Any

import numpy as np

import fedwireless
from experiments.benchmark.contest import medians_of, ours, print_table, taking_turns, with_range

# An entry for each of the ten UEs of a round. Both have whole means, which the runs without grants use.
_STEPS = np.array([1, 2, 3, 4, 5, 5, 6, 7, 8, 9])
_BITS = np.array([2, 8, 3, 4, 2, 6, 4, 3, 6, 2])


class GrantedSteps(fedwireless.Policy):
    """It chooses the UEs that ``devices.Strongest`` does, and grants them ``scale`` times ``_STEPS``."""

    def __init__(self, scale: int = 1) -> None:
        self.scale = scale

    def select(self, view: fedwireless.View) -> fedwireless.Grant:
        return fedwireless.Grant(view.best(view.signal, self.cell.slots), steps=self.scale * _STEPS)


class GrantedStepsAndBits(fedwireless.Policy):
    """It chooses the same UEs, and grants them ``_STEPS`` and ``_BITS``."""

    def select(self, view: fedwireless.View) -> fedwireless.Grant:
        return fedwireless.Grant(view.best(view.signal, self.cell.slots), steps=_STEPS, bits=_BITS)


def grants(repeats: int, quick: bool) -> None:
    """The threshold is so low that every upload is decoded, and so both sides train the same number of steps."""
    common = {"algorithm": "fedavg", "policy": "experiments.benchmark.devices.Strongest", "theta": -100, "trials": 1}
    steps, bits = int(_STEPS.mean()), int(_BITS.mean())

    svm = common | {"compression": {"name": "quantise", "bits": bits}, "algorithm.steps": steps, "threads": 1}
    svm["rounds"] = 10 if quick else 1500
    _compare("The SVM on one thread, with steps and bits", svm, {"policy": f"{__name__}.GrantedStepsAndBits"}, repeats)

    cnn = common | {"model": "cnn", "algorithm.steps": 2 * steps, "rounds": 2 if quick else 20}
    _compare("The CNN, with steps", cnn, {"policy": f"{__name__}.GrantedSteps", "policy.scale": 2}, repeats)


def _compare(title: str, settings: dict[str, Any], granting: dict[str, Any], repeats: int) -> None:
    baseline = "The same for all UEs"
    turns = taking_turns({baseline: ours(**settings), "Granted to each UE": ours(**settings | granting)}, repeats)
    rows = [
        [name, f"{got['ms']:.3g}", with_range([turn[name]["ms"] / turn[baseline]["ms"] for turn in turns])]
        for name, got in medians_of(turns).items()
    ]
    print_table([title, "ms a round", "Over the same for all"], rows)
