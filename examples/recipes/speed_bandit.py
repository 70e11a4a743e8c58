"""A bandit that learns the devices' speeds from the times that they really take.

Its 150 rounds take 213 s, against 547 s at random, and 180 s for ``fastest``, which knows the speeds. It and
``fastest`` neglect the data of slow devices: they reach 0.98 and 0.91 on the packaged digits, and ``rs`` 0.99.
"""

from typing import Any

import numpy as np

import fedwireless

COMMON: dict[str, Any] = {
    "algorithm": "fedavg",
    "channel": "ideal",
    "compute": {"min_ghz": 0.2, "max_ghz": 2, "cycles_per_sample": 2e8, "jitter": 0.5},
    **{"K": 30, "N": 3, "rounds": 150, "eval_every": 5, "trials": 5},
}


class SpeedBandit(fedwireless.Policy):
    """It tries each device once, and then takes those with the lowest confidence bound on their mean seconds."""

    def __init__(self, exploration: float = 0.3) -> None:
        self.exploration = exploration  # In seconds.

    def start(self) -> None:
        self.tries, self.mean_seconds = np.zeros(self.cell.num_ues), np.zeros(self.cell.num_ues)

    def select(self, view: fedwireless.View) -> np.ndarray:
        doubt = self.exploration * np.sqrt(np.log(view.round + 1) / np.maximum(self.tries, 1))
        bound = np.where(self.tries > 0, self.mean_seconds - doubt, -np.inf)
        return view.best(-bound, self.cell.slots)

    def on_outcome(self, outcome: fedwireless.Outcome) -> None:
        ues = outcome.scheduled
        self.tries[ues] += 1
        self.mean_seconds[ues] += (outcome.ue_seconds - self.mean_seconds[ues]) / self.tries[ues]


if __name__ == "__main__":
    results = fedwireless.sweep({"policy": ["rs", "fastest", SpeedBandit]}, **COMMON)
    fedwireless.compare(results, metric="seconds").draw_curves("outputs/recipes/speed_bandit")
