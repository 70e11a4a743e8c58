"""Trains and evaluates a module in plain PyTorch, one client after another.

:meth:`Trainer.train_client` is the training loop. Under ``fast=false`` every client passes through it, so set a
breakpoint there. By default a subclass in ``fast/networks/trainer.py`` stands in, with the same numbers to rounding.
"""

import math
from collections.abc import Callable, Iterable, Sequence
from contextlib import AbstractContextManager, nullcontext
from typing import Any, NamedTuple

import numpy as np
import torch
from torch.utils._pytree import tree_map

from fedwireless.learning.kernels import draws
from fedwireless.learning.neural.augmenting import Augmenter
from fedwireless.learning.neural.building import Blueprint
from fedwireless.learning.neural.criteria import Criterion
from fedwireless.learning.neural.flat_network import FlatNetwork
from fedwireless.learning.neural.inputs import Batch, Encoding, Inputs
from fedwireless.learning.neural.optimiser import Optimiser
from fedwireless.learning.neural.probe import PROBE_BATCH_SIZE, probe_module
from fedwireless.learning.neural.repeatable import one_torch_thread, seeded
from fedwireless.learning.task import LocalSgd, Penalty

_EVALUATION_BATCH_SIZE = 100

Forward = Callable[[FlatNetwork, Batch], Any]
"""A function that passes a batch through a network, and returns the outputs that its caller wants."""


class SharedWork(NamedTuple):
    """What all the clients of one aggregation share.

    Attributes:
        weights: The broadcast model, as a flat vector.
        x, y: The inputs and the targets of all the samples that the UEs hold.
        criterion: The loss.
        is_bfloat16: Whether the forward pass runs in mixed precision.
        augmenter: What changes each training batch, if anything.
    """

    weights: np.ndarray
    x: Inputs
    y: torch.Tensor
    criterion: Criterion
    sgd: LocalSgd
    penalty: Penalty
    is_bfloat16: bool = False
    augmenter: Augmenter | None = None

    def batch(self, rows: np.ndarray, seed: int, step: int) -> tuple[Batch, torch.Tensor]:
        """Return the inputs and the targets in ``rows``, augmented for this ``step`` of the client with ``seed``."""
        x = self.x[rows]
        y = self.y[rows]
        if self.augmenter is None:
            return x, y
        return self.augmenter(x, y, draws.ue_key(seed, step, -1))

    def autocast(self) -> AbstractContextManager[Any]:
        """Return the context in which a forward pass has the run's precision."""
        return torch.autocast(self.x.device.type, torch.bfloat16) if self.is_bfloat16 else nullcontext()


class ClientWork(NamedTuple):
    """One client's training in one aggregation.

    Attributes:
        batches: For each step, the rows of its samples in the shared ``x`` and ``y``.
        seed: The seed of its dropout and its augmentation.
        correction: What is added to its gradient in every step, shape (trainable weights,), or None.
        model: The flat vector into which its local model is written.
    """

    batches: list[np.ndarray]
    seed: int
    correction: np.ndarray | None
    model: np.ndarray


