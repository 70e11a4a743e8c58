"""A sum over the air. The radio sets it up, and learning sends its updates through it."""

from typing import NamedTuple

import numpy as np


class AirSum(NamedTuple):
    """The AP gets Σ gain_k·u_k + s·noise·z, where s is the largest root mean square of any u_k, and z ~ N(0, I).

    Arrays have an entry for each upload, and a first axis of rounds where there are several.

    Attributes:
        noise: One number for a round.
        power: Each UE's share of its full power, if its u_k is as large as s. Learning scales it to the real u_k.
        rng: Draws z, in each round in which a UE is heard.
    """

    gains: np.ndarray
    noise: np.ndarray
    power: np.ndarray
    rng: np.random.Generator

    def in_rows(self) -> "AirSum":
        """With an axis of rounds. The arrays are views."""
        return AirSum(np.atleast_2d(self.gains), np.atleast_1d(self.noise), np.atleast_2d(self.power), self.rng)

    def part(self, rounds: int | slice) -> "AirSum":
        return AirSum(self.gains[rounds], self.noise[rounds], self.power[rounds], self.rng)
