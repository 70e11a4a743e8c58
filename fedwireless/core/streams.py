"""Named random streams, which make a run repeatable and give runs with the same seed the same random conditions."""

import zlib
from dataclasses import dataclass

import numpy as np

from fedwireless.core.state import Fixed


@dataclass(frozen=True)
class Streams(Fixed):
    """The source of all random numbers in one trial. Call it with a name to get a NumPy generator.

    A stream depends only on the seed, the trial, the cell and its name, and streams with different names are
    independent. So drawing more from one stream never changes another. Two runs that differ only in their policy, for
    example, see the same fading, and their trials can be compared in pairs.

    A channel finds this object in ``self.streams``. Other plug-ins get one generator from it, as ``self.rng``. Give
    each random quantity a name of its own. Every call starts the stream again, so call once in ``start`` and keep the
    generator in an attribute, which checkpoints then save.

    Attributes:
        seed: The run's ``seed`` key.
        trial: The trial's number, from 0.
        cell: The cell's number, from 0. It is 0 unless several cells train.

    Example::

        class Blocked(fedwireless.Channel):
            def start(self):
                self.blockage_rng = self.streams("blockage")

            def draw(self, rounds):
                shape = (rounds, self.cell.num_ues)
                is_blocked = self.blockage_rng.random(shape) < 0.2
                signal = np.where(is_blocked, 0.1, 10.0) * self.rng.exponential(size=shape)
                return fedwireless.Conditions(signal, np.ones((rounds, self.cell.num_subchannels)))

        fedwireless.run(channel=Blocked, rounds=5, trials=1, plot=False)
    """

    seed: int
    trial: int
    cell: int = 0

    def __call__(self, name: str) -> np.random.Generator:
        """Return a new generator at the start of the stream ``name``. The same name gives the same numbers again."""
        key = [self.trial, zlib.crc32(name.encode())]
        if self.cell:  # Cell 0 is left out of the key, so that it draws what a trial with one cell draws.
            key.append(self.cell)
        return np.random.Generator(np.random.PCG64(np.random.SeedSequence(self.seed, spawn_key=tuple(key))))

    def of_cell(self, cell: int) -> "Streams":
        """Return the streams of another cell in the same trial.

        Cell 0 has the streams of a trial with one cell. Draw from those whatever all cells share, such as the map.
        """
        return Streams(self.seed, self.trial, cell)
