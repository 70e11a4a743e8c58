"""Local SGD of several clients at once, for a chain of common layers.

Convolutions become grouped convolutions, with a group for each client, on activations of shape
(batch, clients·channels, height, width) in channels-last layout. Dense layers become batched matrix
products on (clients, batch, features).
"""

import itertools
from collections.abc import Callable, Iterator, Sequence
from typing import Any, cast

import numpy as np
import torch
from torch.nn import functional

from fedwireless.fast.networks.graph import Layer, Slot, draw_mask, mask_shape
from fedwireless.learning.neural.criteria import LabelLoss
from fedwireless.learning.neural.network import Network
from fedwireless.learning.neural.optimiser import Optimiser
from fedwireless.learning.neural.work import Client, Work


def _stacked(x: torch.Tensor) -> torch.Tensor:
    """From shape (clients, batch, ...)."""
    return x.transpose(0, 1).flatten(1, 2).contiguous(memory_format=torch.channels_last) if x.ndim == 5 else x


def _unstacked(x: torch.Tensor, clients: int) -> torch.Tensor:
    return x.unflatten(1, (clients, -1)).transpose(0, 1) if x.ndim == 4 else x


def _forward(
    layers: Sequence[Layer], tensors: Sequence[torch.Tensor], x: torch.Tensor, generators: Sequence[torch.Generator]
) -> torch.Tensor:
    """Scores of shape (clients·batch, outputs) for ``x`` of shape (clients, batch, ...)."""
    clients, batch = x.shape[:2]
    x = _stacked(x.reshape(clients, batch, *next(layer.shape for layer in layers if layer.shape)))
    for layer in layers:
        options: dict[str, Any] = {
            key: tensors[value.number] if isinstance(value, Slot) else value for key, value in layer.options.items()
        }
        if layer.name == "count":
            options["counter"].add_(1)
            continue
        if layer.shape != ((x.shape[1] // clients, *x.shape[2:]) if x.ndim == 4 else x.shape[2:]):
            x = _stacked(_unstacked(x, clients).reshape(clients, batch, *layer.shape))
        x = _apply(layer, options, x, generators)
    return _unstacked(x, clients).reshape(clients * batch, -1)


def _apply(
    layer: Layer, options: dict[str, Any], x: torch.Tensor, generators: Sequence[torch.Generator]
) -> torch.Tensor:
    clients = len(generators)
    if layer.name == "linear":
        weight, bias = options["weight"], options["bias"]
        return x @ weight.mT if bias is None else torch.baddbmm(bias[:, None], x, weight.mT)
    if layer.name in ("conv2d", "batch_norm"):
        joined: dict[str, Any] = {
            key: value.flatten(0, 1) if torch.is_tensor(value) else value for key, value in options.items()
        }
        if layer.name == "conv2d":
            return functional.conv2d(x, **joined | {"groups": clients * options["groups"]})
        if x.ndim == 4:
            return functional.batch_norm(x, **joined)
        return functional.batch_norm(x.transpose(0, 1).flatten(1), **joined).unflatten(1, (clients, -1)).transpose(0, 1)
    if "dropout" in layer.name:
        masks = torch.empty(clients, x.shape[0 if x.ndim == 4 else 1], *mask_shape(layer), device=x.device)
        for mask, generator in zip(masks, generators, strict=True):
            draw_mask(layer, mask, generator)
        return x * _stacked(masks.div_(1 - options["p"])).to(x.dtype)
    return x.log_softmax(-1) if layer.name == "log_softmax" else layer.apply(x)


def _runs(clients: Sequence[Client], step: int) -> Iterator[tuple[slice, int]]:
    """Neighbours whose batches in ``step`` have one size, with that size."""
    sizes, first = [len(client.batches[step]) if step < len(client.batches) else 0 for client in clients], 0
    for size, run in itertools.groupby(sizes):
        end = first + len(list(run))
        if size:
            yield slice(first, end), size
        first = end


def train_stack(network: Network, chain: Callable[[int], Any], work: Work, clients: Sequence[Client]) -> None:
    """``chain`` gives the layers for a batch size, and ``network`` only the shapes. Longer work must come first."""
    device, shapes, trainable = work.x.device, [tensor.shape for tensor in network.tensors], len(network.parameters)
    pieces = torch.tensor(work.weights, dtype=torch.float32, device=device).split([shape.numel() for shape in shapes])
    stacks = [
        piece.view(shape).expand(len(clients), *shape).clone() for piece, shape in zip(pieces, shapes, strict=True)
    ]
    corrections = None if clients[0].correction is None else torch.tensor(np.array([c.correction for c in clients]))
    optimiser = Optimiser(stacks[:trainable], work.sgd, work.penalty, corrections)
    generators = [torch.Generator(device).manual_seed(client.seed) for client in clients]
    with torch.enable_grad():
        for step in range(len(clients[0].batches)):
            for run, size in _runs(clients, step):
                tensors = [stack[run].detach().requires_grad_(i < trainable) for i, stack in enumerate(stacks)]
                rows = np.concatenate([client.batches[step] for client in clients[run]])
                x = work.joined([(client.batches[step], client.seed, step) for client in clients[run]])
                with work.precision():
                    scores = _forward(chain(size), tensors, x.unflatten(0, (-1, size)), generators[run])
                loss = cast(LabelLoss, work.criterion).each(scores, work.y[rows]).sum() / size
                optimiser.step(torch.autograd.grad(loss, tensors[:trainable], materialize_grads=True), step, run)
    models = torch.cat([stack.reshape(len(clients), -1) for stack in stacks], dim=1).cpu().numpy()
    for client, model in zip(clients, models, strict=True):
        client.model[:] = model