class Trainer:
    """Trains and evaluates the module of one trial.

    Attributes:
        network: The network that is trained. Each client in turn loads the broadcast model into it.
        scratch: A second network, for experiments that may change it.
        probe: What one batch has shown about the module.
    """

    def __init__(self, blueprint: Blueprint, encoding: Encoding) -> None:
        self.blueprint = blueprint
        self.encoding = encoding
        self.device = blueprint.device
        self.network = blueprint.network(encoding)
        self.scratch = blueprint.network(encoding)
        self.probe = probe_module(self.scratch, blueprint.example(encoding, PROBE_BATCH_SIZE), blueprint.seed)

    def __getstate__(self) -> dict[str, Any]:
        """Leave the networks out of a copy or a pickle, since their hooks and lambdas would not survive it.

        Every use loads its weights first. So a network is kept only if it remembers earlier calls in its attributes.
        """
        network = self.network if self.probe.changes_attributes else None
        return vars(self) | {"network": network, "scratch": None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self.network = state["network"] or self.blueprint.network(self.encoding)
        self.scratch = self.blueprint.network(self.encoding)

    @property
    def description(self) -> str:
        """How the clients are trained. The report puts it after the word "trained"."""
        return "one by one in plain PyTorch, because fast=false"

    def train(self, work: SharedWork, clients: Sequence[ClientWork]) -> None:
        """Train each client from the broadcast model, and write the result into its ``model``."""
        with one_torch_thread():
            for client in most_samples_first(clients):
                with seeded(client.seed, self.device):
                    self.train_client(self.network, work, client)

    def train_client(self, network: FlatNetwork, work: SharedWork, client: ClientWork) -> None:
        """Run one client's local SGD on ``network``."""
        network.write(work.weights)
        optimiser = Optimiser(network.parameters, work.sgd, work.penalty, client.correction)
        # BatchNorm without running statistics cannot train on one sample, so such a batch is skipped.
        batches = [rows for rows in client.batches if network.can_train_on(len(rows))]
        with torch.enable_grad():
            for step, rows in enumerate(batches):
                network.set_mode(training=True, batch_size=len(rows))
                x, y = work.batch(rows, client.seed, step)
                with work.autocast():
                    outputs = work.criterion.outputs(network, x)  # This is the forward pass.
                loss = work.criterion(outputs, y)
                if loss.requires_grad:
                    loss.backward()
                optimiser.step()
                optimiser.zero_grad()
        client.model[:] = network.read()

    def has_nan(self, models: np.ndarray) -> np.ndarray:
        """Return whether each row of ``models`` holds a NaN, shape (clients,)."""
        return np.isnan([model.max() for model in models])

    def fall_back(self, reason: str) -> bool:
        """Change to a plainer way of training, and return whether there was one. This trainer has none."""
        return False

    def reset_module(self) -> None:
        """Build the module again, so that it forgets whatever earlier calls have left in its plain attributes."""
        self.network = self.blueprint.network(self.encoding)

    def scores(self, weights: np.ndarray, x: Inputs, rows: np.ndarray | None = None) -> np.ndarray:
        """Evaluate the model ``weights`` on all of ``x``, or on some ``rows``. The shape is (samples, outputs)."""
        batches = evaluation_batches(np.arange(len(x)) if rows is None else rows)
        return torch.cat(self._evaluate(weights, x, batches, FlatNetwork.scores)).detach().cpu().numpy()

    def features(self, weights: np.ndarray, x: Inputs) -> np.ndarray:
        """Evaluate ``module.features`` on all of ``x``. The shape is (samples, features)."""

        def forward(network: Any, batch: Batch) -> torch.Tensor:
            return network.module.features(batch)

        outputs = self._evaluate(weights, x, evaluation_batches(np.arange(len(x))), forward)
        return np.concatenate([output.detach().reshape(len(output), -1).cpu().numpy() for output in outputs])

    def outputs_for_loss(self, weights: np.ndarray, x: Inputs, rows: np.ndarray, criterion: Criterion) -> Any:
        """Evaluate the model on some ``rows``, and return the outputs as one batch that ``criterion`` takes."""
        if self.network.widths:
            return torch.from_numpy(self.scores(weights, x, rows))
        outputs = self._evaluate(weights, x, evaluation_batches(rows), criterion.outputs)
        return tree_map(_concatenate, *outputs)

    def _evaluate(self, weights: np.ndarray, x: Inputs, batches: list[np.ndarray], forward: Forward) -> list[Any]:
        """Return the result of ``forward`` for each batch, in evaluation mode."""
        with one_torch_thread():
            return self._evaluate_on(self.network, weights, x, enumerate(batches), forward)

    def _evaluate_on(
        self,
        network: FlatNetwork,
        weights: np.ndarray,
        x: Inputs,
        batches: Iterable[tuple[int, np.ndarray]],
        forward: Forward,
    ) -> list[Any]:
        """Evaluate ``batches`` on ``network``. Each comes with its number, which seeds any draws of the module."""
        outputs: list[Any] = []
        with torch.no_grad():
            network.set_mode(training=False)
            for number, rows in batches:
                if not outputs or self.probe.learns_in_eval:
                    network.write(weights)
                with self._seeded(self.blueprint.seed + number):
                    outputs.append(forward(network, x[rows]))
        return outputs

    def _seeded(self, seed: int) -> AbstractContextManager[Any]:
        """Return the context in which the module's random draws follow ``seed``."""
        return seeded(seed, self.device)


def most_samples_first(clients: Sequence[ClientWork]) -> list[ClientWork]:
    """Sort the clients into the order of training.

    The order matters only to a module that keeps state in plain attributes, so every trainer uses this one.
    """
    return sorted(clients, key=lambda client: -sum(len(rows) for rows in client.batches))


def evaluation_batches(rows: np.ndarray) -> list[np.ndarray]:
    """Split ``rows`` into the batches in which they are evaluated."""
    return np.array_split(rows, math.ceil(len(rows) / _EVALUATION_BATCH_SIZE))


def _concatenate(*outputs: Any) -> Any:
    """Join one output of several batches. A single number for each batch, such as a penalty, becomes their mean."""
    if not isinstance(outputs[0], torch.Tensor):
        return outputs[0]
    if outputs[0].ndim == 0:
        return torch.stack(outputs).mean()
    return torch.cat(outputs)
