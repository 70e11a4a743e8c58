"""Records the torch functions that a forward pass calls, which shows a module's layers however it is written.

torch.fx and torch.export patch ``nn.Module`` for the whole process while they trace, which breaks a run on another
thread, and fx cannot follow ``len(x)`` or a test of a shape. A function mode sees only its own thread.
"""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import torch
from torch import nn
from torch.overrides import TorchFunctionMode

_SHAPE_QUERIES = {"size", "shape", "dim", "ndim", "ndimension", "len", "numel", "dtype", "device", "is_contiguous"}
_TABLE_LOOK_UPS = {"embedding", "embedding_bag", "one_hot"}


class Call(NamedTuple):
    """One call of a torch function.

    Attributes:
        name: The function's name, as :func:`function_name` gives it.
        has_gradient: Whether autograd was on, and not turned off by ``torch.no_grad()``.
        result: What the function returned, or None if it failed.
    """

    name: str
    function: Callable[..., Any]
    arguments: tuple[Any, ...]
    keywords: dict[str, Any]
    has_gradient: bool
    result: Any = None

    @property
    def tensors(self) -> list[torch.Tensor]:
        """The tensors among its arguments and keywords, in order."""
        return list(tensors_in([self.arguments, list(self.keywords.values())]))


class CallRecorder(TorchFunctionMode):
    """A context that lists the torch calls made within it in ``calls``, except those that only ask for a shape."""

    def __init__(self) -> None:
        super().__init__()
        self.calls: list[Call] = []

    def __torch_function__(self, function: Any, types: Any, args: Any = (), kwargs: Any = None) -> Any:
        call = Call(function_name(function), function, args, kwargs or {}, torch.is_grad_enabled())
        result = None
        try:
            result = function(*args, **call.keywords)
        finally:
            if call.name not in _SHAPE_QUERIES:
                self.calls.append(call._replace(result=result))
        return result

    def has_called(self, name: str) -> bool:
        return any(call.name == name for call in self.calls)

    def uses_as_indices(self, x: torch.Tensor) -> bool:
        """Whether the values of ``x`` are looked up in a table, as tokens are, before any weight has acted on them."""
        derived_from_x = {id(x)}
        for call in self.calls:
            tensors = call.tensors
            if not any(id(tensor) in derived_from_x for tensor in tensors):
                continue
            if call.name in _TABLE_LOOK_UPS or (call.name == "getitem" and isinstance(tensors[0], nn.Parameter)):
                return True
            uses_weights = any(isinstance(tensor, nn.Parameter) for tensor in tensors)
            uses_only_the_shape = "like" in call.name  # Such as zeros_like.
            if not (uses_weights or uses_only_the_shape):
                derived_from_x |= {id(tensor) for tensor in tensors_in(call.result)}
        return False


def function_name(function: Any) -> str:
    """Name a torch function, so that ``F.relu``, ``torch.relu_`` and ``x.relu`` are all "relu"."""
    name = getattr(function, "__name__", "")
    if name == "__get__":  # It reads a property, such as x.shape.
        return getattr(function.__self__, "__name__", "")
    return name.strip("_")


def tensors_in(value: Any) -> Iterator[torch.Tensor]:
    """Yield the tensors in ``value``, which may be a tensor or nested tuples and lists."""
    if isinstance(value, torch.Tensor):
        yield value
    elif isinstance(value, tuple | list):
        for item in value:
            yield from tensors_in(item)
