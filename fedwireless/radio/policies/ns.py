"""No scheduling, from Section IV-C of Yang, Liu, Quek and Poor."""

from dataclasses import dataclass

import numpy as np

from fedwireless import BlockPolicy, View, fast_path, saves


@saves()
@dataclass
class NoScheduling(BlockPolicy):
    """No scheduling: all K UEs of every cell transmit, about K/N on each subchannel.

    The UEs are put in a new random order in each round, and the j-th of them uses subchannel j mod N.

    A default run uses :meth:`select_block` for many rounds at once, in place of ``select``; ``fast=false`` turns
    that off.
    """

    everyone_transmits = True

    @fast_path("select", "observe")
    def select_block(self, first_round: int, signal: np.ndarray, path_gain: np.ndarray) -> np.ndarray:
        # Sorting random numbers gives a random order of the UEs for each round.
        return np.argsort(self.rng.random(signal.shape), axis=-1)

    def select_available(self, view: View) -> np.ndarray:
        return self.rng.permutation(np.flatnonzero(view.available))
