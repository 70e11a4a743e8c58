"""A neural model on the data of one trial's UEs: what does not depend on the kind of its targets."""

from abc import abstractmethod
from typing import Any, NamedTuple

import numpy as np
import torch

from fedwireless.core.errors import ConfigError, PluginError
from fedwireless.data.dataset import Split
from fedwireless.learning.kernels import draws
from fedwireless.learning.neural.arithmetic import cycles_per_sample
from fedwireless.learning.neural.augmenting import Augmenter
from fedwireless.learning.neural.building import Blueprint, Builder, checked_device
from fedwireless.learning.neural.criteria import Criterion
from fedwireless.learning.neural.inputs import Encoding, Inputs
from fedwireless.learning.neural.randomness import seeded
from fedwireless.learning.neural.trainer import Trainer
from fedwireless.learning.neural.verifying import verify
from fedwireless.learning.neural.work import Client, Work
from fedwireless.learning.neural.workers import in_parallel, one_torch_thread
from fedwireless.learning.task import LocalSgd, Penalty, Problem, Task

_CHECKED_STEPS, _LARGEST_CHECKED_BATCH = 2, 256
_WORTH_THREADS = 2**22  # Numbers


class Traits(NamedTuple):
    """What a kind of task tells the rest.

    Attributes:
        outputs: The number of classes, or of values.
        has_one_label: Whether the module must give that many scores for a sample, and nothing else.
        allows: Which of the faster ways know its loss: ``kernel`` and ``stack``.
        fill: The target of a pixel that augmentation adds.
    """

    criterion: Criterion
    outputs: int
    has_one_label: bool
    allows: frozenset[str] = frozenset()
    fill: int = 0


