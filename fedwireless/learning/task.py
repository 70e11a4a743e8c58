"""What an algorithm trains: a model, bound to the data of one trial's UEs."""

import copy
import functools
from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Self

import numpy as np

from fedwireless.core.errors import ConfigError
from fedwireless.core.stateful import Fixed
from fedwireless.core.streams import Streams
from fedwireless.data import Dataset, Scaler, Shares
from fedwireless.learning.model_cache import ModelCache, digest


class LocalSgd(NamedTuple):
    """A UE's local training: ``epochs`` shuffled passes if that is positive, else ``steps`` random batches.

    ``prox`` is FedProx's μ. The penalty's gradient is taken at the broadcast model, as in Algorithm 1,
    unless ``regularise_locally``. The gradient is then clipped to the length ``clip``, unless that is 0, and goes to
    torch's SGD or Adam, whose state starts afresh in each round. Aggregation t has the step size lr·lr_decay^t.
    """

    lr: float = 0.01
    batch_size: int = 1
    steps: int = 5
    epochs: int = 0
    prox: float = 0.0
    regularise_locally: bool = False
    momentum: float = 0.0
    weight_decay: float = 0.0
    adam: bool = False
    clip: float = 0.0
    lr_decay: float = 1.0

    def at(self, aggregation: int) -> "LocalSgd":
        """With the step size of that aggregation, and with the types that the kernels are compiled for."""
        return _typed(self, self.lr * self.lr_decay**aggregation)

    def steps_taken(self, sizes: np.ndarray) -> np.ndarray:
        """The steps of UEs that hold ``sizes`` samples."""
        return self.epochs * -(-sizes // self.batch_size) if self.epochs else np.full(len(sizes), self.steps)

    def samples_processed(self, sizes: np.ndarray) -> np.ndarray:
        """The samples in those steps, with repeats."""
        return self.epochs * sizes if self.epochs else self.steps * np.minimum(sizes, self.batch_size)


@functools.lru_cache(maxsize=16)
def _typed(sgd: LocalSgd, lr: float) -> LocalSgd:
    constant = sgd._replace(lr=lr, lr_decay=1.0)
    return LocalSgd._make(type(default)(value) for default, value in zip(LocalSgd(), constant, strict=True))


class Penalty(NamedTuple):
    """ξ·r(w), by its derivative in each coordinate: l2·w + sign(w)·max(l1 − concavity·abs(w), 0)."""

    l2: float = 0.0
    l1: float = 0.0
    concavity: float = 0.0

    def value(self, weights: np.ndarray) -> float:
        size = np.abs(weights, dtype=float)
        rising = np.minimum(size, self.l1 / self.concavity) if self.concavity else size
        return float(np.sum(self.l2 * size**2 / 2 + rising * (self.l1 - self.concavity * rising / 2)))


class Assessment(NamedTuple):
    """A model on every sample.

    Attributes:
        losses: On the samples that the UEs hold, in the UEs' order.
        held_classes, test_classes: A classifier's predictions for those, and for the test samples.
        of_ues, of_test_owners: Further columns of ``ues.csv``, from each UE's own samples and from its test set.
    """

    losses: np.ndarray
    held_classes: np.ndarray | None = None
    test_classes: np.ndarray | None = None
    of_ues: Mapping[str, np.ndarray] = {}
    of_test_owners: Mapping[str, np.ndarray] = {}


class Recipe(NamedTuple):
    """The keys ``loss``, ``class_weights``, ``metrics`` and ``augment``."""

    loss: Callable[..., Any] | None = None
    class_weights: str | list[float] | None = None
    metrics: Mapping[str, Callable[..., Any]] = {}
    augment: str | Callable[..., Any] | None = None

    def weights_of_classes(self, held: np.ndarray, num_classes: int) -> np.ndarray | None:
        """``balanced`` is n/(C·n_c), over the labels that the UEs hold, and 1 for a class that they lack."""
        if self.class_weights == "balanced":
            counts = np.bincount(held, minlength=num_classes)
            return np.where(counts > 0, len(held) / (np.count_nonzero(counts) * np.maximum(counts, 1)), 1.0)
        if self.class_weights is not None and len(self.class_weights) != num_classes:
            raise ConfigError(
                f"class_weights lists {len(self.class_weights)} weights, and the data has {num_classes} classes. Give "
                "one for each in their sorted order, or balanced."
            )
        return None if self.class_weights is None else np.array(self.class_weights, float)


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
    sgd: LocalSgd = field(default_factory=LocalSgd)
    precision: str = "float32"
    scale: str = "auto"
    recipe: Recipe = field(default_factory=Recipe)
    make_solver: Callable[..., Any] | None = None
    make_trainer: Callable[..., Any] | None = None

    @property
    def rescales(self) -> bool:
        """Whether the model gets other inputs than the user gave."""
        scaler = self.scaler.after_undoing(self.dataset.coding) if self.dataset.coding else self.scaler
        return bool(scaler.shift.any() or (scaler.scale != 1).any())


class Task(Fixed, ABC):
    """A model and its data. Weights are one flat NumPy vector.

    Attributes:
        sizes: n_k, the samples of each UE, shape (K,).
        initial: The weights before training.
        num_trainable: How many leading weights are parameters. The rest are statistics, such as BatchNorm's.
        num_constant: How many of those statistics never change, and so are never sent.
        key: Seeds the order in which UEs visit their samples.
        cycles_per_sample: The arithmetic of training on one sample.
        last_sgd: What :meth:`train` was last given, or else the model's default.
        way: How the clients are trained, where there is a choice.
        metric: Its main column, where that is not the model's.
        notes, training_notes: What the user should know about the model, before and after training.
    """

    initial: np.ndarray
    num_trainable: int
    cycles_per_sample: float
    numbers_at_once = 4_000_000
    num_constant = 0
    way: str | None = None
    metric: str | None = None
    notes: tuple[str, ...] = ()

    def __init__(self, problem: Problem) -> None:
        self.problem, self.penalty, self.sizes = problem, problem.penalty, problem.shares.sizes
        self.key = int(problem.streams("training").integers(2**62))
        self.last_sgd = problem.sgd
        self.training_notes: list[str] = []
        self._cache, self._is_rehearsing = ModelCache(), False

    @property
    def num_sent(self) -> int:
        """The numbers in a model or an update that is sent at full precision."""
        return self.initial.size - self.num_constant

    def of_cell(self, ues: range, streams: Streams) -> Self:
        """The same model, with the same first weights and scaling, on the data of some UEs."""
        shares, samples = self.problem.shares.of(ues)
        task = copy.copy(self)
        Task.__init__(task, replace(self.problem, shares=shares, streams=streams))
        task.training_notes = self.training_notes
        task._keep_samples(samples)
        return task

    def _keep_samples(self, samples: slice) -> None:
        """Of a copy whose ``problem`` has only these of the held samples."""
        raise NotImplementedError

    @contextmanager
    def rehearsal(self) -> Iterator[None]:
        """What is trained within it is cached for the same aggregation."""
        self._is_rehearsing = True
        try:
            yield
        finally:
            self._is_rehearsing = False

    def train(
        self,
        weights: np.ndarray,
        ues: np.ndarray,
        aggregation: int,
        sgd: LocalSgd,
        correction: np.ndarray | None = None,
    ) -> np.ndarray:
        """The local models of ``ues`` after SGD from ``weights``, one a row.

        Args:
            correction: Is added to the gradient in every step, shape (len(ues), num_trainable).
        """
        self.last_sgd, sgd, ues = sgd, sgd.at(aggregation), np.asarray(ues, np.int64)
        if correction is not None:
            correction = np.broadcast_to(correction, (len(ues), self.num_trainable))
        if not (len(ues) and (self._cache.has_models_of(aggregation) or self._is_rehearsing)):
            return self._train(weights, ues, aggregation, sgd, correction)

        def train(slots: np.ndarray) -> np.ndarray:
            return self._train(weights, ues[slots], aggregation, sgd, None if correction is None else correction[slots])

        start, corrections = digest(weights), [None] * len(ues) if correction is None else map(digest, correction)
        keys: list[Hashable] = [(start, sgd, ue, own) for ue, own in zip(ues, corrections, strict=True)]
        return self._cache.rows(keys, train, store=self._is_rehearsing)

    @abstractmethod
    def _train(
        self, weights: np.ndarray, ues: np.ndarray, aggregation: int, sgd: LocalSgd, correction: np.ndarray | None
    ) -> np.ndarray:
        """:meth:`train`, for UEs whose models are not cached."""

    @abstractmethod
    def sample_losses(self, weights: np.ndarray, samples: np.ndarray) -> np.ndarray:
        """The loss on each of ``samples``, which are positions among all that the UEs hold."""

    def losses(self, weights: np.ndarray, ues: np.ndarray, rms: bool = False) -> np.ndarray:
        """The mean loss on the samples of each of ``ues``, without the penalty; or the root of the mean square."""
        sizes = self.sizes[ues]
        firsts = sizes.cumsum() - sizes
        samples = np.repeat(self.problem.shares.offsets[ues] - firsts, sizes) + np.arange(sizes.sum())
        losses = self.sample_losses(weights, samples).astype(float)
        means = np.add.reduceat(losses**2 if rms else losses, firsts) / sizes
        return np.sqrt(means) if rms else means

    def assess(self, weights: np.ndarray) -> Assessment:
        """A task that classifies adds its predictions."""
        return Assessment(self.sample_losses(weights, np.arange(self.sizes.sum())))

    def distances(self, models: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """From ``weights`` to each row of ``models``, over the trainable weights."""
        return np.linalg.norm(models[:, : self.num_trainable] - weights[: self.num_trainable], axis=1)

    @abstractmethod
    def evaluate(self, weights: np.ndarray) -> dict[str, float]:
        """Test metrics, and the training ``objective`` P(w)."""

    @abstractmethod
    def export(self, weights: np.ndarray) -> tuple[dict[str, np.ndarray], dict[str, Any]]:
        """The arrays and the header of the saved model."""

    def groups(self, ues: np.ndarray) -> Iterator[np.ndarray]:
        """``ues`` in pieces whose local models fit in memory together. They do not depend on the threads."""
        size = max(1, self.numbers_at_once // self.initial.size)
        return (ues[first : first + size] for first in range(0, len(ues), size))
