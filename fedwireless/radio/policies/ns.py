"""No scheduling, from Section IV-C of Yang, Liu, Quek and Poor."""

from dataclasses import dataclass

import numpy as np

from fedwireless import BlockPolicy, View, fast_path, saves


@saves()
@dataclass
class NoScheduling(BlockPolicy):
    """No scheduling: all K UEs of every cell transmit, about K/N on each subchannel."""

    everyone_transmits = True

    @fast_path("select", "observe")
    def select_block(self, first_round: int, signal: np.ndarray, path_gain: np.ndarray) -> np.ndarray:
        return np.argsort(self.rng.random(signal.shape), axis=-1)

    def select_available(self, view: View) -> np.ndarray:
        return self.rng.permutation(np.flatnonzero(view.available))
