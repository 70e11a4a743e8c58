"""Reads a module as a graph of common layers, from the torch calls of one forward pass."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import torch

from fedwireless.learning.neural.flat_network import FlatNetwork
from fedwireless.learning.neural.recording import Call, CallRecorder

INPUT = -1
"""Stands for the module's input, where the index of a layer is expected."""

ACTIVATIONS = {"relu", "relu6", "leaky_relu", "gelu", "silu", "elu", "selu", "tanh", "sigmoid", "hardtanh", "hardswish"}
POOLS = {"max_pool2d", "avg_pool2d", "adaptive_avg_pool2d"}
_RESHAPES = {"view", "reshape", "flatten", "squeeze", "unsqueeze", "contiguous"}

# For each function whose options matter: its arguments after the input, in order, with their defaults.
_SIGNATURES: dict[str, dict[str, Any]] = {
    "conv2d": {"weight": None, "bias": None, "stride": 1, "padding": 0, "dilation": 1, "groups": 1},
    "linear": {"weight": None, "bias": None},
    "batch_norm": {
        "running_mean": None,
        "running_var": None,
        "weight": None,
        "bias": None,
        "training": False,
        "momentum": 0.1,
        "eps": 1e-5,
    },
    "dropout": {"p": 0.5, "training": True, "inplace": False},
    "dropout2d": {"p": 0.5, "training": True, "inplace": False},
    "log_softmax": {"dim": None, "_stacklevel": 3, "dtype": None},
    "max_pool2d": {
        "kernel_size": None,
        "stride": None,
        "padding": 0,
        "dilation": 1,
        "ceil_mode": False,
        "return_indices": False,
    },
    "avg_pool2d": {
        "kernel_size": None,
        "stride": None,
        "padding": 0,
        "ceil_mode": False,
        "count_include_pad": True,
        "divisor_override": None,
    },
    "adaptive_avg_pool2d": {"output_size": None},
    "mean": {"dim": None, "keepdim": False},
}


class TensorRef(NamedTuple):
    """Stands for a parameter or a buffer, by its ``position`` in ``FlatNetwork.tensors``."""

    position: int


class Layer(NamedTuple):
    """One node of the graph.

    Attributes:
        name: The torch function. ``add`` sums two values. ``count`` takes none, and adds 1 to BatchNorm's counter.
        shape: The shape of one sample, as the layer takes it.
        options: Its further arguments by name, if it is a function whose options matter.
        apply: Repeats the call on another input. It is only for layers without weights.
        sources: The indices of the layers that gave its inputs, or ``INPUT``.
    """

    name: str
    shape: tuple[int, ...]
    options: dict[str, Any]
    apply: Callable[[torch.Tensor], torch.Tensor]
    sources: tuple[int, ...] = ()


def read_graph(network: FlatNetwork, x: torch.Tensor, training: bool) -> list[Layer] | None:
    """Return the layers that the batch ``x`` passes, or None if the module does anything else with it.

    The last layer gives the output. The forward pass changes the module's running statistics.
    """
    batch_size = len(x)
    network.set_mode(training, batch_size)
    references = {id(tensor): TensorRef(position) for position, tensor in enumerate(network.tensors)}
    with torch.enable_grad(), CallRecorder() as recorder:
        output = network.module(x)

    layers: list[Layer] = []
    # This maps the id of each value to the layer that made it. The recorder holds the values, so no id is used again.
    source_of = {id(x): INPUT}
    for call in recorder.calls:
        if _increments_counter(call, references):
            layers.append(Layer("count", (), {"counter": references[id(call.arguments[0])]}, torch.clone))
            continue
        if not call.arguments or id(call.arguments[0]) not in source_of:
            return None
        if not call.has_gradient or getattr(call.result, "dtype", None) != torch.float32:
            return None
        value = call.arguments[0]
        source = source_of[id(value)]
        if call.name not in _RESHAPES:  # A reshape needs no layer, since each layer has the shape of its input.
            if value.ndim not in (2, 4) or len(value) != batch_size:
                return None
            layer = _read_sum(call, source_of) or _read_layer(call, references)
            if layer is None:
                return None
            if not _is_inactive_dropout(layer):
                layers.append(layer._replace(sources=(source, *layer.sources)))
                if call.result is value:  # It worked in place, which changed other views too. Nothing may use those.
                    source_of = {value_id: index for value_id, index in source_of.items() if index != source}
                source = len(layers) - 1
        source_of[id(call.result)] = source

    has_hooks = any(tensor._backward_hooks or tensor._post_accumulate_grad_hooks for tensor in network.parameters)
    if has_hooks or not layers or source_of.get(id(output)) != len(layers) - 1:
        return None
    return layers


