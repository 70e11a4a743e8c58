"""Ways to share the training set among the UEs."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from fedwireless.data.dataset import Dataset
from fedwireless.data.shares import Shares, deal
from fedwireless.errors import ConfigError


@dataclass(frozen=True)
class Partition(ABC):
    """A rule that gives every UE at least one training sample."""

    @abstractmethod
    def split(
        self, dataset: Dataset, num_ues: int, samples_per_ue: int | None, rng: np.random.Generator
    ) -> Shares:
        """Share out ``num_ues * samples_per_ue`` samples, or with None each training sample once."""


@dataclass(frozen=True)
class Iid(Partition):
    """Equal shares, drawn uniformly at random."""

    def split(
        self, dataset: Dataset, num_ues: int, samples_per_ue: int | None, rng: np.random.Generator
    ) -> Shares:
        sizes = _even(_total(dataset, num_ues, samples_per_ue), num_ues)
        return Shares.from_sizes(deal(len(dataset.y_train), sizes, rng), sizes)


def _total(dataset: Dataset, num_ues: int, samples_per_ue: int | None) -> int:
    """How many samples the UEs hold together."""
    if samples_per_ue is not None:
        return num_ues * samples_per_ue
    pool = len(dataset.y_train)
    if pool < num_ues:
        raise ConfigError(
            f"K={num_ues} UEs cannot each have one of {pool:,} training samples. Set K={pool} or less, "
            "or set data.samples_per_ue to let UEs share samples."
        )
    return pool


def _even(total: int, parts: int) -> np.ndarray:
    return total // parts + (np.arange(parts) < total % parts)
