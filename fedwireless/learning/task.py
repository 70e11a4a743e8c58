"""What an algorithm trains: a model, bound to the data of one trial's UEs."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from fedwireless.core.stateful import Fixed
from fedwireless.core.streams import Streams
from fedwireless.data import Dataset, Scaler, Shares

_NUMBERS_AT_ONCE = 4_000_000


class LocalSgd(NamedTuple):
    """A UE's local training: ``epochs`` shuffled passes if that is positive, else ``steps`` random batches.

    ``prox`` is FedProx's μ. The penalty's gradient is taken at the broadcast model, as in Algorithm 1,
    unless ``regularise_locally``.
    """

    lr: float = 0.01
    batch_size: int = 1
    steps: int = 5
    epochs: int = 0
    prox: float = 0.0
    regularise_locally: bool = False


class Penalty(NamedTuple):
    """ξ·r(w), by its derivative in each coordinate: l2·w + sign(w)·max(l1 − concavity·|w|, 0)."""

    l2: float = 0.0
    l1: float = 0.0
    concavity: float = 0.0

    def value(self, weights: np.ndarray) -> float:
        size = np.abs(weights, dtype=float)
        rising = np.minimum(size, self.l1 / self.concavity) if self.concavity else size
        return float(np.sum(self.l2 * size**2 / 2 + rising * (self.l1 - self.concavity * rising / 2)))


@dataclass(frozen=True)
class Problem:
    """Everything that a task is built from."""

    dataset: Dataset
    scaler: Scaler
    shares: Shares
    penalty: Penalty
    streams: Streams
    centre_targets: bool = False
    device: str = "cpu"
    threads: int = 1


class Task(Fixed, ABC):
    """A model and its data. Weights are one flat NumPy vector.

    Attributes:
        sizes: n_k, the samples of each UE, shape (K,).
        initial: The weights before training.
        num_trainable: How many leading weights are parameters. The rest are statistics, such as BatchNorm's.
        key: Seeds the order in which UEs visit their samples.
    """

    initial: np.ndarray
    num_trainable: int

    def __init__(self, problem: Problem) -> None:
        self.problem, self.penalty, self.sizes = problem, problem.penalty, problem.shares.sizes
        self.key = int(problem.streams("training").integers(2**62))

    @abstractmethod
    def train(self, weights: np.ndarray, ues: np.ndarray, aggregation: int, sgd: LocalSgd) -> np.ndarray:
        """The local models of ``ues`` after SGD from ``weights``, one a row."""

    @abstractmethod
    def evaluate(self, weights: np.ndarray) -> dict[str, float]:
        """Test metrics, and the training ``objective`` P(w)."""

    @abstractmethod
    def export(self, weights: np.ndarray) -> tuple[dict[str, np.ndarray], dict[str, Any]]:
        """The arrays and the header of the saved model."""

    def groups(self, ues: np.ndarray) -> Iterator[np.ndarray]:
        """``ues`` in pieces whose local models fit in memory together."""
        size = max(1, _NUMBERS_AT_ONCE // self.initial.size)
        return (ues[first : first + size] for first in range(0, len(ues), size))
