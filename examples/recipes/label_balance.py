"""Scheduling so that the classes of each round are as even as they can be."""

import numpy as np

import fedwireless


class LabelBalance(fedwireless.Policy):
    """From a random pool, it adds one device after another, each time the one that leaves the counts most even."""

    def __init__(self, pool: int = 20) -> None:
        self.pool = pool

    def select(self, view: fedwireless.View) -> np.ndarray:
        counts, chosen = self.clients.label_counts, list[int]()
        pool = view.best(self.rng.random(self.cell.num_ues), self.pool).tolist()
        while pool and len(chosen) < self.cell.slots:
            totals = counts[chosen].sum(axis=0) + counts[pool]
            shares = totals / totals.sum(axis=1, keepdims=True)
            chosen.append(pool.pop(np.square(shares).sum(axis=1).argmin()))
        return np.array(chosen, int)


if __name__ == "__main__":
    results = fedwireless.sweep(
        {"policy": ["rs", "rr", LabelBalance]},
        model="logreg",
        algorithm="fedavg",
        partition={"name": "shards", "shards_per_ue": 2},
        data={"samples_per_ue": 20},
        K=50,
        N=5,
        theta=-20,
        rounds=100,
        eval_every=5,
        trials=10,
    )
    fedwireless.compare(results).draw_curves("outputs/recipes/label_balance")
