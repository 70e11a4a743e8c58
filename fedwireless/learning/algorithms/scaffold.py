"""SCAFFOLD, after Karimireddy et al., with the control variates of their option II."""

from dataclasses import dataclass

import numpy as np

from fedwireless import ConfigError, SgdAlgorithm, option, saves


@saves("control", "controls")
@dataclass
class Scaffold(SgdAlgorithm):
    """Local SGD along gradient − c_k + c. A UE sends the change of its c_k too, and keeps it only if it is decoded."""

    server_lr: float = option(1.0, "The AP's step size.", above=0)

    compresses = True

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.local_momentum or self.local_optimiser != "sgd" or self.local_clip:
            raise ConfigError(
                "algorithm=scaffold reads a UE's mean gradient off its update, which local momentum, Adam and "
                "clipping distort. Remove them, or use algorithm=fedvarp."
            )

    def start(self) -> None:
        self.controls = self.zeros_for_each_ue()  # c_k
        self.control = np.zeros(self.task.num_trainable)  # c, their mean by samples

    @property
    def payload(self) -> float:
        """The control variate is not compressed."""
        return super().payload + self.task.num_trainable / self.task.num_sent

    @property
    def broadcast_size(self) -> int:
        """The UEs need c too."""
        return super().broadcast_size + self.task.num_trainable

    def local_models(self, ues: np.ndarray) -> np.ndarray:
        return self.task.train(self.weights, ues, self.aggregation, self.sgd, self.control - self.controls[ues])

    def step(self, decoded: np.ndarray) -> None:
        sizes, sgd = self.task.sizes, self.sgd.at(self.aggregation)
        if not (len(decoded) and sgd.lr):  # A decaying step size ends at 0.
            return
        step, control_step = np.zeros((2, len(self.control)))
        for ues, shares, updates in self.trained(decoded):
            mean_gradients = -updates / (sgd.lr * sgd.steps_taken(sizes[ues])[:, None])
            changes = mean_gradients - self.control
            self.controls[ues] += changes
            control_step += sizes[ues] / sizes.sum() @ changes
            step += shares @ self.compression.send(ues, updates)
        self.weights[: len(step)] += self.server_lr * step
        self.control += control_step
