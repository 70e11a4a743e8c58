"""Local SGD of several clients at once, for a plain ``nn.Sequential`` of common layers.

Convolutions become grouped convolutions, with a group for each client, on activations of shape
(batch, clients·channels, height, width) in channels-last layout. Dense layers become batched matrix
products on (clients, batch, features).
"""

from collections.abc import Sequence

import numpy as np
import torch
from torch import nn
from torch.nn import functional

from fedwireless.learning.neural.local import Work, descend, sample_losses

_ELEMENTWISE = (nn.ReLU, nn.LeakyReLU, nn.GELU, nn.SiLU, nn.ELU, nn.Tanh, nn.Sigmoid, nn.Identity)
_POOLS = (nn.MaxPool2d, nn.AvgPool2d, nn.AdaptiveAvgPool2d)


def _leaves(module: nn.Module) -> list[nn.Module]:
    if isinstance(module, nn.Sequential) and type(module).forward is nn.Sequential.forward:
        return [leaf for child in module for leaf in _leaves(child)]
    return [module]


def stackable_layers(module: nn.Module, input_dimensions: int) -> list[nn.Module] | None:
    """The module's layers in order, or None if stacking might not compute what the module does."""
    layers, is_image = _leaves(module), input_dimensions == 4
    for layer in layers:
        if type(layer) is nn.Flatten and (layer.start_dim, layer.end_dim) == (1, -1):
            is_image = False
        elif not (
            type(layer) in _ELEMENTWISE
            or (type(layer) in _POOLS and is_image)
            or (type(layer) is nn.Conv2d and is_image and layer.padding_mode == "zeros")
            or (type(layer) is nn.Linear and not is_image)
        ):
            return None
    in_order = [id(tensor) for layer in layers for tensor in layer.parameters()]
    is_unshared = in_order == [id(tensor) for tensor in module.parameters() if tensor.requires_grad]
    has_hooks = any(part._forward_hooks or part._forward_pre_hooks or part._backward_hooks for part in module.modules())
    is_plain = input_dimensions in (2, 4) and is_unshared and not has_hooks and not list(module.buffers())
    return layers if is_plain else None


def _forward(layers: Sequence[nn.Module], parameters: Sequence[torch.Tensor], x: torch.Tensor) -> torch.Tensor:
    """Scores of shape (clients, batch, classes) for ``x`` of shape (clients, batch, ...)."""
    (clients, batch), remaining = x.shape[:2], iter(parameters)
    if x.ndim == 5:
        x = x.transpose(0, 1).flatten(1, 2).contiguous(memory_format=torch.channels_last)
    for layer in layers:
        if isinstance(layer, nn.Conv2d):
            weight, bias = (next(remaining).flatten(0, 1), None if layer.bias is None else next(remaining).flatten())
            x = functional.conv2d(x, weight, bias, layer.stride, layer.padding, layer.dilation, clients * layer.groups)
        elif isinstance(layer, nn.Linear):
            weight = next(remaining)
            x = x @ weight.mT if layer.bias is None else torch.baddbmm(next(remaining)[:, None], x, weight.mT)
        elif isinstance(layer, nn.Flatten):
            x = x.reshape(batch, clients, -1).transpose(0, 1) if x.ndim == 4 else x
        else:
            x = layer(x)
    return x


def train_stack(
    layers: Sequence[nn.Module], work: Work, weights: np.ndarray, batches: Sequence[np.ndarray]
) -> np.ndarray:
    """The models of clients with ``batches`` as in ``train_one``, one a row. Longer work must come first."""
    device, steps = work.x.device, np.array([len(own) for own in batches])
    padded = np.full((steps[0], len(batches), max(own.shape[1] for own in batches)), -1)
    for client, own in enumerate(batches):
        padded[: len(own), client, : own.shape[1]] = own
    rows = torch.from_numpy(padded).to(device)
    shares = (rows >= 0) / (rows >= 0).sum(dim=2, keepdim=True).clamp(min=1)
    rows = torch.where(rows >= 0, rows, rows[..., :1])

    shapes = [tensor.shape for layer in layers for tensor in layer.parameters()]
    pieces = torch.tensor(weights, dtype=torch.float32, device=device).split([shape.numel() for shape in shapes])
    starts = [piece.view(shape) for piece, shape in zip(pieces, shapes, strict=True)]
    stacks = [start.expand(len(batches), *start.shape).clone() for start in starts]
    with torch.enable_grad():
        for step in range(steps[0]):
            active = int(np.count_nonzero(steps > step))
            parameters = [stack[:active].detach().requires_grad_() for stack in stacks]
            batch = rows[step, :active]
            scores = _forward(layers, parameters, work.x[batch]).flatten(0, 1)
            loss = sample_losses(scores, work.y[batch].flatten(), work.squared_loss) @ shares[step, :active].flatten()
            descend(work, parameters, torch.autograd.grad(loss, parameters), starts)
    return torch.cat([stack.flatten(1) for stack in stacks], dim=1).cpu().numpy()
