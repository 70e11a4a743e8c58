"""Local SGD of several clients in the same torch calls, for a chain of common layers.

Each parameter gets a first axis of clients. Values between layers have one of two *stacked layouts*:

- Images have the shape (batch, clients·channels, height, width), with channels last in memory. A convolution then
  becomes a grouped one, with a group for each client.
- Vectors have the shape (clients, batch, features). A dense layer then becomes a batched matrix product.
"""

import itertools
from collections.abc import Callable, Iterator, Sequence
from typing import Any, cast

import numpy as np
import torch
from torch.nn import functional

from fedwireless.fast.networks.compiled import joined_inputs
from fedwireless.fast.networks.graph import Layer, TensorRef, draw_mask, mask_shape
from fedwireless.learning.kernels.optimiser_constants import CLIP_FLOOR
from fedwireless.learning.neural.criteria import LabelLoss
from fedwireless.learning.neural.flat_network import FlatNetwork
from fedwireless.learning.neural.optimiser import ParameterState, descend, is_regularised, zero_moments
from fedwireless.learning.neural.trainer import ClientWork, SharedWork


def train_stack(
    network: FlatNetwork, chain: Callable[[int], Any], work: SharedWork, clients: Sequence[ClientWork]
) -> None:
    """Train ``clients`` together, and write each result into the client's ``model``.

    Args:
        network: It only gives the shapes of the parameters and buffers.
        chain: The function that returns the layers for a batch size.
        clients: Those with the most steps must come first.
    """
    device = work.x.device
    num_parameters = len(network.parameters)
    shapes = [tensor.shape for tensor in network.tensors]
    pieces = torch.tensor(work.weights, dtype=torch.float32, device=device).split([shape.numel() for shape in shapes])
    stacks = [
        piece.view(shape).expand(len(clients), *shape).clone() for piece, shape in zip(pieces, shapes, strict=True)
    ]
    optimiser = _StackedOptimiser(stacks[:num_parameters], work, clients)
    generators = [torch.Generator(device).manual_seed(client.seed) for client in clients]
    criterion = cast(LabelLoss, work.criterion)

    with torch.enable_grad():
        for step in range(len(clients[0].batches)):
            for group, batch_size in _groups_by_batch_size(clients, step):
                tensors = [stack[group].detach() for stack in stacks]
                parameters = [tensor.requires_grad_() for tensor in tensors[:num_parameters]]
                x = joined_inputs(work, [(client.batches[step], client.seed, step) for client in clients[group]])
                y = work.y[np.concatenate([client.batches[step] for client in clients[group]])]
                with work.autocast():
                    scores = _forward(chain(batch_size), tensors, x.unflatten(0, (-1, batch_size)), generators[group])
                loss = criterion.per_sample(scores, y).sum() / batch_size  # This is the sum of the clients' means.
                optimiser.step(torch.autograd.grad(loss, parameters, materialize_grads=True), step, group)

    models = torch.cat([stack.reshape(len(clients), -1) for stack in stacks], dim=1).cpu().numpy()
    for client, model in zip(clients, models, strict=True):
        client.model[:] = model


def _groups_by_batch_size(clients: Sequence[ClientWork], step: int) -> Iterator[tuple[slice, int]]:
    """Yield each slice of neighbouring clients whose batches in ``step`` have one size, together with that size."""
    batch_sizes = [len(client.batches[step]) if step < len(client.batches) else 0 for client in clients]
    first = 0
    for batch_size, neighbours in itertools.groupby(batch_sizes):
        end = first + len(list(neighbours))
        if batch_size:
            yield slice(first, end), batch_size
        first = end


class _StackedOptimiser:
    """The plain optimiser's step, for ``parameters`` that have a first axis of clients."""

    def __init__(self, parameters: list[torch.Tensor], work: SharedWork, clients: Sequence[ClientWork]) -> None:
        self._parameters = parameters
        self._sgd = work.sgd
        self._penalty = work.penalty
        self._states = []
        for tensor in parameters:
            start = tensor[0].clone() if is_regularised(work.sgd, work.penalty) else None  # All clients share it.
            self._states.append(ParameterState(start, None, zero_moments(tensor, work.sgd)))
        if clients[0].correction is not None:
            corrections = torch.tensor(np.array([client.correction for client in clients])).to(parameters[0])
            pieces = corrections.split([tensor[0].numel() for tensor in parameters], dim=1)
            for state, piece, tensor in zip(self._states, pieces, parameters, strict=True):
                state.correction = piece.reshape(tensor.shape)

    @torch.no_grad()
    def step(self, gradients: Sequence[torch.Tensor], steps_taken: int, group: slice) -> None:
        """Move the clients in ``group``, each of which has taken ``steps_taken`` steps before."""
        states = []
        for state in self._states:
            correction = None if state.correction is None else state.correction[group]
            moments = [moment[group] for moment in state.moments]
            states.append(ParameterState(state.start, correction, moments, steps_taken))
        weights = [tensor[group] for tensor in self._parameters]
        descend(weights, list(gradients), states, self._sgd, self._penalty, _clip_each_client)


