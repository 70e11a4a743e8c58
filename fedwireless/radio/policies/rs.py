"""Random scheduling, from Section II-C of Yang, Liu, Quek and Poor."""

from dataclasses import dataclass

import numpy as np

from fedwireless import BlockPolicy, View, fast_path, saves


@saves()  # It has no state beyond its generator. A plug-in leaves this line out, and all its attributes are saved.
@dataclass
class RandomScheduling(BlockPolicy):
    """Random scheduling: N of the K UEs, uniformly and without replacement.

    Each UE draws a random score, and the N highest are scheduled. So each has the chance N/K in every round.

    A default run uses :meth:`select_block` for many rounds at once, in place of ``select``; ``fast=false`` turns
    that off.
    """

    @fast_path("select", "observe")
    def select_block(self, first_round: int, signal: np.ndarray, path_gain: np.ndarray) -> np.ndarray:
        return self.largest(self.rng.random(signal.shape))

    def select_available(self, view: View) -> np.ndarray:
        return view.best(self.rng.random(self.cell.num_ues), self.cell.slots)
