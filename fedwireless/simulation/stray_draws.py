"""Tools with which :func:`fedwireless.check` finds a plug-in that draws randomness from outside ``self.rng``."""

import random
import sys
from collections.abc import Collection, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from typing import Any
from unittest import mock

import numpy as np

from fedwireless.core.shared_random import python_seeded, python_state

_GENERATORS = (np.random.Generator, np.random.RandomState, random.Random)


@dataclass
class StrayDraws:
    """The uses of global or self-made random generators that :func:`watching` saw.

    Attributes:
        from_python: Whether the global generator of ``random`` or of ``numpy.random`` was used.
        from_torch: Whether torch's global generator was used. Building any module uses it, so that alone is no fault.
        seeds: The seed or state that the plug-in gave a generator, by the name of the function that it called. If two
            trials have the same entry, they draw the same numbers.
    """

    from_python: bool = False
    from_torch: bool = False
    seeds: dict[str, Any] = field(default_factory=dict)


@contextmanager
def watching(modules: Collection[str], seed: int) -> Iterator[StrayDraws]:
    """Record the stray random draws in a ``with`` block. The record is complete once the block has ended.

    Args:
        modules: The names of the modules that hold the plug-in's code.
        seed: The seed of the global generators within the block. They get their old states back afterwards.
    """
    draws = StrayDraws()
    with python_seeded(seed), _watching_torch(draws, seed), _watching_default_rng(draws, modules):
        before = python_state()
        yield draws
        draws.from_python = python_state() != before


@contextmanager
def _watching_torch(draws: StrayDraws, seed: int) -> Iterator[None]:
    """Record whether torch's global generator is used or seeded. It does not import torch."""
    torch = sys.modules.get("torch")
    if torch is None:
        yield
        return
    with torch.random.fork_rng([]):
        before = torch.default_generator.manual_seed(seed).get_state()
        yield
        draws.from_torch = not torch.get_rng_state().equal(before)
        if torch.initial_seed() != seed:
            draws.seeds["torch.manual_seed"] = torch.initial_seed()


@contextmanager
def _watching_default_rng(draws: StrayDraws, modules: Collection[str]) -> Iterator[None]:
    """Record the state of the first generator that code in ``modules`` makes with ``np.random.default_rng``."""
    default_rng = np.random.default_rng

    def recording_default_rng(seed: Any = None) -> np.random.Generator:
        rng = default_rng(seed)
        calling_module = sys._getframe(1).f_globals.get("__name__")
        if calling_module in modules:
            draws.seeds.setdefault("default_rng", repr(rng.bit_generator.state))
        return rng

    # A module that ran "from numpy.random import default_rng" has its own reference, which must be replaced too.
    namespaces = [np.random, *(sys.modules.get(name) for name in modules)]
    with ExitStack() as stack:
        for namespace in namespaces:
            if getattr(namespace, "default_rng", None) is default_rng:
                stack.enter_context(mock.patch.object(namespace, "default_rng", recording_default_rng))
        yield


def same_generator(part: Any, twin: Any) -> str | None:
    """Find a generator that has the same state in two trials. It draws from the generators, and so changes them.

    Args:
        part: A plug-in of one trial.
        twin: The same plug-in of another trial.

    Returns:
        The name of the attribute that holds such a generator, or None.
    """
    for name, value in vars(part).items():
        if isinstance(value, _GENERATORS) and value.random() == vars(twin)[name].random():
            return name
    return None
