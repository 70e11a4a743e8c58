"""Seeds the global generators of ``random`` and NumPy, so that a user's code that draws from them is repeatable."""

import os
import random
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

_lock = threading.RLock()


def _renew_lock() -> None:
    """Give a forked process a new lock, as the thread that held the old one may not exist there."""
    global _lock
    _lock = threading.RLock()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_renew_lock)


def lock() -> threading.RLock:
    """Return the lock that a thread must hold while it seeds or uses the global generators, including torch's."""
    return _lock


@contextmanager
def python_seeded(seed: int) -> Iterator[None]:
    """Seed the global generators of ``random`` and NumPy for a ``with`` block, and restore their states afterwards.

    The block holds the lock, so runs in other threads wait for it.
    """
    with _lock:
        python_before = random.getstate()
        numpy_before = np.random.get_state()
        random.seed(seed)
        np.random.seed(divmod(seed, 2**32))  # NumPy takes a seed as words of 32 bits.
        try:
            yield
        finally:
            random.setstate(python_before)
            np.random.set_state(numpy_before)


def python_state() -> Any:
    """Return a snapshot of the global generators. Two snapshots differ if ``random`` or NumPy drew in between."""
    with _lock:
        numpy_state: Any = np.random.get_state()
        return random.getstate(), numpy_state[1].tobytes(), numpy_state[2:]
