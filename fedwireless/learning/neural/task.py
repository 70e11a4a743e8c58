"""A neural model on the data of one trial's UEs. ``label_task.py`` and ``target_task.py`` add the kind of targets."""

from abc import abstractmethod
from typing import Any

import numpy as np
import torch

from fedwireless.core.errors import ConfigError, PluginError
from fedwireless.data.dataset import Split
from fedwireless.learning.kernels import draws
from fedwireless.learning.neural.arithmetic import cycles_per_sample
from fedwireless.learning.neural.augmenting import Augmenter
from fedwireless.learning.neural.building import Blueprint, Builder, checked_device
from fedwireless.learning.neural.checking import check_trainer
from fedwireless.learning.neural.criteria import Criterion
from fedwireless.learning.neural.flat_network import FlatNetwork
from fedwireless.learning.neural.inputs import Encoding, Inputs
from fedwireless.learning.neural.repeatable import one_torch_thread, seeded
from fedwireless.learning.neural.trainer import ClientWork, SharedWork, Trainer
from fedwireless.learning.task import LocalSgd, Penalty, Problem, Task

_CHECKED_STEPS = 2
_MAX_CHECKED_BATCH_SIZE = 256


class NeuralTask(Task):
    """Builds a torch module, checks that it can be trained, and then trains and evaluates it.

    Args:
        build: The function that makes the module.
        criterion: The loss.
        num_outputs: The number of classes, or of values.
        has_one_label: Whether the module must give exactly ``num_outputs`` scores for a sample.
        padding_target: The target of a pixel that augmentation adds.

    Attributes:
        x, y: The distinct samples that the UEs hold, and their targets as the loss gets them.
        rows: The row in ``x`` of each sample that the UEs hold, in the UEs' order.
        x_test, x_validation: The test samples, and the validation samples or None.
        trainer: What runs the module.
    """

    numbers_at_once = 50_000_000
    _reports_test_loss = True

    def __init__(
        self,
        problem: Problem,
        build: Builder,
        criterion: Criterion,
        num_outputs: int,
        has_one_label: bool,
        padding_target: int = 0,
    ) -> None:
        super().__init__(problem)
        data = problem.dataset
        self.device = checked_device(problem.device)
        self.criterion = criterion

        seed = int(problem.streams("model").integers(2**62))
        blueprint = Blueprint(build, data.x_train, problem.scaler, num_outputs, seed, self.device, has_one_label)
        encoding = blueprint.find_encoding()
        self._check_encoding(encoding)
        self.trainer: Trainer
        if problem.make_trainer is None:
            self.trainer = Trainer(blueprint, encoding)
        else:
            self.trainer = problem.make_trainer(blueprint, encoding, criterion, problem.precision, problem.threads)
        augment = problem.recipe.augment
        self._augmenter = None if augment is None else Augmenter(augment, padding_target)

        distinct, self.rows = np.unique(problem.shares.indices, return_inverse=True)
        self.x = Inputs(data.x_train, problem.scaler, encoding, self.device, distinct)
        self.x_test = Inputs(data.x_test, problem.scaler, encoding, self.device)
        self.x_validation: Inputs | None = None
        if data.validation:
            self.x_validation = Inputs(data.validation.x, problem.scaler, encoding, self.device)
        self.y = self._targets(data.train, distinct).to(self.device)

        with one_torch_thread():
            self.initial = self.network.read()
        self.num_trainable = sum(self.network.sizes[: len(self.network.parameters)])
        check_notes = self._check_and_measure_training()
        self.way = self.trainer.description
        self.notes = (*self._input_notes(), *self.trainer.probe.notes, *check_notes)

    @property
    def network(self) -> FlatNetwork:
        """The trainer's network. Its weights are those that it last worked on."""
        return self.trainer.network

    @abstractmethod
    def _targets(self, split: Split, rows: np.ndarray | slice = slice(None)) -> torch.Tensor:
        """Return the targets of some ``rows`` of ``split``, as the loss gets them."""

    @abstractmethod
    def _training_loss(self, weights: np.ndarray) -> float:
        """Return the mean loss on all the samples that the UEs hold."""

    @abstractmethod
    def _test_metrics(self, weights: np.ndarray, x: Inputs, split: Split) -> dict[str, float]:
        """Return the ``test_loss`` and the other metrics on the test samples, or on the validation samples."""

    def batches(self, ue: int, aggregation: int, sgd: LocalSgd) -> list[np.ndarray]:
        """Draw the UE's batch for each step of one aggregation, as rows of ``x``."""
        key = draws.ue_key(self.key, aggregation, ue)
        offsets = self.problem.shares.offsets
        rows_of_ue = self.rows[offsets[ue] : offsets[ue + 1]]
        padded_batches = draws.batches(key, self.sizes[ue], sgd.batch_size, sgd.steps, sgd.epochs)
        return [rows_of_ue[positions[positions >= 0]] for positions in padded_batches]

    def _train(
        self, weights: np.ndarray, ues: np.ndarray, aggregation: int, sgd: LocalSgd, correction: np.ndarray | None
    ) -> np.ndarray:
        if not len(ues):
            return np.empty((0, self.initial.size), self.initial.dtype)
        return self._train_unequally(weights, ues, aggregation, [sgd] * len(ues), correction)

    def _train_unequally(
        self,
        weights: np.ndarray,
        ues: np.ndarray,
        aggregation: int,
        sgds: list[LocalSgd],
        correction: np.ndarray | None,
    ) -> np.ndarray:
        """A client's work is its list of batches, so clients with unequal work still train side by side."""
        models = np.empty((len(ues), self.initial.size), self.initial.dtype)
        clients = [
            ClientWork(
                batches=self.batches(ue, aggregation, sgds[index]),
                seed=draws.ue_key(self.key, aggregation, ue),
                correction=None if correction is None else correction[index],
                model=models[index],
            )
            for index, ue in enumerate(ues)
        ]
        self.trainer.train(self._shared_work(weights, sgds[0], self.penalty), clients)
        self._note_first_nan(weights, ues, models, aggregation)
        return models

    def _shared_work(self, weights: np.ndarray, sgd: LocalSgd, penalty: Penalty) -> SharedWork:
        is_bfloat16 = self.problem.precision == "bfloat16"
        return SharedWork(weights, self.x, self.y, self.criterion, sgd, penalty, is_bfloat16, self._augmenter)

    def _note_first_nan(self, weights: np.ndarray, ues: np.ndarray, models: np.ndarray, aggregation: int) -> None:
        """Tell the user which UEs first turned a finite model into one with a NaN."""
        has_nan = self.trainer.has_nan(models[:, : self.num_trainable])
        if has_nan.any() and not self.training_notes and np.isfinite(weights[: self.num_trainable]).all():
            first_ue_of_cell = self.problem.streams.cell * len(self.sizes)
            listed_ues = ", ".join(str(first_ue_of_cell + ue) for ue in ues[has_nan][:5])
            self.training_notes.append(
                f"Warning: the first NaN came from the training of UE {listed_ues} in aggregation {aggregation} of "
                f"trial {self.problem.streams.trial}, from a finite model. If a lower algorithm.lr does not help, look "
                "at those samples: a root or a logarithm at 0 has no finite gradient."
            )

    def _keep_samples(self, samples: slice) -> None:
        distinct, self.rows = np.unique(self.rows[samples], return_inverse=True)
        self.x = self.x.subset(distinct)
        self.y = self.y[distinct]

    def evaluate(self, weights: np.ndarray) -> dict[str, float]:
        data = self.problem.dataset
        penalty = self.penalty.value(weights[: self.num_trainable]) if any(self.penalty) else 0.0
        metrics = {"objective": self._training_loss(weights) + penalty}
        metrics |= self._test_metrics(weights, self.x_test, data.test)
        if data.validation and self.x_validation:
            for name, value in self._test_metrics(weights, self.x_validation, data.validation).items():
                metrics[f"validation_{name.removeprefix('test_')}"] = value
        if not self._reports_test_loss:
            del metrics["test_loss"]
        return metrics

    def _user_metrics(self, outputs: Any, targets: torch.Tensor) -> dict[str, float]:
        """Call each function of the key ``metrics`` on copies of the outputs and the targets."""
        values = {}
        for name, metric in self.problem.recipe.metrics.items():
            with one_torch_thread(), seeded(self.key, torch.device("cpu")), torch.no_grad():
                try:
                    given = outputs.clone() if isinstance(outputs, torch.Tensor) else outputs
                    values[name] = float(metric(given, targets.clone()))
                    if hasattr(metric, "reset"):  # A metric of torchmetrics would keep every test set.
                        metric.reset()
                except (RuntimeError, ValueError, TypeError, IndexError, AttributeError) as error:
                    raise PluginError(
                        f"metrics.{name} must give one number from the outputs and the targets, which have the shape "
                        f"{tuple(targets.shape)}, but it failed: {error}"
                    ) from error
        return values

    def export(self, weights: np.ndarray) -> tuple[dict[str, np.ndarray], dict[str, Any]]:
        with one_torch_thread():
            self.network.write(weights)
        arrays = {}
        for name, tensor in self.network.module.state_dict().items():
            if tensor.dtype == torch.bfloat16:  # NumPy has no such type.
                tensor = tensor.float()
            arrays[f"module.{name}"] = tensor.cpu().numpy().copy()
        return arrays, {"kind": "neural", "encoding": self.trainer.encoding._asdict()}

    def _check_encoding(self, encoding: Encoding) -> None:
        """Refuse settings that contradict the form in which the module takes its samples."""
        if not encoding.scaled and self.problem.scale not in ("auto", "none"):
            raise ConfigError(
                f"The model looks its input up in a table, and data.scale={self.problem.scale} would spoil the "
                "indices. Remove data.scale."
            )
        if encoding.dtype == "float64" and self.problem.precision != "float32":
            raise ConfigError(f"precision={self.problem.precision} has no effect on a float64 module. Call .float().")

    def _check_and_measure_training(self) -> list[str]:
        """Check the trainer on the first batches of the largest UE, and return any warnings.

        It also sets ``num_constant`` and ``cycles_per_sample``, from which a UE's bits, seconds and joules follow.
        """
        batch_size = min(self.problem.sgd.batch_size, _MAX_CHECKED_BATCH_SIZE)
        sgd = self.problem.sgd._replace(batch_size=batch_size, steps=_CHECKED_STEPS, epochs=0)
        batches = self.batches(int(self.sizes.argmax()), 0, sgd)
        client = ClientWork(batches, seed=self.key, correction=None, model=np.empty_like(self.initial))
        work = self._shared_work(self.initial, sgd.at(0), Penalty())
        result = check_trainer(self.trainer, work, client, self.x_test)
        self.num_constant = result.num_constant
        with one_torch_thread(), seeded(self.key, self.device):
            x, _ = work.batch(batches[0], self.key, step=0)
            self.cycles_per_sample = cycles_per_sample(self.trainer.scratch, x)
        return result.notes

    def _input_notes(self) -> list[str]:
        """Tell the user how the samples are changed on their way to the module."""
        problem = self.problem
        encoding = self.trainer.encoding
        notes = []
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
    """Whether torch has fast bfloat16 kernels for this processor."""
    return torch.backends.mkldnn.is_available() and torch.ops.mkldnn._is_mkldnn_bf16_supported()
