"""Wraps a torch module, so that it can be called on any batch and its weights read and written as one flat vector."""

import inspect
from collections.abc import Mapping
from typing import Any

import numpy as np
import torch
from torch import nn
from torch.nn.modules.batchnorm import _BatchNorm
from torch.nn.modules.dropout import _DropoutNd

from fedwireless.core.errors import PluginError
from fedwireless.learning.neural.inputs import Batch, MultiInput


class FlatNetwork:
    """A module whose weights are read and written as the one flat vector that algorithms average.

    The vector holds the trainable parameters, and then the buffers, such as BatchNorm's statistics.

    Attributes:
        widths: The numbers of outputs that the module may give for a sample. If it is empty, any shape is allowed.
        name: The name of the module's class, for messages.
        is_double, is_half: Whether the module computes in 64 bits, and whether in 16.
    """

    def __init__(self, module: nn.Module, widths: tuple[int, ...]) -> None:
        self.module = module
        self.widths = widths
        self.name = type(module).__name__
        self._kept_in_eval = _parts_to_keep_in_eval(module)
        self._batch_norms = [part for part in module.modules() if isinstance(part, _BatchNorm)]
        self._mode: tuple[bool, bool] | None = None
        dtypes = [tensor.dtype for tensor in module.parameters()]
        self.is_double = torch.float64 in dtypes or torch.complex128 in dtypes
        self.is_half = bool(dtypes) and dtypes[0] in (torch.bfloat16, torch.float16)
        self._half_dtype = dtypes[0] if self.is_half else None

    @property
    def parameters(self) -> list[torch.Tensor]:
        """The trainable parameters."""
        return [tensor for tensor in self.module.parameters() if tensor.requires_grad]

    @property
    def tensors(self) -> list[torch.Tensor]:
        """The tensors of the flat vector, in order. They are looked up each time, as a module may replace a buffer."""
        return [*self.parameters, *self.module.buffers()]

    @property
    def names(self) -> list[str]:
        """The name of each of the ``tensors``."""
        trainable = [name for name, tensor in self.module.named_parameters() if tensor.requires_grad]
        return [*trainable, *dict(self.module.named_buffers())]

    @property
    def sizes(self) -> list[int]:
        """How many entries of the flat vector each of the ``tensors`` takes. A complex number takes two."""
        return [as_real(tensor).numel() for tensor in self.tensors]

    def read(self) -> np.ndarray:
        """Return a copy of the module's weights, as a flat vector."""
        dtype = torch.float64 if self.is_double else torch.float32
        pieces = [as_real(tensor.detach()).reshape(-1).to(dtype) for tensor in self.tensors]
        return torch.cat(pieces).cpu().numpy()

    @torch.no_grad()
    def write(self, weights: np.ndarray) -> None:
        """Copy the flat vector ``weights`` into the module. Integer buffers, such as counters, are rounded."""
        tensors = [as_real(tensor) for tensor in self.tensors]
        sizes = [tensor.numel() for tensor in tensors]
        if sum(sizes) != len(weights):
            raise PluginError(
                f"A parameter or a buffer of the model {self.name} changed its size in training, so the UEs' models "
                "cannot be averaged. Give it a fixed shape."
            )
        pieces = torch.from_numpy(np.require(weights, requirements=["C", "W"])).split(sizes)
        for tensor, piece in zip(tensors, pieces, strict=True):
            values = piece if tensor.is_floating_point() else piece.round()
            tensor.copy_(values.view(tensor.shape))

    def set_mode(self, training: bool, batch_size: int = 2) -> None:
        """Put the module in ``train()`` or ``eval()``, except for the parts that stay in ``eval()``.

        A batch of one sample has no batch statistics, so BatchNorm then uses its running ones.
        """
        mode = (training, training and batch_size == 1)
        if mode == self._mode:
            return
        self.module.train(training)
        for part in self._kept_in_eval:
            part.training = False
        if batch_size == 1:
            for norm in self._batch_norms:
                norm.training = False
        self._mode = mode

    def can_train_on(self, batch_size: int) -> bool:
        """Whether a batch of this size works. One sample does not, if a BatchNorm has no running statistics."""
        return batch_size > 1 or all(norm.track_running_stats for norm in self._batch_norms)

    def layers_kept_in_eval(self) -> list[str]:
        """Name the BatchNorms and dropouts that stay in ``eval()`` within a part whose weights are trained."""
        kept = {id(part) for part in self._kept_in_eval}
        within_trained_part: set[int] = set()
        for part in self._kept_in_eval:
            if any(tensor.requires_grad for tensor in part.parameters()):
                within_trained_part.update(id(layer) for layer in part.modules())
        names = []
        for name, layer in self.module.named_modules():
            is_trained_norm = isinstance(layer, _BatchNorm) and not _is_frozen(layer)
            is_dropout = isinstance(layer, _DropoutNd) and layer.p > 0
            if id(layer) in kept and id(layer) in within_trained_part and (is_trained_norm or is_dropout):
                names.append(name)
        return names

    def call(self, x: Batch) -> Any:
        """Run the forward pass, and return whatever the module returns. A failure becomes a ``PluginError``."""
        try:
            return self._forward(x)
        except (RuntimeError, IndexError, ValueError, AssertionError, TypeError) as error:
            hint = ""
            if isinstance(error, TypeError) and "argument" in str(error):
                hint = ". If it takes several inputs, give each sample as a tuple or a dict of them"
            elif len(x) == 1:
                hint = ". A squeeze() without a dimension drops a batch of one"
            raise PluginError(f"{self._requirement(x)}, but it failed: {error}{hint}") from error

    def scores(self, x: Batch) -> torch.Tensor:
        """Run the forward pass, and return the first output. With ``widths``, its shape is (samples, width)."""
        num_samples = len(x)
        output = self.call(x)
        scores = first_output(output)
        if not isinstance(scores, torch.Tensor):
            raise PluginError(f"{self._requirement(x)}, but it gave {type(output)}.")
        if not self.widths:
            return scores
        if scores.is_floating_point():
            for width in self.widths:
                if _squeezed(scores.shape) == _squeezed((num_samples, width)):
                    return (scores.float() if self.is_half else scores).reshape(num_samples, width)
        raise PluginError(f"{self._requirement(x)}, but it gave {scores.dtype} of shape {tuple(scores.shape)}.")

    def _forward(self, x: Batch) -> Any:
        """Call the module. Several inputs become separate arguments, unless ``forward`` takes them all as one."""
        if not isinstance(x, MultiInput):
            return self.module(self._cast(x))
        inputs = MultiInput({name: self._cast(tensor) for name, tensor in x.tensors.items()}).as_given
        if _takes_inputs_together(self.module, x):
            return self.module(inputs)
        if isinstance(inputs, tuple):
            return self.module(*inputs)
        return self.module(**inputs)

    def _cast(self, x: torch.Tensor) -> torch.Tensor:
        """Give a 16-bit module its floating-point inputs in its own type."""
        return x.to(self._half_dtype) if self._half_dtype and x.is_floating_point() else x

    def _requirement(self, x: Batch) -> str:
        """Say what the module must do with ``x``, as the start of an error message."""
        result = f"shape {(len(x), self.widths[0])}" if self.widths else "a tensor"
        return f"The model {self.name} must map {_describe(x)} to {result}"


