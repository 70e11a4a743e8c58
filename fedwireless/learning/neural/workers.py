"""Parallel work whose result does not depend on the number of threads.

Torch's own threads split each sum differently for each count, so a job would give other numbers under
another launcher. Here the work is cut into fixed pieces, and each piece runs on one thread.
"""

import functools
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from typing import TypeVar

import torch

A = TypeVar("A")
B = TypeVar("B")


@contextmanager
def torch_threads(count: int) -> Iterator[None]:
    before = torch.get_num_threads()
    torch.set_num_threads(count)
    try:
        yield
    finally:
        torch.set_num_threads(before)


@functools.cache
def _pool(threads: int) -> ThreadPoolExecutor:
    return ThreadPoolExecutor(threads, "fedwireless", initializer=torch.set_num_threads, initargs=(1,))


def in_parallel(function: Callable[[A], B], pieces: Sequence[A], threads: int) -> list[B]:
    """``function`` of each piece, on up to ``threads`` threads."""
    with torch_threads(1):
        return list((_pool(threads).map if threads > 1 and len(pieces) > 1 else map)(function, pieces))
