"""Named random streams. They make runs repeatable, and runs that share a seed paired."""

import zlib
from dataclasses import dataclass

import numpy as np

from fedwireless.core.stateful import Fixed


@dataclass(frozen=True)
class Streams(Fixed):
    """The random streams of one trial. ``streams("fading")`` depends on the seed, trial, cell and name alone."""

    seed: int
    trial: int
    cell: int = 0

    def __call__(self, name: str) -> np.random.Generator:
        """A new generator at the start of the stream ``name``."""
        key = (self.trial, zlib.crc32(name.encode()), *([self.cell] if self.cell else []))
        return np.random.Generator(np.random.PCG64(np.random.SeedSequence(self.seed, spawn_key=key)))

    def of_cell(self, cell: int) -> "Streams":
        """Cell 0 has the streams of a trial with one cell, which also draw what all cells share."""
        return Streams(self.seed, self.trial, cell)