def as_real(tensor: torch.Tensor) -> torch.Tensor:
    """View a complex tensor with a last axis for the real and imaginary parts, as torch's optimisers do."""
    return torch.view_as_real(tensor.resolve_conj()) if tensor.is_complex() else tensor


def first_output(output: Any) -> Any:
    """Pick the main output of a module that gives several: the one named ``logits``, or else the first."""
    if isinstance(output, Mapping):
        return output.get("logits", next(iter(output.values()), None))
    if isinstance(output, tuple | list) and output:
        return output[0]
    return output


def _parts_to_keep_in_eval(module: nn.Module) -> list[nn.Module]:
    """Find the parts that the user put in ``eval()``. If the whole module is in ``eval()``, only frozen parts count."""
    in_eval = [part for part in module.modules() if not part.training]
    if module.training:
        return in_eval
    return [layer for part in in_eval if _is_frozen(part) for layer in part.modules()]


def _is_frozen(part: nn.Module) -> bool:
    parameters = list(part.parameters())
    return bool(parameters) and not any(tensor.requires_grad for tensor in parameters)


def _takes_inputs_together(module: nn.Module, x: MultiInput) -> bool:
    """Whether ``forward`` has a single argument, which stands for the whole tuple or dict of inputs."""
    if isinstance(module, torch.jit.ScriptModule):
        return False
    first, *others = inspect.signature(module.forward).parameters.values()
    is_variadic = first.kind in (first.VAR_POSITIONAL, first.VAR_KEYWORD)
    return not others and first.name not in x.tensors and not is_variadic


def _describe(x: Batch) -> str:
    if isinstance(x, MultiInput):
        return " and ".join(f"{name}: {_describe(tensor)}" for name, tensor in x.tensors.items())
    return f"{str(x.dtype).removeprefix('torch.')} input of shape {tuple(x.shape)}"


def _squeezed(shape: Any) -> list[int]:
    return [size for size in shape if size != 1]
