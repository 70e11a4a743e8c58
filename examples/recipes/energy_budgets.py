"""Scheduling under a long-term energy budget for each device, with virtual queues (drift plus penalty)."""

import numpy as np

import fedwireless
from fedwireless import style

BUDGET, ROUNDS = 0.001, 300  # Joules for each device in a mean round.


class VirtualQueues(fedwireless.Policy):
    """A device's queue holds what it has overspent. It sends only if an update is worth ``weight`` more than that."""

    def __init__(self, weight: float = 3e-5) -> None:
        self.weight = weight

    def start(self) -> None:
        self.queues, self.spent = np.zeros(self.cell.num_ues), np.zeros(self.cell.num_ues)

    def select(self, view: fedwireless.View) -> np.ndarray:
        self.queues = np.maximum(self.queues + self.clients.joules - self.spent - BUDGET, 0)
        self.spent = self.clients.joules
        airtime = self.clients.seconds(view) - self.clients.computing_seconds
        worth = self.weight - self.queues * (self.clients.computing_joules + self.cell.watts * airtime)
        best = view.best(worth, self.cell.slots)
        return best[worth[best] > 0]


if __name__ == "__main__":
    policies = ["rr", "best_channel", VirtualQueues]
    results = fedwireless.sweep(
        {"policy": policies}, channel="cell", uplink="rate", K=30, N=10, rounds=ROUNDS, trials=1
    )
    with style.figure("outputs/recipes/energy_budgets") as (axes,):
        for result in results:
            label = f"{result.config['policy']['name']}: accuracy {result.final().mean():.3f}"
            axes.plot(np.sort(result.per_ue["joules"]) / result.final("round"), ".-", label=label)
        axes.axhline(BUDGET, color="black", linestyle=":", label="The budget")
        axes.set(xlabel="Devices, by what they spend", ylabel="Joules a round")
