"""Round robin, from Section II-C of Yang, Liu, Quek and Poor."""

from dataclasses import dataclass

import numpy as np

from fedwireless import BlockPolicy, View, fast_path, option, saves


@saves(added=("queue", "passed_over"))
@dataclass(kw_only=True)
class RoundRobin(BlockPolicy):
    """Round robin: the next N UEs in cyclic order. It passes over one that is away."""

    reshuffle: bool = option(False, "Draw a new order for each cycle, so that the same UEs do not always meet.")

    passed_over = 0  # How far the order has moved on beyond N UEs a round.

    @fast_path("select", "observe")
    def select_block(self, first_round: int, signal: np.ndarray, path_gain: np.ndarray) -> np.ndarray:
        count = self.cell.slots
        if self.reshuffle:
            return self._reshuffled(len(signal), count)
        turns = np.arange(first_round * count, (first_round + len(signal)) * count)
        return (turns.reshape(-1, count) + self.passed_over) % self.cell.num_ues

    def select_available(self, view: View) -> np.ndarray:
        count, everyone = self.cell.slots, np.arange(self.cell.num_ues)
        if not self.reshuffle:
            order = np.roll(everyone, -(view.round * count + self.passed_over))
        else:
            order = getattr(self, "queue", everyone[:0])
            if view.available[order].sum() < count:
                order = np.concatenate([order, self.rng.permutation(everyone)])
        ues, first_places = np.unique(order, return_index=True)
        places = np.sort(first_places[view.available[ues]])[:count]
        moved = int(places[-1]) + 1 if len(places) else 0
        if not self.reshuffle:
            self.passed_over += moved - count
        elif moved:
            self.queue = order[moved:]
        return order[places]

    def _reshuffled(self, rounds: int, count: int) -> np.ndarray:
        queue = getattr(self, "queue", np.empty(0, np.int64))
        while len(queue) < rounds * count:
            order, shared = self.rng.permutation(self.cell.num_ues), len(queue) % count
            if shared:  # Two cycles meet in one round, in which no UE may come twice.
                first = order[~np.isin(order, queue[-shared:])][: count - shared]
                order = np.concatenate([first, order[~np.isin(order, first)]])
            queue = np.concatenate([queue, order])
        self.queue = queue[rounds * count :]
        return queue[: rounds * count].reshape(rounds, count)
