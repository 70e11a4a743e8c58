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
        shared: The names of the process's own generators that were drawn from, or seeded.
        made: The first state of each generator that the plug-in made with ``default_rng``.
    """

    shared: list[str] = field(default_factory=list)
    made: list[str] = field(default_factory=list)


@contextmanager
def watching(modules: Collection[str], seed: int) -> Iterator[Draws]:
    """Seed the process's generators, and put them back afterwards. ``modules`` hold the plug-in's code."""
    draws, default_rng = Draws(), np.random.default_rng

    def recording(seed: Any = None) -> np.random.Generator:
        rng = default_rng(seed)
        if sys._getframe(1).f_globals.get("__name__") in modules:
            draws.made.append(repr(rng.bit_generator.state))
        return rng

    with ExitStack() as stack:
        stack.enter_context(python_seeded(seed))
        if torch := sys.modules.get("torch"):
            stack.enter_context(torch.random.fork_rng([]))
            torch.default_generator.manual_seed(seed)
        for owner in (np.random, *map(sys.modules.get, modules)):
            if getattr(owner, "default_rng", None) is default_rng:
                stack.enter_context(mock.patch.object(owner, "default_rng", recording))
        before = _shared_states()
        yield draws
        after = _shared_states()
    draws.shared = [name for name, state in before.items() if after[name] != state]


def _shared_states() -> dict[str, Any]:
    states = {"the random module or numpy.random": python_state()}
    if torch := sys.modules.get("torch"):
        states["torch's global generator"] = torch.get_rng_state().numpy().tobytes()
    return states


def same_generator(part: Any, twin: Any) -> str | None:
    """The attribute in which the parts of two trials hold a generator in one state. It draws from them."""
    for name, value in vars(part).items():
        if isinstance(value, _GENERATORS) and value.random() == vars(twin)[name].random():
            return name
    return None