class NeuralTask(Task):
    """It builds the module, checks how it is trained, and trains it.

    Attributes:
        x, y: The distinct samples that the UEs hold, and their targets as the loss gets them.
        rows: The row of each UE's each sample among them.
    """

    numbers_at_once = 50_000_000

    def __init__(self, problem: Problem, build: Builder, traits: Traits) -> None:
        super().__init__(problem)
        data, recipe = problem.dataset, problem.recipe
        self.device, self.criterion = checked_device(problem.device), traits.criterion
        seed = int(problem.streams("model").integers(2**62))
        blueprint = Blueprint(
            build, data.x_train, problem.scaler, traits.outputs, seed, self.device, traits.has_one_label
        )
        encoding = self._checked(blueprint.encoding())
        allows = traits.allows - (set() if problem.precision == "float32" else {"kernel"})
        self.trainer = Trainer(blueprint, encoding, problem.threads, allows)
        self._augmenter = Augmenter(recipe.augment, traits.fill) if recipe.augment is not None else None

        distinct, self.rows = np.unique(problem.shares.indices, return_inverse=True)
        self.x = Inputs(data.x_train, problem.scaler, encoding, self.device, distinct)
        self.x_test = Inputs(data.x_test, problem.scaler, encoding, self.device)
        self.x_validation = data.validation and Inputs(data.validation.x, problem.scaler, encoding, self.device)
        self.y = self._targets(data.train, distinct).to(self.device)
        with one_torch_thread():
            self.initial = self.network.read()
        self.num_trainable = sum(self.network.sizes[: len(self.network.parameters)])
        self._check(problem.sgd)
        self.way = self.trainer.description
        self.notes = (*self._input_notes(), *self.trainer.probe.notes, *self.notes)

    @property
    def network(self) -> Any:
        return self.trainer.network

    @abstractmethod
    def _targets(self, split: Split, rows: np.ndarray | slice = slice(None)) -> torch.Tensor:
        """As the loss gets them."""

    def _checked(self, encoding: Encoding) -> Encoding:
        if not encoding.scaled and self.problem.scale not in ("auto", "none"):
            raise ConfigError(
                f"The model looks its input up in a table, and data.scale={self.problem.scale} would spoil the "
                "indices. Remove data.scale."
            )
        if encoding.dtype == "float64" and self.problem.precision != "float32":
            raise ConfigError(f"precision={self.problem.precision} has no effect on a float64 module. Call .float().")
        return encoding

    def _check(self, sgd: LocalSgd) -> None:
        """Hold the training against a plain loop on the first batches of the largest UE, and bill what it showed."""
        sgd = sgd._replace(batch_size=min(sgd.batch_size, _LARGEST_CHECKED_BATCH), steps=_CHECKED_STEPS, epochs=0)
        batches = self.batches(int(self.sizes.argmax()), 0, sgd)
        client = Client(batches, self.key, None, np.empty_like(self.initial))
        work = self._work(self.initial, sgd.at(0), Penalty())
        verdict = verify(self.trainer, work, client, self.x_test)
        self.num_constant, self.notes = verdict.constant_numbers, tuple(verdict.notes)
        with one_torch_thread(), seeded(self.key, self.device):
            self.cycles_per_sample = cycles_per_sample(self.trainer.spare, work.batch(batches[0], self.key, 0)[0])

    def _work(self, weights: np.ndarray, sgd: LocalSgd, penalty: Penalty) -> Work:
        is_bfloat16 = self.problem.precision == "bfloat16"
        return Work(weights, self.x, self.y, self.criterion, sgd, penalty, is_bfloat16, self._augmenter)

    def _keep_samples(self, samples: slice) -> None:
        distinct, self.rows = np.unique(self.rows[samples], return_inverse=True)
        self.x, self.y = self.x.subset(distinct), self.y[distinct]

    def _train(
        self, weights: np.ndarray, ues: np.ndarray, aggregation: int, sgd: LocalSgd, correction: np.ndarray | None
    ) -> np.ndarray:
        models, clients = np.empty((len(ues), self.initial.size), self.initial.dtype), []
        for slot, ue in enumerate(ues):
            seed = draws.ue_key(self.key, aggregation, ue)
            own_correction = None if correction is None else correction[slot]
            clients.append(Client(self.batches(ue, aggregation, sgd), seed, own_correction, models[slot]))
        self.trainer.train(self._work(weights, sgd, self.penalty), clients)
        self._name_the_first_nan(weights, ues, models, aggregation)
        return models

    def _name_the_first_nan(self, weights: np.ndarray, ues: np.ndarray, models: np.ndarray, round: int) -> None:
        threads = self.problem.threads if models.size > _WORTH_THREADS else 1
        is_spoilt = np.isnan(in_parallel(np.max, list(models[:, : self.num_trainable]), threads))
        if is_spoilt.any() and not self.training_notes and np.isfinite(weights[: self.num_trainable]).all():
            first = self.problem.streams.cell * len(self.sizes)
            whose = ", ".join(str(first + ue) for ue in ues[is_spoilt][:5])
            self.training_notes.append(
                f"Warning: the first NaN came from the training of UE {whose} in aggregation {round} of trial "
                f"{self.problem.streams.trial}, from a finite model. If a lower algorithm.lr does not help, look at "
                "those samples: a root or a logarithm at 0 has no finite gradient."
            )

    def batches(self, ue: int, aggregation: int, sgd: LocalSgd) -> list[np.ndarray]:
        """The UE's batches as rows of ``x``."""
        key, own = draws.ue_key(self.key, aggregation, ue), self.rows[self.problem.shares.offsets[ue] :]
        return [
            own[batch[batch >= 0]]
            for batch in draws.batches(key, self.sizes[ue], sgd.batch_size, sgd.steps, sgd.epochs)
        ]

    def evaluate(self, weights: np.ndarray) -> dict[str, float]:
        penalty = self.penalty.value(weights[: self.num_trainable]) if any(self.penalty) else 0.0
        data = self.problem.dataset
        metrics = {"objective": self._training_loss(weights) + penalty, **self._tested(weights, self.x_test, data.test)}
        if data.validation and self.x_validation:
            own = self._tested(weights, self.x_validation, data.validation)
            metrics |= {f"validation_{name.removeprefix('test_')}": value for name, value in own.items()}
        return {name: value for name, value in metrics.items() if name != "test_loss" or self._shows_test_loss}

    _shows_test_loss = True

    @abstractmethod
    def _training_loss(self, weights: np.ndarray) -> float:
        """The mean loss on all that the UEs hold."""

    @abstractmethod
    def _tested(self, weights: np.ndarray, x: Inputs, split: Split) -> dict[str, float]:
        """The ``test_loss`` and the metrics on the test or the validation samples."""

    def _users_metrics(self, outputs: Any, targets: torch.Tensor) -> dict[str, float]:
        values = {}
        for name, metric in self.problem.recipe.metrics.items():
            with one_torch_thread(), seeded(self.key, torch.device("cpu")), torch.no_grad():
                try:
                    given = outputs.clone() if isinstance(outputs, torch.Tensor) else outputs
                    values[name] = float(metric(given, targets.clone()))
                    getattr(metric, "reset", lambda: None)()  # Those of torchmetrics would keep every test set.
                except (RuntimeError, ValueError, TypeError, IndexError, AttributeError) as error:
                    raise PluginError(
                        f"metrics.{name} must give one number from the outputs and the targets, which have the shape "
                        f"{tuple(targets.shape)}, but it failed: {error}"
                    ) from error
        return values

    def export(self, weights: np.ndarray) -> tuple[dict[str, np.ndarray], dict[str, Any]]:
        with one_torch_thread():
            self.network.write(weights)
        arrays = {
            f"module.{name}": (tensor.float() if tensor.dtype == torch.bfloat16 else tensor).cpu().numpy().copy()
            for name, tensor in self.network.module.state_dict().items()
        }
        return arrays, {"kind": "neural", "encoding": self.trainer.encoding._asdict()}

    def _input_notes(self) -> list[str]:
        problem, encoding, notes = self.problem, self.trainer.encoding, []
        if encoding.channels == "moved":
            shape = problem.dataset.x_train.shape[1:]
            notes.append(f"Images of shape {shape} have their channels last, and reach the model with channels first.")
        if encoding.channels == "repeated":
            notes.append("The model takes three channels, so each grey image reaches it three times over.")
        if not encoding.scaled:
            notes.append(f"The model looks its input up in a table, so samples reach it unscaled, as {encoding.dtype}.")
        elif self.trainer.blueprint.is_instance and problem.scale == "auto" and problem.rescales:
            notes.append(
                f"The model {self.network.name} is built already, and data.scale=auto rescales its inputs. If it was "
                "trained on the inputs as they are, set data.scale=none."
            )
        if problem.precision == "bfloat16" and self.device.type == "cpu" and not has_bfloat16():
            notes.append("Warning: this processor lacks bfloat16, so precision=float32 is several times as fast.")
        return notes


def has_bfloat16() -> bool:
    """Whether torch has fast kernels for it on this processor."""
    return torch.backends.mkldnn.is_available() and torch.ops.mkldnn._is_mkldnn_bf16_supported()
