"""Importance- and channel-aware sampling, after Ren et al."""

from dataclasses import dataclass

import numpy as np

from fedwireless import Grant, Policy, View, option, saves

_LEAST_SECONDS = 1e-12  # This avoids a division by zero for a UE that needs no time at all.


@saves()
@dataclass(kw_only=True)
class Importance(Policy):
    """N UEs at random, with chances in proportion to samples·update norm/√seconds. The average divides by them.

    UE k is picked with the chance p_k = min(1, c·n_k·‖Δ_k‖/√t_k). It has n_k of all n samples, its update is Δ_k, and
    it needs t_k seconds to compute and send. The constant c makes the chances sum to N. The AP weights an update by
    n_k/(n·p_k), so the step is unbiased while no upload is lost. Every available UE trains in every round.
    """

    normalise: bool = option(False, "Scale the weights to a sum of 1, so that lost uploads do not shrink the step.")

    def select(self, view: View) -> Grant:
        norms = np.zeros(self.cell.num_ues)
        norms[view.available] = self.clients.update_norms(np.flatnonzero(view.available))
        seconds = np.maximum(self.clients.seconds(view), _LEAST_SECONDS)
        scores = self.clients.sizes * norms / np.sqrt(seconds)
        chances = capped_chances(scores, self.cell.slots)

        # Systematic sampling lays the chances end to end as intervals, in random order and from a random offset. A UE
        # is picked if its interval holds a whole number, which happens with exactly its chance.
        order = self.rng.permutation(len(chances))
        interval_ends = np.cumsum(chances[order]) + self.rng.random()
        holds_whole_number = np.diff(np.floor(interval_ends), prepend=0) > 0
        ues = order[holds_whole_number][: self.cell.slots]
        return Grant(ues, probability=chances[ues], normalise=self.normalise)


def capped_chances(scores: np.ndarray, count: int) -> np.ndarray:
    """The chances min(1, c·scores), with the constant c at which they sum to ``count``.

    If fewer than ``count`` scores are above 0, each of those gets the chance 1.
    """
    is_certain = np.zeros(len(scores), bool)
    while True:
        # Share the slots that the certain UEs leave among the others, and cap any chance that then passes 1.
        remaining_score = scores[~is_certain].sum()
        if remaining_score == 0:
            return is_certain.astype(float)
        remaining_slots = count - is_certain.sum()
        chances = np.where(is_certain, 1.0, scores / remaining_score * remaining_slots)
        if chances.max() <= 1:
            return chances
        is_certain = chances >= 1
