"""FedVARP, after Jhunjhunwala et al."""

from dataclasses import dataclass

import numpy as np

from fedwireless import SgdAlgorithm, option, saves


@saves("latest", "mean")
@dataclass
class FedVarp(SgdAlgorithm):
    """The AP keeps each UE's last decoded update, and lets it stand in for a UE that is not heard."""

    server_lr: float = option(1.0, "The AP's step size.", above=0)

    compresses = True

    def start(self) -> None:
        self.latest = self.zeros_for_each_ue()  # y_k
        self.mean = np.zeros(self.task.num_trainable)  # Their mean by samples

    def step(self, decoded: np.ndarray) -> None:
        if not len(decoded):
            return
        sizes, step = self.task.sizes, self.mean.copy()
        for ues, shares, updates in self.trained(decoded):
            changes = self.compression.send(ues, updates) - self.latest[ues]
            step += shares @ changes
            self.latest[ues] += changes
            self.mean += sizes[ues] / sizes.sum() @ changes
        self.weights[: len(step)] += self.server_lr * step
