"""Clients on threads of their own, each with a replica of the module."""

import queue
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import torch
from torch.overrides import TorchFunctionMode

from fedwireless.learning.neural.network import Network
from fedwireless.learning.neural.randomness import drawing_from
from fedwireless.learning.neural.recording import name_of

# Any other function might draw random numbers, so it runs alone. A name that is missing here only costs time.
_DRAW_NOTHING = frozenset(
    """conv1d conv2d conv3d conv_transpose2d linear matmul bmm einsum embedding batch_norm group_norm layer_norm
    instance_norm relu relu6 leaky_relu gelu silu elu tanh sigmoid hardtanh hardswish hardsigmoid softmax log_softmax
    max_pool1d max_pool2d avg_pool1d avg_pool2d adaptive_avg_pool2d interpolate pad add iadd radd sub mul imul rmul div
    truediv mean sum cat stack chunk split getitem view reshape flatten squeeze unsqueeze permute transpose contiguous
    size shape dim ndim len numel dtype device is_floating_point""".split()  # noqa: SIM905
)
_RECURRENT = ("lstm", "gru", "rnn_tanh", "rnn_relu")


class Guard(TorchFunctionMode):
    """Within it, a thread draws as if it alone had seeded torch's shared generator.

    Args:
        channels_last: Whether to hand convolutions their faster layout, unseen by the module.
    """

    def __init__(self, seed: int, channels_last: bool) -> None:
        super().__init__()
        self.generator, self.channels_last = torch.Generator().manual_seed(seed), channels_last

    def __torch_function__(self, function: Any, types: Any, args: Any = (), kwargs: Any = None) -> Any:
        name, kwargs = name_of(function), kwargs or {}
        if self.channels_last and args and isinstance(args[0], torch.Tensor):
            x = args[0]
            if name == "conv2d" and x.ndim == 4:
                args = (x.to(memory_format=torch.channels_last), *args[1:])
            elif name == "view" and not isinstance(args[-1], torch.dtype) and not kwargs:
                function = torch.Tensor.reshape
            elif name == "dropout" and x.ndim == 4:  # The mask follows the order in memory.
                args = (x.contiguous(), *args[1:])
        if name in _DRAW_NOTHING or (name in _RECURRENT and _has_no_dropout(args)):
            return function(*args, **kwargs)
        with drawing_from(self.generator):
            return function(*args, **kwargs)


def _has_no_dropout(arguments: tuple[Any, ...]) -> bool:
    """The rate is the only float among a recurrent function's arguments."""
    return [value for value in arguments if isinstance(value, float)] == [0.0]


class Replicas:
    """Lends each thread a network, and makes one where none is free."""

    def __init__(self, first: Network, make: Callable[[], Network]) -> None:
        self._first, self._make = first, make
        self._free: queue.SimpleQueue[Network] = queue.SimpleQueue()
        self._free.put(first)

    @contextmanager
    def borrowed(self) -> Iterator[Network]:
        try:
            network = self._free.get_nowait()
        except queue.Empty:
            network = self._make()
            for own, first in zip(network.module.parameters(), self._first.module.parameters(), strict=True):
                if not own.requires_grad:
                    own.data = first.data
        try:
            yield network
        finally:
            self._free.put(network)
