"""A torch module whose whole state is read and written as one flat vector."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

import numpy as np
import torch
from torch import nn

from fedwireless.core.errors import ConfigError, PluginError

Builder = Callable[[tuple[int, ...], int], nn.Module]


def as_input(scaled: np.ndarray) -> np.ndarray:
    """Samples as modules take them: an image without channels gets one."""
    return scaled[:, None] if scaled.ndim == 3 else scaled


def checked_device(name: str) -> torch.device:
    try:
        return torch.zeros(1, device=name).cpu().to(name).device
    except (RuntimeError, AssertionError, ImportError) as error:
        reason = str(error).splitlines()[0].split(". ")[0]
        raise ConfigError(f"device={name} is not available ({reason}). Use device=cpu.") from None


@contextmanager
def seeded(seed: int, device: torch.device) -> Iterator[None]:
    """Seed torch's global generator, which initialisers and dropout use, and put it back afterwards."""
    on_cpu = device.type == "cpu"
    with torch.random.fork_rng([] if on_cpu else [device], device_type="cuda" if on_cpu else device.type):
        (torch.default_generator.manual_seed if on_cpu else torch.manual_seed)(seed)
        yield


class Network:
    """The vector holds the trainable parameters, and then the buffers (such as BatchNorm's statistics)."""

    def __init__(self, build: Builder, example: torch.Tensor, num_classes: int, seed: int) -> None:
        with seeded(seed, example.device), torch.no_grad():
            self.module = build(tuple(example.shape[1:]), num_classes).to(example.device).eval()
            self._check(example, num_classes)  # It also gives lazy layers their shapes.
        self.parameters = [tensor for tensor in self.module.parameters() if tensor.requires_grad]
        if not self.parameters:
            raise PluginError(f"The model {type(self.module).__name__} has no trainable parameter.")
        self.tensors = [*self.parameters, *self.module.buffers()]
        self.num_trainable = sum(tensor.numel() for tensor in self.parameters)

    def _check(self, example: torch.Tensor, num_classes: int) -> None:
        contract = (
            f"The model {type(self.module).__name__} must map float32 input of shape {tuple(example.shape)} "
            f"to class scores of shape {(len(example), num_classes)}"
        )
        try:
            output = self.module(example)
        except RuntimeError as error:
            raise PluginError(f"{contract}, but it failed: {error}") from error
        if getattr(output, "shape", None) != (len(example), num_classes):
            raise PluginError(f"{contract}, but it gave {getattr(output, 'shape', type(output))}.")

    def read(self) -> np.ndarray:
        return torch.cat([tensor.detach().reshape(-1).float() for tensor in self.tensors]).cpu().numpy()

    @torch.no_grad()
    def write(self, weights: np.ndarray) -> None:
        pieces = torch.tensor(weights).split([tensor.numel() for tensor in self.tensors])
        for tensor, piece in zip(self.tensors, pieces, strict=True):
            tensor.copy_((piece if tensor.is_floating_point() else piece.round()).view(tensor.shape))
