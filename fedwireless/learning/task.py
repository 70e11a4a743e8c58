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
from fedwireless.core.state import Fixed
from fedwireless.core.streams import Streams
from fedwireless.data import Dataset, Scaler, Shares
from fedwireless.learning.model_cache import ModelCache, digest


class LocalSgd(NamedTuple):
    """The settings of a UE's local training. An algorithm declares them as its attribute ``sgd``.

    Each step takes the gradient on a batch, adds the penalty's and FedProx's, clips it, and gives it to SGD or Adam,
    as torch defines them. The optimiser's state starts afresh in each round.

    Attributes:
        lr: The step size.
        batch_size: The samples in a step.
        steps: The number of steps, each on a random batch. It counts only if ``epochs`` is 0.
        epochs: The number of shuffled passes over the UE's samples.
        prox: FedProx's μ, the pull of the local model toward the one that the UE received.
        regularise_locally: Whether the penalty's gradient is taken at the local model. If not, it is taken at the
            received one, as in Algorithm 1.
        momentum, weight_decay: As in ``torch.optim.SGD``.
        adam: Whether Adam takes the place of SGD.
        clip: The greatest length of a gradient, or 0 for no limit.
        lr_decay: Aggregation t has the step size lr·lr_decay^t. Under ``aggregation=buffered``, t counts the AP's
            steps before the UE received its model.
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
        """These settings with the decayed step size of ``aggregation``, and no further decay."""
        return _typed(self, self.lr * self.lr_decay**aggregation)

    def steps_taken(self, sizes: np.ndarray) -> np.ndarray:
        """The number of steps of each UE, given the ``sizes`` of their data."""
        if not self.epochs:
            return np.full(len(sizes), self.steps)
        batches = (sizes + self.batch_size - 1) // self.batch_size
        return self.epochs * batches

    def samples_processed(self, sizes: np.ndarray) -> np.ndarray:
        """The number of samples in each UE's steps, with repeats."""
        return self.epochs * sizes if self.epochs else self.steps * np.minimum(sizes, self.batch_size)


@functools.lru_cache(maxsize=16)
def _typed(sgd: LocalSgd, lr: float) -> LocalSgd:
    """Give each field the type of its default, so that compiled code sees one signature whatever the user wrote."""
    constant = sgd._replace(lr=lr, lr_decay=1.0)
    return LocalSgd._make(type(default)(value) for default, value in zip(LocalSgd(), constant, strict=True))


class JobTerms(NamedTuple):
    """Under ``aggregation=buffered``, what held when a UE received its model. It is trained only when the AP steps.

    Attributes:
        ap_steps: The steps that the AP had taken. The step size decays with them.
        billed_work: The ``batch_size``, ``steps`` and ``epochs`` that the algorithm declared then, or three zeros.
        present_work: Those that it declares now.
    """

    ap_steps: int
    billed_work: tuple[int, ...]
    present_work: tuple[int, ...]

    def applied_to(self, sgd: LocalSgd) -> LocalSgd:
        """``sgd`` as the UE would have run it at the time, so that it does the work that it has paid for."""
        if any(self.billed_work) and amount_of_work(sgd) == self.present_work:
            batch_size, steps, epochs = self.billed_work
            sgd = sgd._replace(batch_size=batch_size, steps=steps, epochs=epochs)
        return sgd.at(self.ap_steps)


class GrantedWork:
    """The steps and the batch size that a policy has granted to each of ``ues`` for one round. Either may be None.

    Attributes:
        was_used: Whether any training has followed it.

    Args:
        declared_work: The :func:`amount_of_work` of the algorithm's ``sgd``. The grant takes the place of that training
            alone, and not of any other that the algorithm asks for. With None, it takes the place of all.
    """

    def __init__(self, ues: np.ndarray, steps: Any, batch_size: Any, declared_work: tuple[int, ...] | None) -> None:
        self._declared_work = declared_work
        columns = ([None] * len(ues) if values is None else values.tolist() for values in (steps, batch_size))
        self._work = dict(zip(ues.tolist(), zip(*columns, strict=True), strict=True))
        self.was_used = False

    def applies_to(self, sgd: LocalSgd) -> bool:
        """Whether the grant takes the place of the work in ``sgd``."""
        return self._declared_work in (None, amount_of_work(sgd))

    def of_each(self, ues: np.ndarray, sgd: LocalSgd) -> list[LocalSgd]:
        """``sgd`` with the work that each of ``ues`` was granted."""
        return [_with_work(sgd, *self._work.get(ue, (None, None))) for ue in ues.tolist()]


