"""Round robin, from Section II-C of Yang, Liu, Quek and Poor."""

from dataclasses import dataclass

import numpy as np

from fedwireless import BlockPolicy, fast_path, option, saves


@saves(added=("queue",))
@dataclass(kw_only=True)
class RoundRobin(BlockPolicy):
    """Round robin: the next N UEs in cyclic order."""

    reshuffle: bool = option(False, "Draw a new order for each cycle, so that the same UEs do not always meet.")

    @fast_path("select", "observe")
    def select_block(self, first_round: int, signal: np.ndarray, path_gain: np.ndarray) -> np.ndarray:
        count = self.cell.slots
        if self.reshuffle:
            return self._reshuffled(len(signal), count)
        turns = np.arange(first_round * count, (first_round + len(signal)) * count)
        return turns.reshape(-1, count) % self.cell.num_ues

    def _reshuffled(self, rounds: int, count: int) -> np.ndarray:
        queue = getattr(self, "queue", np.empty(0, np.int64))
        while len(queue) < rounds * count:
            order, shared = self.rng.permutation(self.cell.num_ues), len(queue) % count
            if shared:  # Two cycles meet in one round, in which no UE may come twice.
                first = order[~np.isin(order, queue[-shared:])][: count - shared]
                order = np.concatenate([first, order[~np.isin(order, first)]])
            queue = np.concatenate([queue, order])
        self.queue: np.ndarray = queue[rounds * count :]
        return queue[: rounds * count].reshape(rounds, count)
