"""Scheduling by the channel alone."""

from dataclasses import dataclass

import numpy as np

from fedwireless import BlockPolicy, View, fast_path, saves


@saves()
@dataclass
class BestChannel(BlockPolicy):
    """The N UEs with the largest received power in this round.

    A default run uses :meth:`select_block` for many rounds at once, in place of ``select``; ``fast=false`` turns
    that off.
    """

    @fast_path("select", "observe")
    def select_block(self, first_round: int, signal: np.ndarray, path_gain: np.ndarray) -> np.ndarray:
        return self.largest(signal)

    def select_available(self, view: View) -> np.ndarray:
        return view.best(view.signal, self.cell.slots)