def _clip_each_client(gradients: list[torch.Tensor], max_norm: float) -> list[torch.Tensor]:
    """Scale each client's gradients down, so that the norm of all of them together is at most ``max_norm``."""
    norms = torch.stack([gradient.reshape(len(gradient), -1).norm(dim=1) for gradient in gradients]).norm(dim=0)
    factors = (max_norm / (norms + CLIP_FLOOR)).clamp(max=1)
    return [gradient * factors.view(-1, *[1] * (gradient.ndim - 1)) for gradient in gradients]


def _forward(
    layers: Sequence[Layer], tensors: Sequence[torch.Tensor], x: torch.Tensor, generators: Sequence[torch.Generator]
) -> torch.Tensor:
    """Return scores of shape (clients·batch, outputs) for ``x`` of shape (clients, batch, ...).

    Args:
        tensors: The stacked parameters and buffers.
        generators: Each client's generator for dropout.
    """
    num_clients, batch_size = x.shape[:2]
    input_shape = next(layer.shape for layer in layers if layer.name != "count")
    x = _to_stacked(x.reshape(num_clients, batch_size, *input_shape))
    for layer in layers:
        options: dict[str, Any] = {
            key: tensors[value.position] if isinstance(value, TensorRef) else value
            for key, value in layer.options.items()
        }
        if layer.name == "count":
            options["counter"].add_(1)
            continue
        sample_shape = (x.shape[1] // num_clients, *x.shape[2:]) if x.ndim == 4 else x.shape[2:]
        if sample_shape != layer.shape:  # The module reshapes its values here.
            x = _to_stacked(_from_stacked(x, num_clients).reshape(num_clients, batch_size, *layer.shape))
        x = _apply_layer(layer, options, x, generators)
    return _from_stacked(x, num_clients).reshape(num_clients * batch_size, -1)


def _apply_layer(
    layer: Layer, options: dict[str, Any], x: torch.Tensor, generators: Sequence[torch.Generator]
) -> torch.Tensor:
    """Apply one layer to ``x`` in a stacked layout. ``options`` are the layer's, with the stacked tensors filled in."""
    num_clients = len(generators)
    if layer.name == "linear":
        if options["bias"] is None:
            return x @ options["weight"].mT
        return torch.baddbmm(options["bias"][:, None], x, options["weight"].mT)

    if layer.name in ("conv2d", "batch_norm"):  # These see the clients as further channels.
        merged: dict[str, Any] = {
            key: value.flatten(0, 1) if torch.is_tensor(value) else value for key, value in options.items()
        }
        if layer.name == "conv2d":
            merged["groups"] *= num_clients
            return functional.conv2d(x, **merged)
        if x.ndim == 4:
            return functional.batch_norm(x, **merged)
        normalised = functional.batch_norm(x.transpose(0, 1).flatten(1), **merged)
        return normalised.unflatten(1, (num_clients, -1)).transpose(0, 1)

    if "dropout" in layer.name:
        batch_size = x.shape[0] if x.ndim == 4 else x.shape[1]
        masks = torch.empty(num_clients, batch_size, *mask_shape(layer), device=x.device)
        for mask, generator in zip(masks, generators, strict=True):
            draw_mask(layer, mask, generator)
        masks.div_(1 - options["p"])
        return x * _to_stacked(masks).to(x.dtype)

    if layer.name == "log_softmax":
        return x.log_softmax(-1)
    return layer.apply(x)


def _to_stacked(x: torch.Tensor) -> torch.Tensor:
    """Bring values of shape (clients, batch, ...) into their stacked layout."""
    if x.ndim == 5:
        return x.transpose(0, 1).flatten(1, 2).contiguous(memory_format=torch.channels_last)
    return x


def _from_stacked(x: torch.Tensor, num_clients: int) -> torch.Tensor:
    """Bring values from their stacked layout into the shape (clients, batch, ...)."""
    if x.ndim == 4:
        return x.unflatten(1, (num_clients, -1)).transpose(0, 1)
    return x
