"""Seeded randomness for modules, which draw from generators that the whole process shares."""

import os
import random
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import torch

_lock = threading.RLock()  # Whoever holds it owns the shared generators.


def _renew_lock() -> None:
    global _lock
    _lock = threading.RLock()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_renew_lock)


@contextmanager
def seeded(seed: int, device: torch.device) -> Iterator[None]:
    """Seed the generators of torch, ``random`` and NumPy, keep other runs from them, and put them back afterwards."""
    on_cpu = device.type == "cpu"
    with _lock, torch.random.fork_rng([] if on_cpu else [device], device_type="cuda" if on_cpu else device.type):
        in_python, in_numpy = random.getstate(), np.random.get_state()
        (torch.default_generator.manual_seed if on_cpu else torch.manual_seed)(seed)
        random.seed(seed)
        np.random.seed(divmod(seed, 2**32))
        try:
            yield
        finally:
            random.setstate(in_python)
            np.random.set_state(in_numpy)


@contextmanager
def drawing_from(generator: torch.Generator) -> Iterator[None]:
    """Let ``generator`` stand in for torch's shared one."""
    shared = torch.default_generator
    with _lock:
        outer = shared.get_state()
        shared.set_state(generator.get_state())
        try:
            yield
        finally:
            generator.set_state(shared.get_state())
            shared.set_state(outer)


def python_state() -> Any:
    """It changes with every draw from ``random`` or ``numpy.random``."""
    with _lock:
        numpy_state: Any = np.random.get_state()
        return random.getstate(), numpy_state[1].tobytes(), numpy_state[2:]
