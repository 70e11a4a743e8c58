"""Seeded randomness for modules, which draw from generators that the whole process shares."""

from collections.abc import Iterator
from contextlib import contextmanager

import torch

from fedwireless.core.shared_random import lock, python_seeded


@contextmanager
def seeded(seed: int, device: torch.device) -> Iterator[None]:
    """Seed the generators of torch, ``random`` and NumPy, keep other runs from them, and put them back afterwards."""
    on_cpu = device.type == "cpu"
    with (
        python_seeded(seed),
        torch.random.fork_rng([] if on_cpu else [device], device_type="cuda" if on_cpu else device.type),
    ):
        (torch.default_generator.manual_seed if on_cpu else torch.manual_seed)(seed)
        yield


@contextmanager
def drawing_from(generator: torch.Generator) -> Iterator[None]:
    """Let ``generator`` stand in for torch's shared one."""
    shared = torch.default_generator
    with lock():
        outer = shared.get_state()
        shared.set_state(generator.get_state())
        try:
            yield
        finally:
            generator.set_state(shared.get_state())
            shared.set_state(outer)
