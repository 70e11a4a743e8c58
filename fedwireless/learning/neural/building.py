"""Builds a module, and finds out in which form it takes its samples."""

import copy
import io
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import Any, cast

import numpy as np
import torch
from torch import nn
from torch.nn.parameter import is_lazy

from fedwireless.core.errors import ConfigError, FedWirelessError, PluginError
from fedwireless.data import Scaler
from fedwireless.data.fields import has_fields
from fedwireless.learning.neural.flat_network import FlatNetwork
from fedwireless.learning.neural.inputs import Batch, Encoding
from fedwireless.learning.neural.recording import CallRecorder
from fedwireless.learning.neural.repeatable import one_torch_thread, seeded

Builder = Callable[[tuple[int, ...], int], nn.Module]
"""A function that makes a module from the shape of one input and the number of outputs."""

_MAX_CHANNELS = 4


def checked_device(name: str) -> torch.device:
    """Return the torch device called ``name``, or raise a ``ConfigError`` if it cannot hold a tensor."""
    try:
        return torch.zeros(1, device=name).cpu().to(name).device
    except (RuntimeError, AssertionError, ImportError) as error:
        reason = str(error).splitlines()[0].split(". ")[0]
        raise ConfigError(f"device={name} is not available ({reason}). Use device=cpu.") from None


@dataclass
class Blueprint:
    """Makes networks with the same first weights, which share no tensor with each other or with the user's module.

    Attributes:
        raw: The training samples, as the data set stores them.
        num_outputs: The number of classes, or 1 for regression.
        seed: The seed of the first weights.
        has_one_label: Whether the module must give exactly ``num_outputs`` scores for a sample.
        is_instance: Whether ``build`` has turned out to return a module that exists already, and not a new one.
    """

    build: Builder
    raw: np.ndarray
    scaler: Scaler
    num_outputs: int
    seed: int
    device: torch.device
    has_one_label: bool = True
    is_instance: bool = False

    def example(self, encoding: Encoding, num_samples: int = 2) -> Batch:
        """Return a batch of the first samples, which are repeated if there are too few."""
        raw = self.raw[np.arange(num_samples) % len(self.raw)]
        return encoding.to_batch(encoding.encode(raw, self.scaler), self.device)

    def network(self, encoding: Encoding) -> FlatNetwork:
        """Build a new network, and check that it takes an example. That also gives lazy layers their shapes."""
        with one_torch_thread(), seeded(self.seed, self.device):
            network, is_copy = self.unchecked_network(encoding)
            check_first_call(network, self.example(encoding), is_copy)
        if not network.parameters:
            raise PluginError(f"The model {network.name} has no trainable parameter.")
        return network

    def find_encoding(self) -> Encoding:
        """Try the forms in which the samples could reach the module, and return the first that it takes."""
        if has_fields(self.raw):
            with one_torch_thread(), seeded(self.seed, self.device):
                network, _ = self.unchecked_network(Encoding())
            return Encoding("kept", dtype=_float_type(network))
        errors = []
        for channels in _channel_layouts(self.raw.shape[1:]):
            try:
                encoding, recorder = self._try_layout(channels)
            except FedWirelessError as error:
                errors.append(error)
                continue
            # Only a module with convolutions has channels that it makes sense to move or to repeat.
            if channels in ("added", "kept") or recorder.has_called("conv2d"):
                return encoding
        raise errors[0]

    def unchecked_network(self, encoding: Encoding) -> tuple[FlatNetwork, bool]:
        """Build a network without calling it, and tell whether its module is a copy of one that exists already."""
        input_shape = encoding.arrange_channels(self.raw[:1]).shape[1:]
        # If two builds share a tensor, the builder returns a module that the user holds, which must not change.
        with seeded(self.seed, self.device):
            other = self.build(input_shape, self.num_outputs)
        module = self.build(input_shape, self.num_outputs)
        is_shared = not _tensor_ids(module).isdisjoint(_tensor_ids(other))
        if is_shared:
            module = _copy_module(module)
        self.is_instance = is_shared
        network = FlatNetwork(module.to(self.device), self._allowed_widths())
        network.set_mode(training=False)
        return network, is_shared

    def _allowed_widths(self) -> tuple[int, ...]:
        if not self.has_one_label:
            return ()
        if self.num_outputs == 2:
            return 2, 1  # One logit is enough for two classes.
        return (self.num_outputs,)

    def _try_layout(self, channels: str) -> tuple[Encoding, CallRecorder]:
        """Return the encoding for one layout of the channels, and the calls of a forward pass.

        It raises a ``PluginError`` if the module does not take that layout.
        """
        with one_torch_thread(), seeded(self.seed, self.device), torch.no_grad():
            network, _ = self.unchecked_network(Encoding(channels))
            encoding = Encoding(channels, dtype=_float_type(network))
            unscaled = encoding._replace(scaled=False)
            x = cast(torch.Tensor, self.example(unscaled))
            with suppress(PluginError), CallRecorder() as recorder:
                network.scores(x)
            if recorder.uses_as_indices(x):
                encoding = unscaled
                if np.array_equal(self.raw, np.round(self.raw)):
                    as_integers = unscaled._replace(dtype="int64")
                    with suppress(PluginError):
                        network.scores(self.example(as_integers))
                        return as_integers, recorder
                    # A module may take floats and make integers itself. If floats failed too, report the integers.
                    if recorder.calls[-1].result is None:
                        encoding = as_integers
            network.scores(self.example(encoding))
        return encoding, recorder


