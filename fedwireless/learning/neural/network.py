"""A torch module whose whole state is read and written as one flat vector."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import torch
from torch import nn
from torch.nn.modules.batchnorm import _BatchNorm

from fedwireless.core.errors import PluginError


class Network:
    """The vector holds the trainable parameters, and then the buffers (such as BatchNorm's statistics).

    Args:
        widths: How many outputs the module may give for a sample.
    """

    def __init__(self, module: nn.Module, widths: tuple[int, ...]) -> None:
        self.module, self.widths, self.name = module, widths, type(module).__name__
        # A part that the user put in eval() stays there. If they did that to the whole, only frozen parts stay.
        resting = [part for part in module.modules() if not part.training and (module.training or _is_frozen(part))]
        self._resting = resting if module.training else [inner for part in resting for inner in part.modules()]
        self._norms = [part for part in module.modules() if isinstance(part, _BatchNorm)]
        self._mode: tuple[bool, bool] | None = None
        self.is_double = any(tensor.dtype == torch.float64 for tensor in module.parameters())

    @property
    def parameters(self) -> list[torch.Tensor]:
        return [tensor for tensor in self.module.parameters() if tensor.requires_grad]

    @property
    def tensors(self) -> list[torch.Tensor]:
        """Found afresh, since a module may replace a buffer."""
        return [*self.parameters, *self.module.buffers()]

    def set_mode(self, training: bool, batch_size: int = 2) -> None:
        """One sample has no batch statistics, so BatchNorm then uses its running ones."""
        mode = (training, training and batch_size == 1)
        if mode != self._mode:
            self.module.train(training)
            for part in [*self._resting, *(self._norms if batch_size == 1 else ())]:
                part.training = False
            self._mode = mode

    def can_train_on(self, batch_size: int) -> bool:
        return batch_size > 1 or all(norm.track_running_stats for norm in self._norms)

    def scores(self, x: torch.Tensor) -> torch.Tensor:
        """The module's output, with a row for each sample."""
        shape = tuple(x.shape)
        try:
            output = self.module(x)
        except (RuntimeError, IndexError, ValueError, AssertionError) as error:
            hint = ". A squeeze() without a dimension drops a batch of one" if len(x) == 1 else ""
            raise PluginError(f"{self._contract(x, shape)}, but it failed: {error}{hint}") from error
        scores = first_output(output)
        if isinstance(scores, torch.Tensor) and scores.is_floating_point():
            for width in self.widths:
                if _without_ones(scores.shape) == _without_ones((shape[0], width)):
                    return scores.reshape(shape[0], width)
        given = f"{scores.dtype} of shape {tuple(scores.shape)}" if isinstance(scores, torch.Tensor) else type(output)
        raise PluginError(f"{self._contract(x, shape)}, but it gave {given}.")

    def _contract(self, x: torch.Tensor, shape: tuple[int, ...]) -> str:
        kind = str(x.dtype).removeprefix("torch.")
        return f"The model {self.name} must map {kind} input of shape {shape} to shape {(shape[0], self.widths[0])}"

    def read(self) -> np.ndarray:
        dtype = torch.float64 if self.is_double else torch.float32
        return torch.cat([tensor.detach().reshape(-1).to(dtype) for tensor in self.tensors]).cpu().numpy()

    @torch.no_grad()
    def write(self, weights: np.ndarray) -> None:
        tensors = self.tensors
        pieces = torch.from_numpy(np.require(weights, requirements=["C", "W"])).split(
            [tensor.numel() for tensor in tensors]
        )
        for tensor, piece in zip(tensors, pieces, strict=True):
            tensor.copy_((piece if tensor.is_floating_point() else piece.round()).view(tensor.shape))


def first_output(output: Any) -> Any:
    """Of several outputs, the one named ``logits`` or else the first."""
    if isinstance(output, Mapping):
        return output.get("logits", next(iter(output.values()), None))
    return output[0] if isinstance(output, tuple | list) and output else output


def _is_frozen(part: nn.Module) -> bool:
    parameters = list(part.parameters())
    return bool(parameters) and not any(tensor.requires_grad for tensor in parameters)


def _without_ones(shape: Any) -> list[int]:
    return [size for size in shape if size != 1]
