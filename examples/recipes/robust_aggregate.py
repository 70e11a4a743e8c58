"""The median of the updates against their mean, when some devices are faulty."""

import numpy as np

import fedwireless


class WithFaults(fedwireless.Algorithm):
    """A share ``faulty`` of the devices send their update backwards, and ten times too long."""

    sgd = fedwireless.LocalSgd(lr=0.01, batch_size=1, steps=5)

    def __init__(self, faulty: float = 0.0, rule: str = "mean") -> None:
        self.faulty, self.rule = faulty, rule

    def start(self) -> None:
        count = len(self.task.sizes)
        self.factors = np.where(self.rng.permutation(count) < self.faulty * count, -10.0, 1.0)

    def train_ues(self, ues: np.ndarray, weights: np.ndarray, round: int) -> np.ndarray:
        return weights + self.factors[ues, None] * (super().train_ues(ues, weights, round) - weights)

    def combine_updates(self, updates: fedwireless.Updates) -> None:
        self.weights += np.median(updates.rows, axis=0) if self.rule == "median" else updates.sum()


if __name__ == "__main__":
    grid: dict[str, list] = {"algorithm.rule": ["mean", "median"], "algorithm.faulty": [0, 0.05, 0.1, 0.2]}
    results = fedwireless.sweep(grid, algorithm=WithFaults, model="logreg", N=20, theta=-10, rounds=50, trials=5)
    comparison = fedwireless.compare(results, line="algorithm.rule")
    comparison.draw_against("outputs/recipes/robust_aggregate", "algorithm.faulty")
