"""Limits BLAS, the library behind NumPy's matrix products, to one thread while rounds are simulated."""

import functools
from collections.abc import Iterator
from contextlib import contextmanager

from threadpoolctl import ThreadpoolController

# The controller is cached because finding the loaded libraries takes longer than a round.
_controller = functools.cache(ThreadpoolController)


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Run the ``with`` block with BLAS on one thread.

    With more threads, the order of its sums would depend on how many cores the launcher gives a job. A round's small
    products would also stall when the cores are busy.
    """
    with _controller().limit(limits=1, user_api="blas"):
        yield
