"""A torch module whose whole state is read and written as one flat vector."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import torch
from torch import nn
from torch.nn.modules.batchnorm import _BatchNorm
from torch.nn.modules.dropout import _DropoutNd

from fedwireless.core.errors import PluginError
from fedwireless.learning.neural.calling import Batch, called, described


class Network:
    """The vector holds the trainable parameters, and then the buffers (such as BatchNorm's statistics).

    Args:
        widths: How many outputs the module may give for a sample; none for any shape.
    """

    def __init__(self, module: nn.Module, widths: tuple[int, ...]) -> None:
        self.module, self.widths, self.name = module, widths, type(module).__name__
        # A part that the user put in eval() stays there. If they did that to the whole, only frozen parts stay.
        resting = [part for part in module.modules() if not part.training and (module.training or _is_frozen(part))]
        self._resting = resting if module.training else [inner for part in resting for inner in part.modules()]
        self._norms = [part for part in module.modules() if isinstance(part, _BatchNorm)]
        self._mode: tuple[bool, bool] | None = None
        kinds = [tensor.dtype for tensor in module.parameters()]
        self.is_double = torch.float64 in kinds or torch.complex128 in kinds
        self.is_half = bool(kinds) and kinds[0] in (torch.bfloat16, torch.float16)
        self._half = kinds[0] if self.is_half else None

    @property
    def resting_layers(self) -> list[str]:
        """The norms and dropouts that stay in eval(), within a part whose weights train."""
        trained = [part for part in self._resting if any(tensor.requires_grad for tensor in part.parameters())]
        inner = {id(layer) for part in trained for layer in part.modules()} & set(map(id, self._resting))
        return [
            name
            for name, layer in self.module.named_modules()
            if id(layer) in inner
            and (
                (isinstance(layer, _BatchNorm) and not _is_frozen(layer)) or (isinstance(layer, _DropoutNd) and layer.p)
            )
        ]

    @property
    def parameters(self) -> list[torch.Tensor]:
        return [tensor for tensor in self.module.parameters() if tensor.requires_grad]

    @property
    def tensors(self) -> list[torch.Tensor]:
        """Found afresh, since a module may replace a buffer."""
        return [*self.parameters, *self.module.buffers()]

    @property
    def names(self) -> list[str]:
        """Of the ``tensors``."""
        trainable = [name for name, tensor in self.module.named_parameters() if tensor.requires_grad]
        return [*trainable, *dict(self.module.named_buffers())]

    @property
    def sizes(self) -> list[int]:
        """The numbers in the vector for each of the ``tensors``. A complex one takes two."""
        return [as_real(tensor).numel() for tensor in self.tensors]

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

    def call(self, x: Batch) -> Any:
        """The module's output, whatever it is."""
        try:
            return called(self.module, x, self._cast)
        except (RuntimeError, IndexError, ValueError, AssertionError, TypeError) as error:
            hint = ". A squeeze() without a dimension drops a batch of one" if len(x) == 1 else ""
            if isinstance(error, TypeError) and "argument" in str(error):
                hint = ". If it takes several inputs, give each sample as a tuple or a dict of them"
            raise PluginError(f"{self._contract(x)}, but it failed: {error}{hint}") from error

    def scores(self, x: Batch) -> torch.Tensor:
        """The module's first output, with a row for each sample."""
        count, output = len(x), self.call(x)
        scores = first_output(output)
        if isinstance(scores, torch.Tensor) and not self.widths:
            return scores
        if isinstance(scores, torch.Tensor) and scores.is_floating_point():
            for width in self.widths:
                if _without_ones(scores.shape) == _without_ones((count, width)):
                    return (scores.float() if self.is_half else scores).reshape(count, width)
        given = f"{scores.dtype} of shape {tuple(scores.shape)}" if isinstance(scores, torch.Tensor) else type(output)
        raise PluginError(f"{self._contract(x)}, but it gave {given}.")

    def _cast(self, x: torch.Tensor) -> torch.Tensor:
        return x.to(self._half) if self._half and x.is_floating_point() else x

    def _contract(self, x: Batch) -> str:
        result = f"shape {(len(x), self.widths[0])}" if self.widths else "a tensor"
        return f"The model {self.name} must map {described(x)} to {result}"

    def read(self) -> np.ndarray:
        dtype = torch.float64 if self.is_double else torch.float32
        return torch.cat([as_real(tensor.detach()).reshape(-1).to(dtype) for tensor in self.tensors]).cpu().numpy()

    @torch.no_grad()
    def write(self, weights: np.ndarray) -> None:
        tensors = [as_real(tensor) for tensor in self.tensors]
        sizes = [tensor.numel() for tensor in tensors]
        if sum(sizes) != len(weights):
            raise PluginError(
                f"A parameter or a buffer of the model {self.name} changed its size in training, so the UEs' models "
                "cannot be averaged. Give it a fixed shape."
            )
        pieces = torch.from_numpy(np.require(weights, requirements=["C", "W"])).split(sizes)
        for tensor, piece in zip(tensors, pieces, strict=True):
            tensor.copy_((piece if tensor.is_floating_point() else piece.round()).view(tensor.shape))


def as_real(tensor: torch.Tensor) -> torch.Tensor:
    """A view with a last axis of the real and imaginary parts, if it is complex. torch's optimisers do the same."""
    return torch.view_as_real(tensor.resolve_conj()) if tensor.is_complex() else tensor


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