@functools.lru_cache(maxsize=1024)
def _with_work(sgd: LocalSgd, steps: int | None, batch_size: int | None) -> LocalSgd:
    if steps is not None:
        sgd = sgd._replace(steps=steps, epochs=0)
    if batch_size is not None:
        sgd = sgd._replace(batch_size=batch_size)
    return _typed(sgd, sgd.lr)


def amount_of_work(sgd: LocalSgd) -> tuple[int, int, int]:
    """The fields of ``sgd`` that decide what it costs."""
    return sgd.batch_size, sgd.steps, sgd.epochs


class Penalty(NamedTuple):
    """The regulariser's term ξ·r(w) of the objective.

    Its derivative in each coordinate is l2·w + sign(w)·max(l1 − concavity·abs(w), 0).
    """

    l2: float = 0.0
    l1: float = 0.0
    concavity: float = 0.0

    def value(self, weights: np.ndarray) -> float:
        """ξ·r(w) at ``weights``."""
        size = np.abs(weights, dtype=float)
        rising = np.minimum(size, self.l1 / self.concavity) if self.concavity else size
        return float(np.sum(self.l2 * size**2 / 2 + rising * (self.l1 - self.concavity * rising / 2)))


class Assessment(NamedTuple):
    """How a model does on every sample. ``ues.csv`` and ``classes.csv`` are made of it.

    Attributes:
        losses: The loss on each sample that the UEs hold, in the UEs' order.
        held_classes: A classifier's prediction for each of those samples.
        test_classes: Its prediction for each test sample.
        of_ues: Further columns of ``ues.csv`` by name, from each UE's training samples, each of shape (K,).
        of_test_owners: Likewise, from each UE's own test samples.
    """

    losses: np.ndarray
    held_classes: np.ndarray | None = None
    test_classes: np.ndarray | None = None
    of_ues: Mapping[str, np.ndarray] = {}
    of_test_owners: Mapping[str, np.ndarray] = {}


