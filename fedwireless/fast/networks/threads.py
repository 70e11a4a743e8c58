"""Runs clients on several threads, with results that do not depend on the number of threads.

The work is cut into fixed pieces, and torch computes each piece on one thread. A thread borrows its own replica of the
module, and draws from its own random generator.
"""

import functools
import os
import queue
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from typing import Any, TypeVar

import torch
from torch.overrides import TorchFunctionMode

from fedwireless.core.shared_random import lock
from fedwireless.learning.neural.criteria import Criterion
from fedwireless.learning.neural.flat_network import FlatNetwork
from fedwireless.learning.neural.inputs import Batch
from fedwireless.learning.neural.recording import function_name
from fedwireless.learning.neural.repeatable import one_torch_thread

Piece = TypeVar("Piece")
Value = TypeVar("Value")

# These torch functions draw no random numbers. Any other might, so it holds a lock while it runs.
# A name that is missing here only costs time.
_DETERMINISTIC_FUNCTIONS = frozenset(
    """conv1d conv2d conv3d conv_transpose2d linear matmul bmm einsum embedding batch_norm group_norm layer_norm
    instance_norm relu relu6 leaky_relu gelu silu elu tanh sigmoid hardtanh hardswish hardsigmoid softmax log_softmax
    max_pool1d max_pool2d avg_pool1d avg_pool2d adaptive_avg_pool2d interpolate pad add iadd radd sub mul imul rmul div
    truediv mean sum cat stack chunk split getitem view reshape flatten squeeze unsqueeze permute transpose contiguous
    size shape dim ndim len numel dtype device is_floating_point""".split()  # noqa: SIM905
)
_RECURRENT_FUNCTIONS = ("lstm", "gru", "rnn_tanh", "rnn_relu")


def map_in_threads(function: Callable[[Piece], Value], pieces: Sequence[Piece], threads: int) -> list[Value]:
    """Return the result of ``function`` for each piece, computed on up to ``threads`` threads."""
    with one_torch_thread():
        if threads > 1 and len(pieces) > 1:
            return list(_thread_pool(threads, os.getpid()).map(function, pieces))
        return [function(piece) for piece in pieces]


@functools.cache
def _thread_pool(threads: int, process_id: int) -> ThreadPoolExecutor:
    """Return this process's pool. A forked process has none of its parent's threads, so it needs a new one."""
    return ThreadPoolExecutor(threads, "fedwireless", initializer=_start_thread)


def _start_thread() -> None:
    torch.get_num_threads()  # A thread's first call copies the setting of the process, so it must come before ours.
    torch.set_num_threads(1)


class ReplicaPool:
    """Lends each thread a network of its own. Replicas share the frozen parameters of the ``first``, to save memory.

    Args:
        make: The function that builds another replica, when none is free.
    """

    def __init__(self, first: FlatNetwork, make: Callable[[], FlatNetwork]) -> None:
        self._first = first
        self._make = make
        self._free: queue.SimpleQueue[FlatNetwork] = queue.SimpleQueue()
        self._free.put(first)

    @contextmanager
    def borrow(self) -> Iterator[FlatNetwork]:
        """Give a network that no other thread uses until the block ends."""
        try:
            network = self._free.get_nowait()
        except queue.Empty:
            network = self._make()
            for parameter, original in zip(network.module.parameters(), self._first.module.parameters(), strict=True):
                if not parameter.requires_grad:
                    parameter.data = original.data
        try:
            yield network
        finally:
            self._free.put(network)


class ThreadGuard(TorchFunctionMode):
    """A context in which a thread gets the random numbers that it would get alone, after ``torch.manual_seed(seed)``.

    Dropout draws from torch's global generator, which all threads share. So each torch call that might draw takes a
    lock, and runs with this guard's generator in place of the global one.

    Args:
        channels_last: Whether convolutions get their input in the channels-last layout, which is faster on a CPU.
    """

    def __init__(self, seed: int, channels_last: bool) -> None:
        super().__init__()
        self.generator = torch.Generator().manual_seed(seed)
        self.channels_last = channels_last

    def __torch_function__(self, function: Any, types: Any, args: Any = (), kwargs: Any = None) -> Any:
        name = function_name(function)
        kwargs = kwargs or {}
        if self.channels_last and args and isinstance(args[0], torch.Tensor):
            x = args[0]
            if name == "conv2d" and x.ndim == 4:
                args = (x.to(memory_format=torch.channels_last), *args[1:])
            elif name == "view" and not isinstance(args[-1], torch.dtype) and not kwargs:
                function = torch.Tensor.reshape  # A view such as x.view(-1, 320) fails in that layout.
            elif name == "dropout" and x.ndim == 4:  # The mask is drawn in the order of the values in memory.
                args = (x.contiguous(), *args[1:])
        if name in _DETERMINISTIC_FUNCTIONS or (name in _RECURRENT_FUNCTIONS and _has_no_dropout(args)):
            return function(*args, **kwargs)
        with _as_global_generator(self.generator):
            return function(*args, **kwargs)


class GuardedCriterion(Criterion):
    """Runs the forward pass of ``criterion`` under a ``guard``, and its loss too if that may draw random numbers."""

    def __init__(self, criterion: Criterion, guard: ThreadGuard) -> None:
        self._criterion = criterion
        self._guard = guard

    def outputs(self, network: FlatNetwork, x: Batch) -> Any:
        with self._guard:
            return self._criterion.outputs(network, x)

    def __call__(self, outputs: Any, targets: torch.Tensor) -> torch.Tensor:
        if not self._criterion.may_draw:
            return self._criterion(outputs, targets)
        with self._guard:
            return self._criterion(outputs, targets)


def _has_no_dropout(arguments: tuple[Any, ...]) -> bool:
    """Whether a recurrent function is called with a dropout rate of 0. The rate is its only argument of type float."""
    return [value for value in arguments if isinstance(value, float)] == [0.0]


@contextmanager
def _as_global_generator(generator: torch.Generator) -> Iterator[None]:
    """Let ``generator`` stand in for torch's global one within the block, while other threads wait for their turn."""
    global_generator = torch.default_generator
    with lock():
        state_before = global_generator.get_state()
        global_generator.set_state(generator.get_state())
        try:
            yield
        finally:
            generator.set_state(global_generator.get_state())
            global_generator.set_state(state_before)
