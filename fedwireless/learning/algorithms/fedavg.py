"""Algorithm 1 of Yang, Liu, Quek and Poor: FedAvg over the decoded updates.

The options follow FedProx (Li et al.) and the server optimisers of Reddi et al.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal

import numpy as np

from fedwireless.core.components import overrides
from fedwireless.core.errors import ConfigError
from fedwireless.core.needs import Feature, Need
from fedwireless.core.options import option
from fedwireless.core.state import saves
from fedwireless.learning.algorithms.sgd import SgdAlgorithm
from fedwireless.learning.algorithms.updates import Updates
from fedwireless.learning.task import LocalSgd

_ADAM_DECAY = 0.99  # β₂ of the AP's Adam.
_ADAM_FLOOR = 1e-3  # τ, which is added to its denominator.


@saves("deliveries", "first_moment", "second_moment")
@dataclass
class FedAvg(SgdAlgorithm):
    """Algorithm 1: local SGD, then the mean of the decoded models, weighted by their samples.

    The UEs' half is ``Algorithm.train_ues``, and the AP's half is :meth:`combine_updates`.
    """

    prox: float = option(0.0, "FedProx's mu: the pull of a local model toward the broadcast one.", at_least=0)
    regularise_at: Literal["broadcast", "local"] = option(
        "broadcast", "Where the penalty's gradient is taken: at the broadcast model, as in the paper, or the local one."
    )
    server: Literal["average", "momentum", "adam"] = option("average", "The AP's optimiser: average, momentum or adam.")
    server_lr: float | None = option(None, "The AP's step size: 1, or 0.01 for adam.", above=0)
    momentum: float = option(
        0.9, "Decay of the AP's first moment, for momentum and adam. The UEs' is local_momentum.", at_least=0, below=1
    )
    weighting: Literal["size", "inverse_probability"] = option(
        "size", "size, or inverse_probability to divide by each UE's estimated chance of delivery too."
    )
    max_weight: float = option(5.0, "Cap on one update's weight under inverse_probability.", above=0)

    compresses = True  # This holds for a subclass that writes a step around the inherited methods too.
    needs_only_sum = True

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.server == "average" and self.momentum != FedAvg.momentum:
            raise ConfigError(f"algorithm.momentum has no effect {FedAvg.idle_keys(self)['algorithm.momentum']}")

    def declare_needs(self) -> Iterator[Need]:
        yield from super().declare_needs()
        if self.weighting != "size":
            reason = "with weighting=inverse_probability estimates who is heard on each broadcast model"
            yield Need(Feature.SYNCHRONY, reason, "Use algorithm.weighting=size.")

    def declare_offers(self) -> set[Feature]:
        offers = super().declare_offers()
        # FedAvg's own shares work under aggregation=buffered, so only a subclass's count against it.
        if self.has_two_halves and not overrides(self, FedAvg, "local_models", "trained", "shares"):
            offers.add(Feature.TWO_HALVES)
        return offers

    def idle_keys(self) -> dict[str, str]:
        idle = super().idle_keys()
        if self.server == "average":
            idle["algorithm.momentum"] = (
                "on a plain average. Add algorithm.server=momentum for the AP's momentum, or set "
                "algorithm.local_momentum for the UEs'."
            )
        if self.weighting == "size":
            idle["algorithm.max_weight"] = "on weights by size. Add algorithm.weighting=inverse_probability."
        if self.steps == 1:
            reason = "with algorithm.steps=1: the only step starts at the broadcast model. Take more steps."
            idle |= dict.fromkeys(("algorithm.prox", "algorithm.regularise_at"), reason)
        return idle

    @property
    def sgd(self) -> LocalSgd:
        return self._sgd_with(self.prox, self.regularise_at == "local")

    def start(self) -> None:
        if self.weighting == "inverse_probability":
            self.deliveries = np.zeros(len(self.task.sizes))
        if self.server != "average":
            self.first_moment, self.second_moment = np.zeros((2, self.task.num_trainable))

    def combine_updates(self, updates: Updates) -> None:
        """Move the model by the weighted mean of the updates, through the AP's optimiser.

        For linear models and k-means, a compiled form in ``fast/linear/fedavg.py`` stands in for this method and for
        ``train_ues``. Run with ``fast=false`` to see the effect of an edit or a breakpoint here.
        """
        mean_update = updates.sum()
        self.weights[: len(mean_update)] += self._server_step(mean_update)

    def shares(self, decoded: np.ndarray) -> np.ndarray:
        """Each update's weight: by samples, or also divided by the estimated chance that its UE gets through."""
        if self.weighting == "size":
            return super().shares(decoded)
        if self._ahead is not None and self._ahead.is_for_a_sum:
            raise ConfigError(
                "algorithm.weighting=inverse_probability weighs by who was decoded, and an uplink with superpose needs "
                "the weights before it sends. Use algorithm.weighting=size."
            )
        if self._granted_probabilities(decoded) is not None:
            raise ConfigError(
                "The policy grants probabilities, and algorithm.weighting=inverse_probability estimates its own, so "
                "an update would be corrected twice. Use algorithm.weighting=size."
            )
        sizes = self.task.sizes
        # n_k/(n·p_k) is unbiased only as it stands: scaled to sum to 1, a lone update would get no correction.
        # The estimate of p_k starts from one delivery at the cell's mean rate.
        mean_rate = (self.total_decoded + len(decoded)) / (len(sizes) * (self.aggregation + 1))
        probability = (self.deliveries[decoded] + 1) / (self.aggregation + 1 / mean_rate)
        self.deliveries[decoded] += 1
        return np.minimum(sizes[decoded] / (sizes.sum() * probability), self.max_weight)

    def _server_step(self, update: np.ndarray) -> np.ndarray:
        """Turn the mean ``update`` into the change of the model, by the AP's optimiser."""
        if self.server == "momentum":
            self.first_moment = self.momentum * self.first_moment + update
            update = self.first_moment
        elif self.server == "adam":
            self.first_moment = self.momentum * self.first_moment + (1 - self.momentum) * update
            self.second_moment = _ADAM_DECAY * self.second_moment + (1 - _ADAM_DECAY) * update**2
            update = self.first_moment / (np.sqrt(self.second_moment) + _ADAM_FLOOR)
        rate = self.server_lr or (0.01 if self.server == "adam" else 1.0)
        return update if rate == 1 else rate * update
