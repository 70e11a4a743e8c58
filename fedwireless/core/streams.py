"""Named random streams. They make runs repeatable, and runs that share a seed paired."""

import zlib
from dataclasses import dataclass

import numpy as np

from fedwireless.core.stateful import Fixed


@dataclass(frozen=True)
class Streams(Fixed):
    """The random streams of one trial. ``streams("fading")`` depends on the seed, trial and name alone."""

    seed: int
    trial: int

    def __call__(self, name: str) -> np.random.Generator:
        """A new generator at the start of the stream ``name``."""
        key = (self.trial, zlib.crc32(name.encode()))
        return np.random.Generator(np.random.PCG64(np.random.SeedSequence(self.seed, spawn_key=key)))
