"""Local SGD of one client, by calling the module. It serves any module, and is the yardstick for the other ways."""

from contextlib import AbstractContextManager, nullcontext
from typing import Any

import torch

from fedwireless.learning.neural.network import Network, as_real
from fedwireless.learning.neural.optimiser import Optimiser
from fedwireless.learning.neural.work import Client, Work


def train_one(network: Network, work: Work, client: Client, guard: AbstractContextManager[Any] | None = None) -> None:
    """``guard`` is entered for each forward pass."""
    network.write(work.weights)
    parameters = network.parameters
    correction = None if client.correction is None else torch.tensor(client.correction)[None]
    optimiser = Optimiser([as_real(tensor.detach())[None] for tensor in parameters], work.sgd, work.penalty, correction)
    batches = [rows for rows in client.batches if network.can_train_on(len(rows))]
    addresses = [tensor.data_ptr() for tensor in parameters]
    with torch.enable_grad():
        for number, rows in enumerate(batches):
            network.set_mode(training=True, batch_size=len(rows))
            x, y = work.batch(rows, client.seed, number)
            with work.precision(), guard or nullcontext():
                outputs = work.criterion.outputs(network, x)
            with guard if guard and work.criterion.may_draw else nullcontext():
                loss = work.criterion(outputs, y)
            if loss.requires_grad:
                loss.backward()
            if addresses != (addresses := [tensor.data_ptr() for tensor in parameters]):  # It assigned to .data.
                optimiser.parameters = [as_real(tensor.detach())[None] for tensor in parameters]
            optimiser.step([_taken_gradient(tensor) for tensor in parameters], number)
    client.model[:] = network.read()


def _taken_gradient(parameter: torch.Tensor) -> torch.Tensor | None:
    gradient, parameter.grad = parameter.grad, None
    return None if gradient is None else as_real(gradient.to_dense() if gradient.is_sparse else gradient)[None]
