"""A module's graph, as the torch functions that one forward pass calls.

torch.fx and torch.export patch ``nn.Module`` for the whole process while they trace, which breaks a run on another
thread, and fx cannot follow ``len(x)`` or a test of a shape. A function mode sees only its own thread.
"""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import torch
from torch import nn
from torch.overrides import TorchFunctionMode

_ABOUT_SHAPE = {"size", "shape", "dim", "ndim", "ndimension", "len", "numel", "dtype", "device", "is_contiguous"}
_LOOK_UPS = {"embedding", "embedding_bag", "one_hot"}


class Call(NamedTuple):
    """``result`` is None if the call failed."""

    name: str
    function: Callable[..., Any]
    arguments: tuple[Any, ...]
    keywords: dict[str, Any]
    has_gradient: bool
    result: Any = None

    @property
    def tensors(self) -> list[torch.Tensor]:
        return list(tensors_in([self.arguments, list(self.keywords.values())]))


def name_of(function: Any) -> str:
    """The same for ``F.relu``, ``torch.relu_`` and ``x.relu``."""
    name = getattr(function, "__name__", "")
    return getattr(function.__self__, "__name__", "") if name == "__get__" else name.strip("_")


def tensors_in(value: Any) -> Iterator[torch.Tensor]:
    if isinstance(value, torch.Tensor):
        yield value
    elif isinstance(value, tuple | list):
        for item in value:
            yield from tensors_in(item)


class Recording(TorchFunctionMode):
    """Keeps the calls made within it, except those that only ask for a shape."""

    def __init__(self) -> None:
        super().__init__()
        self.calls: list[Call] = []

    def __torch_function__(self, function: Any, types: Any, args: Any = (), kwargs: Any = None) -> Any:
        call, result = Call(name_of(function), function, args, kwargs or {}, torch.is_grad_enabled()), None
        try:
            result = function(*args, **call.keywords)
        finally:
            if call.name not in _ABOUT_SHAPE:
                self.calls.append(call._replace(result=result))
        return result

    def has(self, name: str) -> bool:
        return any(call.name == name for call in self.calls)

    def looks_up(self, x: torch.Tensor) -> bool:
        """Whether values of ``x`` serve as indices, before any weight has acted on them."""
        derived = {id(x)}
        for call in self.calls:
            tensors = call.tensors
            if any(id(tensor) in derived for tensor in tensors):
                if call.name in _LOOK_UPS or (call.name == "getitem" and isinstance(tensors[0], nn.Parameter)):
                    return True
                if not any(isinstance(tensor, nn.Parameter) for tensor in tensors) and "like" not in call.name:
                    derived |= {id(tensor) for tensor in tensors_in(call.result)}
        return False
