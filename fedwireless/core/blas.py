"""BLAS gets one thread wherever rounds are played."""

import functools
from collections.abc import Iterator
from contextlib import contextmanager

from threadpoolctl import ThreadpoolController

_libraries = functools.cache(ThreadpoolController)  # Finding them takes longer than a round.


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """With more, its sums would depend on the launcher, and a round's small products stall when the cores are busy."""
    with _libraries().limit(limits=1, user_api="blas"):
        yield
