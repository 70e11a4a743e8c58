"""FedVARP, after Jhunjhunwala et al."""

from dataclasses import dataclass

import numpy as np

from fedwireless import Feature, SgdAlgorithm, option, saves


@saves("latest", "mean")
@dataclass
class FedVarp(SgdAlgorithm):
    """The AP keeps each UE's last decoded update, and lets it stand in for a UE that is not heard.

    Let y_k be UE k's last decoded update, and y the mean of all y_k, weighted by the UEs' samples. With the decoded
    updates Δ_k and their shares q_k of the average, the AP moves the model by::

        server_lr · (y + Σ q_k·(Δ_k − y_k))

    It then stores each Δ_k as y_k. This reduces the variance that comes from hearing only some of the UEs.
    """

    server_lr: float = option(1.0, "The AP's step size.", above=0)

    compresses = True

    def declare_offers(self) -> set[Feature]:
        offers = super().declare_offers()
        if type(self).step is FedVarp.step:  # It gets all its updates from self.trained.
            offers.add(Feature.UPDATES_AHEAD)
        return offers

    def start(self) -> None:
        self.latest = self.zeros_for_each_ue()  # y_k, a row for each UE.
        self.mean = np.zeros(self.task.num_trainable)  # y, their mean, weighted by samples.

    def step(self, decoded: np.ndarray) -> None:
        if not len(decoded):
            return
        sizes = self.task.sizes
        step = self.mean.copy()
        for ues, shares, updates in self.trained(decoded):
            changes = self.compression.send(ues, updates) - self.latest[ues]
            step += shares @ changes
            self.latest[ues] += changes
            self.mean += (sizes[ues] / sizes.sum()) @ changes
        self.weights[: len(step)] += self.server_lr * step  # The trainable weights come first.
