"""Local SGD of one client, by calling the module. It serves any module, and is the yardstick for the other ways."""

from contextlib import AbstractContextManager, nullcontext
from typing import Any

import torch

from fedwireless.learning.neural.network import Network
from fedwireless.learning.neural.optimiser import Optimiser
from fedwireless.learning.neural.work import Client, Work, sample_losses


def train_one(network: Network, work: Work, client: Client, guard: AbstractContextManager[Any] | None = None) -> None:
    """``guard`` is entered for each forward pass."""
    network.write(work.weights)
    parameters = network.parameters
    correction = None if client.correction is None else torch.tensor(client.correction)[None]
    optimiser = Optimiser([tensor.detach()[None] for tensor in parameters], work.sgd, work.penalty, correction)
    batches = [rows for rows in client.batches if network.can_train_on(len(rows))]
    with torch.enable_grad():
        for number, rows in enumerate(batches):
            network.set_mode(training=True, batch_size=len(rows))
            x = work.x[rows]
            with work.precision(), guard or nullcontext():
                scores = network.scores(x)
            loss = sample_losses(scores, work.y[rows], work.squared_loss).mean()
            if loss.requires_grad:
                loss.backward()
            optimiser.step([_taken_gradient(tensor)[None] for tensor in parameters], number)
    client.model[:] = network.read()


def _taken_gradient(parameter: torch.Tensor) -> torch.Tensor:
    gradient, parameter.grad = parameter.grad, None
    if gradient is None:
        return torch.zeros_like(parameter)
    return gradient.to_dense() if gradient.is_sparse else gradient
