"""Builds a module, and finds out how it takes its samples."""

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
from fedwireless.learning.neural.calling import Batch
from fedwireless.learning.neural.inputs import Encoding
from fedwireless.learning.neural.network import Network
from fedwireless.learning.neural.randomness import seeded
from fedwireless.learning.neural.recording import Recording
from fedwireless.learning.neural.workers import one_torch_thread

Builder = Callable[[tuple[int, ...], int], nn.Module]

_MOST_CHANNELS = 4


def checked_device(name: str) -> torch.device:
    try:
        return torch.zeros(1, device=name).cpu().to(name).device
    except (RuntimeError, AssertionError, ImportError) as error:
        reason = str(error).splitlines()[0].split(". ")[0]
        raise ConfigError(f"device={name} is not available ({reason}). Use device=cpu.") from None


@dataclass
class Blueprint:
    """Makes equal networks that share nothing with each other, or with a module that the user holds.

    Attributes:
        raw: The samples, as stored.
        outputs: The number of classes, or 1 for regression.
        has_one_label: Whether the module must give that many scores for a sample.
        is_instance: Whether ``build`` has turned out to give a module that exists already.
    """

    build: Builder
    raw: np.ndarray
    scaler: Scaler
    outputs: int
    seed: int
    device: torch.device
    has_one_label: bool = True
    is_instance: bool = False

    def example(self, encoding: Encoding, count: int = 2) -> Batch:
        raw = self.raw[np.arange(count) % len(self.raw)]
        return encoding.tensors(encoding.encode(raw, self.scaler), self.device)

    def network(self, encoding: Encoding) -> Network:
        """A new one, which has been tried on an example, and is as it was before."""
        with one_torch_thread(), seeded(self.seed, self.device):
            network, is_copy = self._untried(encoding)
            with torch.set_grad_enabled(is_copy), _leaving_no_trace(network):
                scores = network.scores(self.example(encoding))  # It also gives lazy layers their shapes.
        if not network.parameters:
            raise PluginError(f"The model {network.name} has no trainable parameter.")
        if is_copy and not set(map(id, _leaves(scores))) <= set(map(id, network.parameters)):
            raise PluginError(
                f"A copy of the model {network.name} still uses the original's weights, as happens when a lambda or a "
                "hook refers to self. Pass its class as model=, so that each trial builds its own."
            )
        return network

    def _untried(self, encoding: Encoding) -> tuple[Network, bool]:
        shape = encoding.shaped(self.raw[:1]).shape[1:]
        with seeded(self.seed, self.device):
            other = self.build(shape, self.outputs)
        module = self.build(shape, self.outputs)
        is_shared = not set(map(id, _own_tensors(module))).isdisjoint(map(id, _own_tensors(other)))
        module = _copy_of(module) if is_shared else module
        self.is_instance = is_shared
        widths = (2, 1) if self.outputs == 2 else (self.outputs,)  # One logit serves two classes.
        network = Network(module.to(self.device), widths if self.has_one_label else ())
        network.set_mode(training=False)
        return network, is_shared

    def encoding(self) -> Encoding:
        """The first way of handing over the samples that the module takes."""
        if has_fields(self.raw):
            with one_torch_thread(), seeded(self.seed, self.device):
                return Encoding("kept", dtype="float64" if self._untried(Encoding())[0].is_double else "float32")
        shape, errors = self.raw.shape[1:], []
        is_channels_last = len(shape) == 3 and shape[-1] <= _MOST_CHANNELS < shape[0]
        is_grey = len(shape) == 2 or (len(shape) == 3 and 1 in (shape[0], shape[-1]))
        fits = {"moved": is_channels_last, "added": True, "kept": len(shape) == 2, "repeated": is_grey}
        for channels in filter(fits.__getitem__, fits):
            try:
                encoding, recording = self._tried(Encoding(channels))
            except FedWirelessError as error:
                errors.append(error)
                continue
            if channels in ("added", "kept") or recording.has("conv2d"):  # Only convolutions have channels.
                return encoding
        raise errors[0]

    def _tried(self, encoding: Encoding) -> tuple[Encoding, Recording]:
        with one_torch_thread(), seeded(self.seed, self.device), torch.no_grad():
            network = self._untried(encoding)[0]
            encoding = encoding._replace(dtype="float64" if network.is_double else "float32")
            unscaled = encoding._replace(scaled=False)
            x = cast(torch.Tensor, self.example(unscaled))
            with suppress(PluginError), Recording() as recording:
                network.scores(x)
            if recording.looks_up(x):
                encoding = unscaled
                if np.array_equal(self.raw, np.round(self.raw)):
                    encoding = unscaled._replace(dtype="int64")
                    with suppress(PluginError):
                        network.scores(self.example(encoding))
                        return encoding, recording
                    if recording.calls[-1].result is not None:  # It takes floats, and makes integers itself.
                        encoding = unscaled
            network.scores(self.example(encoding))
        return encoding, recording


@contextmanager
def _leaving_no_trace(network: Network) -> Iterator[None]:
    """Put back the parameters and buffers that have kept their shapes. An observer, for one, learns in any mode."""
    before = {name: tensor.detach().clone() for name, tensor in _named_tensors(network).items() if not is_lazy(tensor)}
    yield
    with torch.no_grad():
        for name, tensor in _named_tensors(network).items():
            if name in before and tensor.shape == before[name].shape:
                tensor.data.copy_(before[name])


def _named_tensors(network: Network) -> dict[str, torch.Tensor]:
    return dict(zip(network.names, network.tensors, strict=True))


def _copy_of(module: nn.Module) -> nn.Module:
    """A deep copy would lose the hooks on tensors, and fail on what weight_norm and pruning compute."""
    copies: dict[int, Any] = {}
    for part in module.modules():
        if isinstance(part, torch.jit.ScriptModule):
            copies[id(part)] = torch.jit.load(io.BytesIO(part.save_to_buffer()))
        elif part._forward_pre_hooks:
            computed = (value for value in vars(part).values() if isinstance(value, torch.Tensor) and not value.is_leaf)
            copies |= {id(tensor): tensor.detach().clone() for tensor in computed}
    try:
        twin = copy.deepcopy(module, copies)
    except (RuntimeError, TypeError) as error:
        raise PluginError(
            f"The model {type(module).__name__} cannot be copied ({str(error).split('. ')[0]}). Pass its class, or a "
            "function that builds a new one, as model=."
        ) from error
    for original, own in zip(module.parameters(), twin.parameters(), strict=True):
        for hook in (original._backward_hooks or {}).values():
            own.register_hook(hook)
        for hook in (original._post_accumulate_grad_hooks or {}).values():
            own.register_post_accumulate_grad_hook(hook)
    return twin


def _own_tensors(module: nn.Module) -> list[torch.Tensor]:
    return [*module.parameters(), *module.buffers()]


def _leaves(result: torch.Tensor) -> Iterator[torch.Tensor]:
    """The trainable tensors that ``result`` depends on."""
    waiting, seen = [result.grad_fn], set()
    while waiting:
        node = waiting.pop()
        if node is not None and node not in seen:
            seen.add(node)
            waiting += [earlier for earlier, _ in node.next_functions]
            if hasattr(node, "variable"):
                yield node.variable
