"""SCAFFOLD, after Karimireddy et al., with the control variates of their option II."""

from dataclasses import dataclass

import numpy as np

from fedwireless import ConfigError, Feature, SgdAlgorithm, option, saves


@saves("control", "controls")
@dataclass
class Scaffold(SgdAlgorithm):
    """Local SGD along gradient − c_k + c. A UE sends the change of its c_k too, and keeps it only if it is decoded.

    The control variate c_k estimates UE k's gradient, and c is the mean of all c_k, weighted by the UEs' samples. The
    correction c − c_k keeps a UE's local steps from drifting towards the optimum of its own data. After it has made the
    update Δ_k in S steps of size lr, a UE sets::

        c_k ← c_k − c − Δ_k / (lr·S)

    The AP moves the model by ``server_lr`` times the weighted mean of the decoded updates, and keeps c up to date.
    """

    server_lr: float = option(1.0, "The AP's step size.", above=0)

    compresses = True

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.local_momentum or self.local_optimiser != "sgd" or self.local_clip:
            raise ConfigError(
                "algorithm=scaffold reads a UE's mean gradient off its update, which local momentum, Adam and "
                "clipping distort. Remove them, or use algorithm=fedvarp."
            )

    def declare_offers(self) -> set[Feature]:
        offers = super().declare_offers()
        if type(self).step is Scaffold.step:  # It gets all its updates from self.trained.
            offers.add(Feature.UPDATES_AHEAD)
        return offers

    def start(self) -> None:
        self.controls = self.zeros_for_each_ue()  # c_k, a row for each UE.
        self.control = np.zeros(self.task.num_trainable)  # c, their mean, weighted by samples.

    @property
    def payload(self) -> float:
        """An upload's bits over those of a full-precision model. It also holds the change of c_k, uncompressed."""
        return super().payload + self.task.num_trainable / self.task.num_sent

    @property
    def broadcast_size(self) -> int:
        """How many numbers the AP broadcasts: the model, and the control variate c."""
        return super().broadcast_size + self.task.num_trainable

    def local_models(self, ues: np.ndarray) -> np.ndarray:
        corrections = self.control - self.controls[ues]
        return self.task.train(self.weights, ues, self.aggregation, self.sgd, corrections)

    def step(self, decoded: np.ndarray) -> None:
        sizes = self.task.sizes
        sgd = self.sgd.at(self.aggregation)
        if len(decoded) == 0 or sgd.lr == 0:  # A decaying step size ends at 0.
            return
        mean_update = np.zeros(len(self.control))
        mean_control_change = np.zeros(len(self.control))
        for ues, shares, updates in self.trained(decoded):
            # An update is −lr times the sum of the corrected gradients of the UE's steps.
            mean_gradients = -updates / (sgd.lr * self.task.steps_taken(ues, sgd)[:, None])
            control_changes = mean_gradients - self.control
            self.controls[ues] += control_changes
            mean_control_change += (sizes[ues] / sizes.sum()) @ control_changes
            mean_update += shares @ self.compression.send(ues, updates)
        self.weights[: len(mean_update)] += self.server_lr * mean_update  # The trainable weights come first.
        self.control += mean_control_change