class Recipe(NamedTuple):
    """How the user wants a model trained and judged: the keys ``loss``, ``class_weights``, ``metrics``, ``augment``."""

    loss: Callable[..., Any] | None = None
    class_weights: str | list[float] | None = None
    metrics: Mapping[str, Callable[..., Any]] = {}
    augment: str | Callable[..., Any] | None = None

    def weights_of_classes(self, held: np.ndarray, num_classes: int) -> np.ndarray | None:
        """The weight of each class in the loss, or None. ``held`` are the labels of all the UEs' samples.

        Under ``balanced``, class c gets n/(C·n_c), where the UEs hold C classes. One that they lack gets 1.
        """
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
    """Everything that a :class:`Task` is built from.

    Attributes:
        shares: Which training samples each UE holds.
        centre_targets: Whether a regression subtracts the mean of its targets.
        sgd: The local training that the algorithm declares, or else the model's default.
        scale: The key ``data.scale``.
        make_solver, make_trainer: What a linear model and a network use in place of their plain training code.
            They are None under ``fast=false``.
    """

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
    """A model together with the data of the UEs. An algorithm has it as ``self.task``.

    It keeps no weights of its own. Each method takes them as one flat NumPy vector, for a linear model and for a
    network alike, so one algorithm serves every model.

    Attributes:
        sizes: n_k, the number of samples of each UE, shape (K,).
        initial: The weights before training.
        num_trainable: How many leading weights are parameters. The rest are statistics, such as BatchNorm's.
        num_constant: How many of those statistics never change, and so are never sent.
        penalty: The regulariser's term of the objective.
        problem: The data set, the UEs' shares of it, and the other things that the task was built from.
        key: The seed of the order in which UEs visit their samples.
        cycles_per_sample: The processor cycles that training on one sample takes.
        last_sgd: The settings that :meth:`train` was last given, or else the model's default.
        granted: The steps and batch sizes that the policy has granted in this round. :meth:`train` follows them.
        total_ues: The UEs of all cells, for limits on memory.
        numbers_at_once: How many weights of local models may be in memory at one time.
        way: For a network, words on how its clients are trained.
        metric: Its main column of ``metrics.csv``, where that is not the model's usual one.
        notes: What the user should know about the model.
        training_notes: What has turned up during training that the user should know.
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
        self.problem = problem
        self.penalty = problem.penalty
        self.sizes = problem.shares.sizes
        self.key = int(problem.streams("training").integers(2**62))
        self.last_sgd = problem.sgd
        self.total_ues = len(self.sizes)
        self.training_notes: list[str] = []
        self._cache = ModelCache()
        self._is_rehearsing = False
        self._log: list[tuple[np.ndarray, LocalSgd]] | None = None
        self._job: JobTerms | None = None
        self.granted: GrantedWork | None = None

    @property
    def num_sent(self) -> int:
        """How many numbers are sent for a model or for an uncompressed update."""
        return self.initial.size - self.num_constant

    def of_cell(self, ues: range, streams: Streams) -> Self:
        """The task of one cell: the same model, first weights and scaling, on the data of ``ues`` alone."""
        shares, samples = self.problem.shares.of(ues)
        task = copy.copy(self)
        Task.__init__(task, replace(self.problem, shares=shares, streams=streams))
        task.training_notes = self.training_notes
        task.total_ues = self.total_ues
        task._keep_samples(samples)
        return task

    def _keep_samples(self, samples: slice) -> None:
        """Cut this copy's arrays down to ``samples``, which are positions among all that the UEs hold."""
        raise NotImplementedError

    @contextmanager
    def rehearsal(self) -> Iterator[None]:
        """Keep the models that are trained within it, so that the same training in this aggregation is not repeated."""
        self._is_rehearsing = True
        try:
            yield
        finally:
            self._is_rehearsing = False

    @contextmanager
    def logged(self) -> Iterator[list[tuple[np.ndarray, LocalSgd]]]:
        """Yield a list that gets the UEs and the settings of each call of :meth:`train` within it."""
        self._log = []
        try:
            yield self._log
        finally:
            self._log = None

    @contextmanager
    def on_terms(self, job: JobTerms | None) -> Iterator[None]:
        """Have :meth:`train` keep to the terms of a buffered ``job`` within it."""
        self._job = job
        try:
            yield
        finally:
            self._job = None

    def train(
        self,
        weights: np.ndarray,
        ues: np.ndarray,
        aggregation: int,
        sgd: LocalSgd,
        correction: np.ndarray | None = None,
    ) -> np.ndarray:
        """Run local SGD at each of ``ues``, starting from ``weights``.

        If the policy has granted a UE its own steps or batch size, those take the place of the ones in ``sgd``.

        Args:
            aggregation: Seeds the batches, and sets the decay of the step size. Equal arguments give equal models.
            correction: Is added to the gradient in every step, shape (len(ues), num_trainable).

        Returns:
            The local models, shape (len(ues), len(weights)).
        """
        self.last_sgd = sgd
        ues = np.asarray(ues, np.int64)
        is_granted = self.granted is not None and self.granted.applies_to(sgd)
        if self._log is not None and self.granted and is_granted:
            self._log.extend(zip(ues[:, None], self.granted.of_each(ues, sgd), strict=True))
        elif self._log is not None:
            self._log.append((ues, sgd))
        sgd = sgd.at(aggregation) if self._job is None else self._job.applied_to(sgd)
        if correction is not None:
            correction = np.broadcast_to(correction, (len(ues), self.num_trainable))
        if self.granted and is_granted and len(ues):
            self.granted.was_used = True
            return self._train_unequally(weights, ues, aggregation, self.granted.of_each(ues, sgd), correction)
        if len(ues) and (self._cache.has_models_of(aggregation) or self._is_rehearsing):
            return self._train_with_cache(weights, ues, aggregation, sgd, correction)
        return self._train(weights, ues, aggregation, sgd, correction)

    def steps_taken(self, ues: np.ndarray, sgd: LocalSgd) -> np.ndarray:
        """How many steps :meth:`train` takes at each of ``ues`` with ``sgd``, after any grant, shape (len(ues),)."""
        ues = np.asarray(ues, np.int64)
        if not (self.granted and self.granted.applies_to(sgd)):
            return sgd.steps_taken(self.sizes[ues])
        settings = zip(ues, self.granted.of_each(ues, sgd), strict=True)
        return np.array([granted.steps_taken(self.sizes[[ue]])[0] for ue, granted in settings], np.int64)

    def _train_unequally(
        self,
        weights: np.ndarray,
        ues: np.ndarray,
        aggregation: int,
        sgds: list[LocalSgd],
        correction: np.ndarray | None,
    ) -> np.ndarray:
        """Train each of ``ues`` with its own one of ``sgds``. Those differ only in the amount of work."""
        models = np.empty((len(ues), self.initial.size), self.initial.dtype)
        for place, sgd in enumerate(sgds):
            one = slice(place, place + 1)
            models[one] = self._train(
                weights, ues[one], aggregation, sgd, None if correction is None else correction[one]
            )
        return models

    def _train_with_cache(
        self, weights: np.ndarray, ues: np.ndarray, aggregation: int, sgd: LocalSgd, correction: np.ndarray | None
    ) -> np.ndarray:
        """Train only those of ``ues`` that have not done the very same training for a policy's report."""

        def train(places: np.ndarray) -> np.ndarray:
            corrections = None if correction is None else correction[places]
            return self._train(weights, ues[places], aggregation, sgd, corrections)

        start = digest(weights)
        keys: list[Hashable] = []
        for place, ue in enumerate(ues):
            keys.append((start, sgd, ue, None if correction is None else digest(correction[place])))
        return self._cache.rows(keys, train, store=self._is_rehearsing)

    @abstractmethod
    def _train(
        self, weights: np.ndarray, ues: np.ndarray, aggregation: int, sgd: LocalSgd, correction: np.ndarray | None
    ) -> np.ndarray:
        """Do the training of :meth:`train`. The step size of ``sgd`` has been decayed already."""

    @abstractmethod
    def sample_losses(self, weights: np.ndarray, samples: np.ndarray) -> np.ndarray:
        """The loss on each of ``samples``, which are positions among all that the UEs hold."""

    def losses(self, weights: np.ndarray, ues: np.ndarray, rms: bool = False) -> np.ndarray:
        """The mean loss on the samples of each of ``ues``, without the penalty, shape (len(ues),).

        Args:
            rms: Whether to give the root of the mean squared loss instead.
        """
        sizes = self.sizes[ues]
        firsts = sizes.cumsum() - sizes  # Where each UE begins in the list of the samples of ``ues``.
        samples = np.repeat(self.problem.shares.offsets[ues] - firsts, sizes) + np.arange(sizes.sum())
        losses = self.sample_losses(weights, samples).astype(float)
        means = np.add.reduceat(losses**2 if rms else losses, firsts) / sizes
        return np.sqrt(means) if rms else means

    def assess(self, weights: np.ndarray) -> Assessment:
        """The loss of ``weights`` on every sample that the UEs hold, and for a classifier its predictions."""
        return Assessment(self.sample_losses(weights, np.arange(self.sizes.sum())))

    def distances(self, models: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """The Euclidean distance from ``weights`` to each row of ``models``, over the trainable weights."""
        return np.linalg.norm(models[:, : self.num_trainable] - weights[: self.num_trainable], axis=1)

    @abstractmethod
    def evaluate(self, weights: np.ndarray) -> dict[str, float]:
        """The metrics of ``weights`` by name: those on the test set, and the training ``objective`` P(w)."""

    @abstractmethod
    def export(self, weights: np.ndarray) -> tuple[dict[str, np.ndarray], dict[str, Any]]:
        """The arrays and the header of the saved model."""

    @property
    def group_size(self) -> int:
        """How many local models fit in memory together. It does not depend on the threads, so no result does."""
        return max(1, self.numbers_at_once // self.initial.size)

    def groups(self, ues: np.ndarray) -> Iterator[np.ndarray]:
        """Cut ``ues`` into pieces of :attr:`group_size`."""
        size = self.group_size
        return (ues[first : first + size] for first in range(0, len(ues), size))
