"""Makes torch give the same numbers in every run: seeded generators, and one thread for each computation."""

from collections.abc import Iterator
from contextlib import contextmanager

import torch

from fedwireless.core.shared_random import python_seeded


@contextmanager
def seeded(seed: int, device: torch.device) -> Iterator[None]:
    """Seed the global generators of torch, ``random`` and NumPy within the block, and restore them afterwards.

    Modules draw from these generators, which the whole process shares. So a run on another thread waits meanwhile.
    """
    if device.type == "cpu":
        restoring = torch.random.fork_rng([], device_type="cuda")
        manual_seed = torch.default_generator.manual_seed
    else:
        restoring = torch.random.fork_rng([device], device_type=device.type)
        manual_seed = torch.manual_seed
    with python_seeded(seed), restoring:
        manual_seed(seed)
        yield


@contextmanager
def one_torch_thread() -> Iterator[None]:
    """Let torch compute on one thread within the block.

    Torch splits a sum differently for each number of threads, so results would depend on the machine and the launcher.
    Its threads also hang in a forked process.
    """
    num_threads = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        yield
    finally:
        torch.set_num_threads(num_threads)
