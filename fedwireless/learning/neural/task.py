"""A neural model on the data of one trial's UEs."""

from typing import Any

import numpy as np
import torch

from fedwireless.core.errors import ConfigError
from fedwireless.learning import scores
from fedwireless.learning.kernels import draws
from fedwireless.learning.model_cache import digest
from fedwireless.learning.neural.arithmetic import cycles_per_sample
from fedwireless.learning.neural.building import Blueprint, Builder, checked_device
from fedwireless.learning.neural.inputs import Encoding, Inputs
from fedwireless.learning.neural.randomness import seeded
from fedwireless.learning.neural.trainer import Trainer
from fedwireless.learning.neural.work import Client, Work, sample_losses
from fedwireless.learning.neural.workers import one_torch_thread
from fedwireless.learning.task import Assessment, LocalSgd, Problem, Task


class NeuralTask(Task):
    """It classifies, or regresses where the data has no classes.

    Attributes:
        x, y: The distinct samples that the UEs hold. Values to regress on are (y − ``offset``)/``spread``.
        rows: The row of each UE's each sample among them.
    """

    numbers_at_once = 50_000_000

    def __init__(self, problem: Problem, build: Builder, squared_loss: bool = False) -> None:
        super().__init__(problem)
        data, device, self.squared_loss = problem.dataset, checked_device(problem.device), squared_loss
        outputs, seed = len(data.classes) if data.classes else 1, int(problem.streams("model").integers(2**62))
        blueprint = Blueprint(build, data.x_train, problem.scaler, outputs, seed, device)
        encoding = self._checked(blueprint.encoding())
        allows_kernel = bool(data.classes) and not squared_loss and problem.precision == "float32"
        self.trainer = Trainer(blueprint, encoding, problem.threads, allows_kernel)
        self.network, probe = self.trainer.network, self.trainer.probe
        self.way = self.trainer.way + (f", as {probe.needs_order}" if probe.needs_order else "")
        self.notes = (*_notes(encoding, data.x_train.shape[1:]), *probe.notes)
        if problem.precision == "bfloat16" and device.type == "cpu" and not has_bfloat16():
            self.notes += ("Warning: this processor lacks bfloat16, so precision=float32 is several times as fast.",)

        distinct, self.rows = np.unique(problem.shares.indices, return_inverse=True)
        self.x = Inputs(data.x_train, problem.scaler, encoding, device, distinct)
        self.x_test = Inputs(data.x_test, problem.scaler, encoding, device)
        targets, self.offset, self.spread = data.y_train[distinct], 0.0, 1.0
        if data.classes is None:
            if problem.centre_targets:
                self.offset, self.spread = float(targets[self.rows].mean()), float(targets[self.rows].std()) or 1.0
            targets = ((targets - self.offset) / self.spread).astype(
                np.float64 if self.network.is_double else np.float32
            )
        self.y = torch.from_numpy(targets).to(device)
        with one_torch_thread(), seeded(self.key, device):
            self.initial = self.network.read()
            self.cycles_per_sample = cycles_per_sample(self.network.module, blueprint.example(encoding))
        self._last_pass: tuple[Any, tuple[np.ndarray, np.ndarray, np.ndarray]] | None = None
        self.num_trainable = sum(tensor.numel() for tensor in self.network.parameters)

    def _checked(self, encoding: Encoding) -> Encoding:
        if not encoding.scaled and self.problem.scale not in ("auto", "none"):
            raise ConfigError(
                f"The model looks its input up in a table, and data.scale={self.problem.scale} would spoil the "
                "indices. Remove data.scale."
            )
        if encoding.dtype == "float64" and self.problem.precision != "float32":
            raise ConfigError(f"precision={self.problem.precision} has no effect on a float64 module. Call .float().")
        return encoding

    def _keep_samples(self, samples: slice) -> None:
        distinct, self.rows = np.unique(self.rows[samples], return_inverse=True)
        self.x, self.y, self._last_pass = self.x.subset(distinct), self.y[distinct], None

    def _train(
        self, weights: np.ndarray, ues: np.ndarray, aggregation: int, sgd: LocalSgd, correction: np.ndarray | None
    ) -> np.ndarray:
        is_bfloat16 = self.problem.precision == "bfloat16"
        work = Work(weights, self.x, self.y, self.squared_loss, sgd, self.penalty, is_bfloat16)
        models, clients = np.empty((len(ues), self.initial.size), self.initial.dtype), []
        for slot, ue in enumerate(ues):
            seed = draws.ue_key(self.key, aggregation, ue)
            own_correction = None if correction is None else correction[slot]
            clients.append(Client(self.batches(ue, aggregation, sgd), seed, own_correction, models[slot]))
        self.trainer.train(work, clients)
        return models

    def batches(self, ue: int, aggregation: int, sgd: LocalSgd) -> list[np.ndarray]:
        """The UE's batches as rows of ``x``."""
        key, own = draws.ue_key(self.key, aggregation, ue), self.rows[self.problem.shares.offsets[ue] :]
        return [
            own[batch[batch >= 0]]
            for batch in draws.batches(key, self.sizes[ue], sgd.batch_size, sgd.steps, sgd.epochs)
        ]

    def features(self, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Outputs of ``module.features`` on ``x`` and on the test set."""
        held, test = (self.trainer.outputs(weights, x, part="features") for x in (self.x, self.x_test))
        return held, test

    def sample_losses(self, weights: np.ndarray, samples: np.ndarray) -> np.ndarray:
        distinct, rows = np.unique(self.rows[samples], return_inverse=True)
        outputs = torch.from_numpy(self.trainer.outputs(weights, self.x, distinct))
        with one_torch_thread():
            return sample_losses(outputs, self.y[distinct].cpu(), self.squared_loss).numpy()[rows]

    def _full_pass(self, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The held samples' losses and classes, and the test outputs. The last evaluation's serve the assessment."""
        key = digest(weights)
        if self._last_pass is None or self._last_pass[0] != key:
            test, held = (self.trainer.outputs(weights, x) for x in (self.x_test, self.x))
            with one_torch_thread():
                losses = sample_losses(torch.from_numpy(held), self.y.cpu(), self.squared_loss).numpy()
            self._last_pass = key, (losses[self.rows], scores.predicted_classes(held)[self.rows], test)
        return self._last_pass[1]

    def assess(self, weights: np.ndarray) -> Assessment:
        losses, held, test = self._full_pass(weights)
        classes = () if self.problem.dataset.classes is None else (held, scores.predicted_classes(test))
        return Assessment(losses, *classes)

    def evaluate(self, weights: np.ndarray) -> dict[str, float]:
        data, (losses, _, test) = self.problem.dataset, self._full_pass(weights)
        mean_loss = losses.mean(dtype=float)
        penalty = self.penalty.value(weights[: self.num_trainable]) if any(self.penalty) else 0.0
        if data.classes is None:
            metrics = scores.regression_metrics(test * self.spread + self.offset, data.y_test[:, None])
        else:
            metrics = scores.class_metrics(test, data.y_test)
        return {"objective": mean_loss + penalty, **metrics}

    def export(self, weights: np.ndarray) -> tuple[dict[str, np.ndarray], dict[str, Any]]:
        with one_torch_thread():
            self.network.write(weights)
        state = self.network.module.state_dict()
        arrays = {f"module.{name}": tensor.cpu().numpy().copy() for name, tensor in state.items()}
        header = {"kind": "neural", "encoding": self.trainer.encoding._asdict()}
        return arrays, header | {"offset": self.offset, "spread": self.spread}


def has_bfloat16() -> bool:
    """Whether torch has fast kernels for it on this processor."""
    return torch.backends.mkldnn.is_available() and torch.ops.mkldnn._is_mkldnn_bf16_supported()


def _notes(encoding: Encoding, shape: tuple[int, ...]) -> list[str]:
    notes = []
    if encoding.channels == "moved":
        notes.append(f"Images of shape {shape} have their channels last, and reach the model with channels first.")
    if encoding.channels == "repeated":
        notes.append("The model takes three channels, so each grey image reaches it three times over.")
    if not encoding.scaled:
        notes.append(f"The model looks its input up in a table, so samples reach it unscaled, as {encoding.dtype}.")
    return notes
