"""Calls a module on a batch of one input, or of several."""

import inspect
from collections.abc import Callable
from typing import Any

import torch
from torch import nn


class Several:
    """A batch of several inputs by name. It has what is asked of a batch that is one tensor."""

    def __init__(self, tensors: dict[str, torch.Tensor]) -> None:
        self.tensors = tensors
        first = next(iter(tensors.values()))
        self.device, self.is_cpu, self._count = first.device, first.is_cpu, len(first)

    def __len__(self) -> int:
        return self._count

    def clone(self) -> "Several":
        return Several({name: tensor.clone() for name, tensor in self.tensors.items()})

    @property
    def as_given(self) -> tuple[torch.Tensor, ...] | dict[str, torch.Tensor]:
        return tuple(self.tensors.values()) if "0" in self.tensors else self.tensors


Batch = torch.Tensor | Several


def described(x: Batch) -> str:
    if isinstance(x, Several):
        return " and ".join(f"{name}: {described(tensor)}" for name, tensor in x.tensors.items())
    return f"{str(x.dtype).removeprefix('torch.')} input of shape {tuple(x.shape)}"


def called(module: nn.Module, x: Batch, cast: Callable[[torch.Tensor], torch.Tensor]) -> Any:
    """Several inputs become arguments of their own, unless ``forward`` has only one argument for them all."""
    if not isinstance(x, Several):
        return module(cast(x))
    inputs = Several({name: cast(tensor) for name, tensor in x.tensors.items()}).as_given
    if _takes_one(module, x):
        return module(inputs)
    return module(*inputs) if isinstance(inputs, tuple) else module(**inputs)


def _takes_one(module: nn.Module, x: Several) -> bool:
    if isinstance(module, torch.jit.ScriptModule):
        return False
    first, *others = inspect.signature(module.forward).parameters.values()
    return not others and first.name not in x.tensors and first.kind not in (first.VAR_POSITIONAL, first.VAR_KEYWORD)
