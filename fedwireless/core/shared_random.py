"""Seeds the generators that the whole process shares, for users' code that draws from them."""

import os
import random
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

_lock = threading.RLock()


def _renew_lock() -> None:
    global _lock
    _lock = threading.RLock()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_renew_lock)


def lock() -> threading.RLock:
    """Whoever holds it owns the shared generators, torch's included."""
    return _lock


@contextmanager
def python_seeded(seed: int) -> Iterator[None]:
    """Seed the generators of ``random`` and NumPy, keep other runs from them, and put them back afterwards."""
    with _lock:
        in_python, in_numpy = random.getstate(), np.random.get_state()
        random.seed(seed)
        np.random.seed(divmod(seed, 2**32))
        try:
            yield
        finally:
            random.setstate(in_python)
            np.random.set_state(in_numpy)


def python_state() -> Any:
    """It changes with every draw from ``random`` or ``numpy.random``."""
    with _lock:
        numpy_state: Any = np.random.get_state()
        return random.getstate(), numpy_state[1].tobytes(), numpy_state[2:]
