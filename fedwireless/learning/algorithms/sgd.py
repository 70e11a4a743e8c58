"""The keys of local SGD, which most algorithms share."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from fedwireless.core.components import is_built_in
from fedwireless.core.errors import ConfigError
from fedwireless.core.options import option
from fedwireless.core.uploads import Workload
from fedwireless.learning.algorithms.base import Algorithm
from fedwireless.learning.task import LocalSgd

WORK_KEYS = ("lr", "batch_size", "steps", "epochs")
"""The keys whose defaults depend on the model."""

_DEFAULT = LocalSgd()


@dataclass
class SgdAlgorithm(Algorithm):
    """Base class of algorithms whose local training the user sets by keys, such as ``algorithm.lr``.

    It is an :class:`Algorithm` whose ``sgd`` follows from those keys. The config fills in the defaults that suit the
    model. Make your subclass a dataclass to add keys of its own.

    Example::

        from dataclasses import dataclass

        @dataclass
        class Damped(fedwireless.SgdAlgorithm):
            damping: float = fedwireless.option(0.5, "The AP's step size.", above=0)

            def combine_updates(self, updates):
                self.weights[: self.task.num_trainable] += self.damping * updates.sum()

        fedwireless.check(Damped, algorithm={"lr": 0.05, "damping": 0.8})
    """

    lr: float | None = option(None, "Step size of local SGD: 0.01, or 0.1 for kmeans.", above=0)
    batch_size: int | None = option(None, "Samples in a step: 1, or 10 for neural models.", at_least=1, at_most=10**9)
    steps: int | None = option(
        None, "Steps in a round, on random batches: 5 for models that are not neural.", at_least=1, at_most=10**6
    )
    epochs: int | None = option(
        None, "Shuffled passes in a round, instead of steps: 1 for neural models.", at_least=1, at_most=10**4
    )
    local_optimiser: Literal["sgd", "adam"] = option("sgd", "The UEs' optimiser: sgd or adam. It restarts each round.")
    local_momentum: float = option(0.0, "Momentum of the UEs' SGD.", at_least=0, below=1)
    local_weight_decay: float = option(0.0, "Added to a UE's gradient, times its weights.", at_least=0)
    local_clip: float | None = option(None, "Greatest length of a UE's gradient.", above=0)
    local_lr_decay: float = option(
        1.0, "Factor on lr after each aggregation; under buffered, each step of the AP.", above=0, at_most=1
    )

    def __post_init__(self) -> None:
        if self.steps and self.epochs:
            raise ConfigError("algorithm.steps and algorithm.epochs both set the local work. Give only one.")
        if self.local_optimiser == "adam" and self.local_momentum:
            raise ConfigError("algorithm.local_momentum is for local_optimiser=sgd; adam has its own. Remove one.")

    def idle_keys(self) -> dict[str, str]:
        """The keys that the other options leave without effect, each with words to follow "KEY has no effect"."""
        if self.steps != 1:
            return {}
        return {"algorithm.local_momentum": "with algorithm.steps=1, as it restarts in each round. Take more steps."}

    @property
    def sgd(self) -> LocalSgd:
        """The local training that the keys describe."""
        return self._sgd_with(prox=0.0, regularise_locally=False)

    def _sgd_with(self, prox: float, regularise_locally: bool) -> LocalSgd:
        return LocalSgd(
            lr=self.lr or _DEFAULT.lr,
            batch_size=self.batch_size or _DEFAULT.batch_size,
            steps=self.steps or _DEFAULT.steps,
            epochs=self.epochs or _DEFAULT.epochs,
            prox=prox,
            regularise_locally=regularise_locally,
            momentum=self.local_momentum,
            weight_decay=self.local_weight_decay,
            adam=self.local_optimiser == "adam",
            clip=self.local_clip or 0.0,
            lr_decay=self.local_lr_decay,
        )

    def workload(self, round: int) -> Workload:
        # A user's algorithm may vary its work from round to round, and a user's compression its size.
        is_steady = is_built_in(type(self)) and is_built_in(type(self.compression))
        return super().workload(round)._replace(is_steady=is_steady)

    def update_norms(self, ues: np.ndarray) -> np.ndarray:
        return self.task.distances(self.local_models(ues), self.weights)