def check_first_call(network: FlatNetwork, x: Batch, is_copy: bool) -> None:
    """Call a new network on the batch ``x``, and raise a ``PluginError`` if it does not work. Its weights stay.

    ``is_copy`` says whether its module is a copy of one that the user holds.
    """
    with torch.set_grad_enabled(is_copy), _restoring_weights(network):
        scores = network.scores(x)
    if is_copy and not set(map(id, _trainable_sources(scores))) <= set(map(id, network.parameters)):
        raise PluginError(
            f"A copy of the model {network.name} still uses the original's weights, as happens when a lambda or a "
            "hook refers to self. Pass its class as model=, so that each trial builds its own."
        )


def _channel_layouts(shape: tuple[int, ...]) -> list[str]:
    """List the values of ``Encoding.channels`` that could suit samples of ``shape``, in the order of trying."""
    layouts = []
    if len(shape) == 3 and shape[-1] <= _MAX_CHANNELS < shape[0]:
        layouts.append("moved")
    layouts.append("added")
    if len(shape) == 2:
        layouts.append("kept")
    is_grey = len(shape) == 2 or (len(shape) == 3 and 1 in (shape[0], shape[-1]))
    if is_grey:
        layouts.append("repeated")
    return layouts


def _float_type(network: FlatNetwork) -> str:
    return "float64" if network.is_double else "float32"


@contextmanager
def _restoring_weights(network: FlatNetwork) -> Iterator[None]:
    """Afterwards, restore the parameters and buffers that have kept their shapes.

    Some modules, such as the observers of quantisation, change them even in evaluation.
    """
    before = {name: tensor.detach().clone() for name, tensor in _named_tensors(network).items() if not is_lazy(tensor)}
    yield
    with torch.no_grad():
        for name, tensor in _named_tensors(network).items():
            if name in before and tensor.shape == before[name].shape:
                tensor.data.copy_(before[name])


def _named_tensors(network: FlatNetwork) -> dict[str, torch.Tensor]:
    return dict(zip(network.names, network.tensors, strict=True))


def _tensor_ids(module: nn.Module) -> set[int]:
    return {id(tensor) for tensor in [*module.parameters(), *module.buffers()]}


def _copy_module(module: nn.Module) -> nn.Module:
    """Copy a module, with the hooks on its parameters, which ``copy.deepcopy`` alone would lose."""
    # deepcopy is handed ready copies of scripted parts, and of the tensors that weight_norm and pruning compute.
    ready_copies: dict[int, Any] = {}
    for part in module.modules():
        if isinstance(part, torch.jit.ScriptModule):
            ready_copies[id(part)] = torch.jit.load(io.BytesIO(part.save_to_buffer()))
        elif part._forward_pre_hooks:
            for value in vars(part).values():
                if isinstance(value, torch.Tensor) and not value.is_leaf:
                    ready_copies[id(value)] = value.detach().clone()
    try:
        duplicate = copy.deepcopy(module, ready_copies)
    except (RuntimeError, TypeError) as error:
        raise PluginError(
            f"The model {type(module).__name__} cannot be copied ({str(error).split('. ')[0]}). Pass its class, or a "
            "function that builds a new one, as model=."
        ) from error
    for original, copied in zip(module.parameters(), duplicate.parameters(), strict=True):
        for hook in (original._backward_hooks or {}).values():
            copied.register_hook(hook)
        for hook in (original._post_accumulate_grad_hooks or {}).values():
            copied.register_post_accumulate_grad_hook(hook)
    return duplicate


def _trainable_sources(result: torch.Tensor) -> Iterator[torch.Tensor]:
    """Yield the trainable tensors that ``result`` depends on, by walking back through autograd's graph."""
    waiting = [result.grad_fn]
    seen = set()
    while waiting:
        node = waiting.pop()
        if node is not None and node not in seen:
            seen.add(node)
            waiting += [earlier for earlier, _ in node.next_functions]
            if hasattr(node, "variable"):
                yield node.variable