def is_chain(layers: list[Layer]) -> bool:
    """Whether the layers can be stacked: each takes just the output of the one before, and none is a ``mean``."""
    previous = INPUT
    for index, layer in enumerate(layers):
        if layer.name == "count":
            continue
        if layer.sources != (previous,) or layer.name == "mean":
            return False
        previous = index
    return True


def mask_shape(dropout: Layer) -> tuple[int, ...]:
    """Return the shape of one sample's dropout mask."""
    return (dropout.shape[0], 1, 1) if dropout.name == "dropout2d" else dropout.shape


def draw_mask(dropout: Layer, out: torch.Tensor, generator: torch.Generator) -> None:
    """Fill ``out`` with 0 and 1, by the same draws that torch's dropout makes."""
    out.bernoulli_(1 - dropout.options["p"], generator=generator)


def _increments_counter(call: Call, references: dict[int, TensorRef]) -> bool:
    """Whether the call adds 1 to a tensor of the module in place, as BatchNorm does to count its batches."""
    if call.name != "add" or len(call.arguments) != 2:
        return False
    tensor, increment = call.arguments
    return call.result is tensor and id(tensor) in references and isinstance(increment, int) and increment == 1


def _is_inactive_dropout(layer: Layer) -> bool:
    return "dropout" in layer.name and not (layer.options["training"] and layer.options["p"])


def _read_sum(call: Call, source_of: dict[int, int]) -> Layer | None:
    """Read a call as the sum of two values of one shape, or return None. ``sources`` has only the second value."""
    if call.name not in ("add", "iadd") or call.keywords or len(call.arguments) != 2:
        return None
    first, second = call.arguments
    if id(second) not in source_of or first.shape != second.shape:
        return None
    return Layer("add", tuple(first.shape[1:]), {}, torch.clone, (source_of[id(second)],))


def _read_layer(call: Call, references: dict[int, TensorRef]) -> Layer | None:
    """Read a call as a common layer with one input, or return None. ``sources`` is left empty."""
    x, *arguments = call.arguments
    if any(id(tensor) not in references for tensor in call.tensors[1:]):  # Its weights are computed, and not stored.
        return None
    options: dict[str, Any] = {}
    if call.name in _SIGNATURES:
        defaults = _SIGNATURES[call.name]
        given = defaults | dict(zip(defaults, arguments, strict=False)) | call.keywords
        if given.keys() != defaults.keys():
            return None
        for key, value in given.items():
            options[key] = references[id(value)] if isinstance(value, torch.Tensor) else value
    if not _is_common(call, options):
        return None
    function = call.function
    keywords = call.keywords
    further_arguments = () if call.name in ("conv2d", "linear", "batch_norm") else tuple(arguments)
    return Layer(call.name, tuple(x.shape[1:]), options, lambda other: function(other, *further_arguments, **keywords))


def _is_common(call: Call, options: dict[str, Any]) -> bool:
    """Whether the fast paths know this function, with these options, on an input of 2 or 4 axes."""
    name = call.name
    takes_images = call.arguments[0].ndim == 4
    if name == "conv2d" or name in POOLS:
        return takes_images
    if name == "mean":  # It must be over the height and the width.
        return takes_images and np.size(options["dim"]) == 2 and {axis % 4 for axis in options["dim"]} == {2, 3}
    if name == "linear":
        return not takes_images and call.tensors[1].ndim == 2
    if name == "batch_norm":  # torch.batch_norm has the same name, and another order of arguments.
        return call.function is torch.nn.functional.batch_norm
    if name == "dropout":
        return options["p"] < 1
    if name == "dropout2d":
        return takes_images and options["p"] < 1
    if name == "log_softmax":
        return not takes_images and options["dim"] in (None, 1, -1)
    return name in ACTIVATIONS
