"""Builds a module, and finds out how it takes its samples."""

import copy
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
import torch
from torch import nn

from fedwireless.core.errors import ConfigError, FedWirelessError, PluginError
from fedwireless.data import Scaler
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
    """

    build: Builder
    raw: np.ndarray
    scaler: Scaler
    outputs: int
    seed: int
    device: torch.device

    def example(self, encoding: Encoding, count: int = 2) -> torch.Tensor:
        raw = self.raw[np.arange(count) % len(self.raw)]
        return torch.from_numpy(encoding.encode(raw, self.scaler)).to(self.device)

    def network(self, encoding: Encoding) -> Network:
        """A new one, which has been tried on an example."""
        with one_torch_thread(), seeded(self.seed, self.device):
            network, is_copy = self._untried(encoding)
            with torch.set_grad_enabled(is_copy):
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
        widths = (2, 1) if self.outputs == 2 else (self.outputs,)  # One logit serves two classes.
        network = Network(module.to(self.device), widths)
        network.set_mode(training=False)
        return network, is_shared

    def encoding(self) -> Encoding:
        """The first way of handing over the samples that the module takes."""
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
            x = self.example(unscaled)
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


def _copy_of(module: nn.Module) -> nn.Module:
    try:
        return copy.deepcopy(module)
    except (RuntimeError, TypeError) as error:
        raise PluginError(
            f"The model {type(module).__name__} cannot be copied ({str(error).split('. ')[0]}). Pass its class, or a "
            "function that builds a new one, as model=."
        ) from error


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
