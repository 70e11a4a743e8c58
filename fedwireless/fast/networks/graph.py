"""Reads a module as a graph of common layers, however it is written."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import torch

from fedwireless.learning.neural.network import Network
from fedwireless.learning.neural.recording import Call, Recording

INPUT = -1
ACTIVATIONS = {"relu", "relu6", "leaky_relu", "gelu", "silu", "elu", "selu", "tanh", "sigmoid", "hardtanh", "hardswish"}
POOLS = {"max_pool2d", "avg_pool2d", "adaptive_avg_pool2d"}
_RESHAPES = {"view", "reshape", "flatten", "squeeze", "unsqueeze", "contiguous"}

# The arguments of the functions whose options matter, with their defaults.
_SIGNATURES: dict[str, dict[str, Any]] = {
    "conv2d": {"weight": None, "bias": None, "stride": 1, "padding": 0, "dilation": 1, "groups": 1},
    "linear": {"weight": None, "bias": None},
    "batch_norm": {
        **{"running_mean": None, "running_var": None, "weight": None, "bias": None},
        **{"training": False, "momentum": 0.1, "eps": 1e-5},
    },
    "dropout": {"p": 0.5, "training": True, "inplace": False},
    "dropout2d": {"p": 0.5, "training": True, "inplace": False},
    "log_softmax": {"dim": None, "_stacklevel": 3, "dtype": None},
    "max_pool2d": {"kernel_size": None, "stride": None, "padding": 0, "dilation": 1, "ceil_mode": False}
    | {"return_indices": False},
    "avg_pool2d": {"kernel_size": None, "stride": None, "padding": 0, "ceil_mode": False}
    | {"count_include_pad": True, "divisor_override": None},
    "adaptive_avg_pool2d": {"output_size": None},
    "mean": {"dim": None, "keepdim": False},
}


class Slot(NamedTuple):
    """Stands for one of the network's ``tensors``."""

    number: int


class Layer(NamedTuple):
    """One function of a value, or the sum of two. ``count`` instead adds 1 to BatchNorm's counter.

    Attributes:
        shape: Of one sample, as the layer takes it.
        options: Its further arguments by name, for the functions whose options matter.
        apply: The call itself, on another input.
        sources: The numbers of the layers that gave its inputs, or ``INPUT``.
    """

    name: str
    shape: tuple[int, ...]
    options: dict[str, Any]
    apply: Callable[[torch.Tensor], torch.Tensor]
    sources: tuple[int, ...] = ()


def read_graph(network: Network, x: torch.Tensor, training: bool) -> list[Layer] | None:
    """The layers that the batch ``x`` passes, or None unless they are all that the module does with it.

    The last gives the output. It changes the module's statistics.
    """
    network.set_mode(training, len(x))
    slots, count = {id(tensor): Slot(number) for number, tensor in enumerate(network.tensors)}, len(x)
    with torch.enable_grad(), Recording() as recording:
        output = network.module(x)
    makers, layers = {id(x): INPUT}, list[Layer]()  # The recording holds the tensors, so no id is used again.
    for call in recording.calls:
        first = call.arguments[0] if call.arguments else None
        if call.name == "add" and call.result is first and id(first) in slots and _is_one(call.arguments[1:]):
            layers.append(Layer("count", (), {"counter": slots[id(first)]}, torch.clone))
            continue
        if id(first) not in makers or not (call.has_gradient and getattr(call.result, "dtype", None) == torch.float32):
            return None
        assert isinstance(first, torch.Tensor)
        maker = makers[id(first)]
        if call.name not in _RESHAPES:
            layer = _sum(call, makers) or _layer(call, slots) if first.ndim in (2, 4) and len(first) == count else None
            if layer is None:
                return None
            if "dropout" not in layer.name or (layer.options["training"] and layer.options["p"]):
                layers.append(layer._replace(sources=(maker, *layer.sources)))
                if call.result is first:  # Other views of it have changed too, and nothing may use them.
                    makers = {own: number for own, number in makers.items() if number != maker}
                maker = len(layers) - 1
        makers[id(call.result)] = maker
    has_hooks = any(tensor._backward_hooks or tensor._post_accumulate_grad_hooks for tensor in network.parameters)
    return layers if layers and makers.get(id(output)) == len(layers) - 1 and not has_hooks else None


def is_chain(layers: list[Layer]) -> bool:
    """Whether each layer takes just what the one before gave."""
    numbers = [number for number, layer in enumerate(layers) if layer.name != "count"]
    follows = all(layers[own].sources == (before,) for before, own in zip([INPUT, *numbers], numbers, strict=False))
    return follows and all(layer.name != "mean" for layer in layers)


def _sum(call: Call, makers: dict[int, int]) -> Layer | None:
    if call.name not in ("add", "iadd") or call.keywords or len(call.arguments) != 2:
        return None
    first, second = call.arguments
    fits = id(second) in makers and first.shape == second.shape
    return Layer("add", tuple(first.shape[1:]), {}, torch.clone, (makers[id(second)],)) if fits else None


def _is_one(arguments: tuple[Any, ...]) -> bool:
    return len(arguments) == 1 and isinstance(arguments[0], int) and arguments[0] == 1


def _layer(call: Call, slots: dict[int, Slot]) -> Layer | None:
    name, function, (x, *arguments), keywords = call[:4]
    signature = _SIGNATURES.get(name, {})
    options = signature | dict(zip(signature, arguments, strict=False)) | keywords if signature else {}
    if any(id(tensor) not in slots for tensor in call.tensors[1:]) or options.keys() != signature.keys():
        return None
    options = {key: slots[id(value)] if isinstance(value, torch.Tensor) else value for key, value in options.items()}
    fits = (
        name in ACTIVATIONS
        or (name in {"conv2d", *POOLS} and x.ndim == 4)
        or (
            name == "mean"
            and x.ndim == 4
            and np.size(options["dim"]) == 2
            and {own % 4 for own in options["dim"]} == {2, 3}
        )
        or (name == "linear" and x.ndim == 2 and call.tensors[1].ndim == 2)
        or (name == "batch_norm" and function is torch.nn.functional.batch_norm)
        or (name in ("dropout", "dropout2d")[: x.ndim // 2] and options["p"] < 1)
        or (name == "log_softmax" and x.ndim == 2 and options["dim"] in (None, 1, -1))
    )
    if not fits:
        return None
    rest = () if name in ("conv2d", "linear", "batch_norm") else tuple(arguments)
    return Layer(name, tuple(x.shape[1:]), options, lambda other: function(other, *rest, **keywords))


def mask_shape(layer: Layer) -> tuple[int, ...]:
    """Of one sample's dropout mask."""
    return (layer.shape[0], 1, 1) if layer.name == "dropout2d" else layer.shape


def draw_mask(layer: Layer, out: torch.Tensor, generator: torch.Generator) -> None:
    """Fill ``out`` with 0 and 1, by the draws that torch's dropout makes."""
    out.bernoulli_(1 - layer.options["p"], generator=generator)
