"""FedNova, after Wang et al., for plain local SGD."""

from dataclasses import dataclass

import numpy as np

from fedwireless import ConfigError, Feature, SgdAlgorithm, Updates, saves


@saves()
@dataclass
class FedNova(SgdAlgorithm):
    """Averages the updates for each local step, so that a UE gains no weight by taking more steps. After Wang et al.

    UE k makes the update Δ_k in τ_k steps, and has the share p_k of the average. The AP moves the model by::

        τ · Σ p_k·Δ_k/τ_k,    with τ = Σ p_k·τ_k / Σ p_k

    That is a weighted sum of the updates, so it also works over the air. If all UEs take equal steps, it is FedAvg.
    """

    needs_only_sum = True

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.local_momentum or self.local_optimiser != "sgd":
            raise ConfigError(
                "algorithm=fednova divides an update by its number of steps, and under local momentum or Adam the "
                "steps do not count equally. Remove algorithm.local_momentum and algorithm.local_optimiser, or use "
                "algorithm=fedavg."
            )

    def declare_offers(self) -> set[Feature]:
        offers = super().declare_offers()
        # These shares also hold for a stale update, unless a subclass changes them or the steps that they count.
        members = ("shares", "sgd", "local_models", "trained")
        if self.has_two_halves and all(getattr(type(self), name) is getattr(FedNova, name) for name in members):
            offers.add(Feature.TWO_HALVES)
        return offers

    def shares(self, decoded: np.ndarray) -> np.ndarray:
        """The weight p_k·τ/τ_k of the update of each of the ``decoded`` UEs, shape (len(decoded),)."""
        steps = self.task.steps_taken(decoded, self.sgd)
        return super().shares(decoded) * self._mean_steps(decoded) / steps

    def combine_updates(self, updates: Updates) -> None:
        # Under aggregation=buffered, p_k includes a discount for staleness, which the τ in the shares lacks.
        rescaling = self._mean_steps(updates.ues, updates.discounts) / self._mean_steps(updates.ues)
        step = rescaling * updates.sum()
        self.weights[: len(step)] += step  # The trainable weights come first.

    def _mean_steps(self, ues: np.ndarray, discounts: np.ndarray | float = 1.0) -> float:
        """τ, the mean of the steps of ``ues``, weighted by their usual shares times ``discounts``."""
        shares = super().shares(ues) * discounts
        if not shares.any():  # Every update is so stale that it counts for nothing.
            return 0.0
        return float(np.average(self.task.steps_taken(ues, self.sgd), weights=shares))
