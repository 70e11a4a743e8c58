"""Each device clips its update and adds noise to it.

This shows what that costs in accuracy. It counts no privacy budget, and so claims no guarantee.
"""

import numpy as np

import fedwireless


class ClippedAndNoised(fedwireless.Algorithm):
    sgd = fedwireless.LocalSgd(lr=0.01, batch_size=1, steps=5)
    needs_only_sum = True

    def __init__(self, clip: float = 0.1, noise_multiplier: float = 0.0) -> None:
        self.clip, self.noise_multiplier = clip, noise_multiplier

    def train_ues(self, ues: np.ndarray, weights: np.ndarray, round: int) -> np.ndarray:
        updates = super().train_ues(ues, weights, round) - weights
        lengths = np.linalg.norm(updates, axis=1, keepdims=True)
        updates *= self.clip / np.maximum(lengths, self.clip)
        return weights + updates + self.rng.normal(0, self.noise_multiplier * self.clip, updates.shape)

    def combine_updates(self, updates: fedwireless.Updates) -> None:
        self.weights += updates.sum()


if __name__ == "__main__":
    grid = {"algorithm.noise_multiplier": [0, 1, 3]}
    results = fedwireless.sweep(grid, algorithm=ClippedAndNoised, theta=-10, rounds=100, eval_every=5, trials=10)
    fedwireless.compare(results).draw_curves("outputs/recipes/clipped_and_noised")
