"""Watches a plug-in for randomness from outside the generator that it is given."""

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
class Draws:
    """What was seen.

    Attributes:
        from_python: Whether the generator of ``random`` or of ``numpy.random`` was used.
        from_torch: Whether torch's was. Building any module uses it, so that alone is no fault.
        seeds: By the name of the function, what the plug-in's own seeding gave.
    """

    from_python: bool = False
    from_torch: bool = False
    seeds: dict[str, Any] = field(default_factory=dict)


@contextmanager
def watching(modules: Collection[str], seed: int) -> Iterator[Draws]:
    """Seed the process's generators, and put them back afterwards. ``modules`` hold the plug-in's code."""
    draws = Draws()
    with python_seeded(seed), _watching_torch(draws, seed), _watching_default_rng(draws, modules):
        before = python_state()
        yield draws
        draws.from_python = python_state() != before


@contextmanager
def _watching_torch(draws: Draws, seed: int) -> Iterator[None]:
    if not (torch := sys.modules.get("torch")):
        yield
        return
    with torch.random.fork_rng([]):
        before = torch.default_generator.manual_seed(seed).get_state()
        yield
        draws.from_torch = not torch.get_rng_state().equal(before)
        if torch.initial_seed() != seed:
            draws.seeds["torch.manual_seed"] = torch.initial_seed()


@contextmanager
def _watching_default_rng(draws: Draws, modules: Collection[str]) -> Iterator[None]:
    default_rng = np.random.default_rng

    def recording(seed: Any = None) -> np.random.Generator:
        rng = default_rng(seed)
        if sys._getframe(1).f_globals.get("__name__") in modules:
            draws.seeds.setdefault("default_rng", repr(rng.bit_generator.state))
        return rng

    with ExitStack() as stack:
        for owner in (np.random, *map(sys.modules.get, modules)):
            if getattr(owner, "default_rng", None) is default_rng:
                stack.enter_context(mock.patch.object(owner, "default_rng", recording))
        yield


def same_generator(part: Any, twin: Any) -> str | None:
    """The attribute in which the parts of two trials hold a generator in one state. It draws from them."""
    for name, value in vars(part).items():
        if isinstance(value, _GENERATORS) and value.random() == vars(twin)[name].random():
            return name
    return None
