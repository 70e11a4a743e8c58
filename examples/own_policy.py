"""A new policy against the baselines.

python -m examples.own_policy
python -m fedwireless.train -m policy=rr,pf,examples.own_policy.LeastHeard theta=10
"""

import numpy as np

import fedwireless


class LeastHeard(fedwireless.Policy):
    """Strong signals first, discounted by how often each UE has been decoded."""

    def __init__(self, patience: float = 4.0) -> None:
        self.patience = patience

    def start(self) -> None:
        self.heard = np.zeros(self.cell.num_ues)

    def select(self, view: fedwireless.View) -> np.ndarray:
        return np.argsort(view.signal / (1 + self.heard) ** self.patience)[-self.cell.slots :]

    def observe(self, scheduled: np.ndarray, decoded: np.ndarray, interference: np.ndarray) -> None:
        self.heard[decoded] += 1


if __name__ == "__main__":
    results = fedwireless.sweep({"policy": ["rr", "pf", LeastHeard]}, theta=10, rounds=100, trials=5)
    print(fedwireless.compare(results, metric="duality_gap", target=0.03))
