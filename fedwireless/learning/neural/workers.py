"""Parallel work whose result does not depend on the number of threads.

Torch's own threads split each sum differently for each count, so a job would give other numbers under another
launcher, and they hang in a forked process. Here the work is cut into fixed pieces, and each piece runs on one thread.
"""

import functools
import os
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from typing import TypeVar

import torch

A = TypeVar("A")
B = TypeVar("B")


@contextmanager
def one_torch_thread() -> Iterator[None]:
    before = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        yield
    finally:
        torch.set_num_threads(before)


def _start_worker() -> None:
    torch.get_num_threads()  # A thread's first call takes over the count of the process.
    torch.set_num_threads(1)


@functools.cache
def _pool(threads: int, process: int) -> ThreadPoolExecutor:
    """A forked ``process`` has none of its parent's threads, so it gets a pool of its own."""
    return ThreadPoolExecutor(threads, "fedwireless", initializer=_start_worker)


def in_parallel(function: Callable[[A], B], pieces: Sequence[A], threads: int) -> list[B]:
    """``function`` of each piece, on up to ``threads`` threads."""
    with one_torch_thread():
        return list((_pool(threads, os.getpid()).map if threads > 1 and len(pieces) > 1 else map)(function, pieces))
