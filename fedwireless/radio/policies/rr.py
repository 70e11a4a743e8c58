"""Round robin, from Section II-C of Yang, Liu, Quek and Poor."""

from dataclasses import dataclass

import numpy as np

from fedwireless import BlockPolicy, View, fast_path, option, saves


@saves(added=("queue", "passed_over"))
@dataclass(kw_only=True)
class RoundRobin(BlockPolicy):
    """Round robin: the next N UEs in cyclic order. It passes over one that is away.

    While all UEs are available, round t has the UEs t·N, ..., t·N + N − 1, modulo K. With ``reshuffle``, each cycle
    has a random order, and ``self.queue`` holds the UEs that are still to come.

    A default run uses :meth:`select_block` for many rounds at once, in place of ``select``; ``fast=false`` turns
    that off.
    """

    reshuffle: bool = option(False, "Draw a new order for each cycle, so that the same UEs do not always meet.")

    passed_over = 0  # How far the position in the cycle is ahead of t·N, because UEs were away.

    @fast_path("select", "observe")
    def select_block(self, first_round: int, signal: np.ndarray, path_gain: np.ndarray) -> np.ndarray:
        slots = self.cell.slots
        rounds = len(signal)
        if self.reshuffle:
            return self._reshuffled(rounds, slots)
        turns = np.arange(first_round * slots, (first_round + rounds) * slots)
        return (turns.reshape(-1, slots) + self.passed_over) % self.cell.num_ues

    def select_available(self, view: View) -> np.ndarray:
        slots = self.cell.slots
        everyone = np.arange(self.cell.num_ues)

        # List the UEs in the order in which their turns come.
        if self.reshuffle:
            order = getattr(self, "queue", everyone[:0])
            if view.available[order].sum() < slots:
                order = np.concatenate([order, self.rng.permutation(everyone)])
        else:
            order = np.roll(everyone, -(view.round * slots + self.passed_over))

        # Take the first available UEs. If the list spans two cycles, a UE counts only at its first place.
        ues, first_places = np.unique(order, return_index=True)
        places = np.sort(first_places[view.available[ues]])[:slots]

        # The next round begins after the last UE that was taken.
        turns_used = int(places[-1]) + 1 if len(places) else 0
        if not self.reshuffle:
            self.passed_over += turns_used - slots
        elif turns_used:
            self.queue = order[turns_used:]
        return order[places]

    def _reshuffled(self, rounds: int, slots: int) -> np.ndarray:
        """Take the UEs of the next ``rounds`` from the queue, which is refilled with cycles in random order."""
        queue = getattr(self, "queue", np.empty(0, np.int64))
        while len(queue) < rounds * slots:
            cycle = self.rng.permutation(self.cell.num_ues)
            left_over = len(queue) % slots
            if left_over:
                # The last UEs of the queue share a round with the first of the new cycle, so these must be other UEs.
                first = cycle[~np.isin(cycle, queue[-left_over:])][: slots - left_over]
                rest = cycle[~np.isin(cycle, first)]
                cycle = np.concatenate([first, rest])
            queue = np.concatenate([queue, cycle])
        self.queue = queue[rounds * slots :]
        return queue[: rounds * slots].reshape(rounds, slots)
