"""Importance- and channel-aware sampling, after Ren et al."""

from dataclasses import dataclass

import numpy as np

from fedwireless import Grant, Policy, View, option, saves

_INSTANT = 1e-12  # Seconds, for a UE that needs no time at all.


@saves()
@dataclass(kw_only=True)
class Importance(Policy):
    """N UEs at random, with chances in proportion to samples·update norm/√seconds. The average divides by them."""

    normalise: bool = option(False, "Scale the weights to a sum of 1, so that lost uploads do not shrink the step.")

    def select(self, view: View) -> Grant:
        norms = np.zeros(self.cell.num_ues)
        norms[view.available] = self.clients.update_norms(np.flatnonzero(view.available))
        seconds = np.maximum(self.clients.seconds(view), _INSTANT)
        chances = capped_chances(self.clients.sizes * norms / np.sqrt(seconds), self.cell.slots)
        # Systematic sampling: lay the chances end to end in random order, and pick those under a comb of spacing 1.
        order = self.rng.permutation(len(chances))
        teeth_passed = np.floor(np.cumsum(chances[order]) + self.rng.random())
        ues = order[np.diff(teeth_passed, prepend=0) > 0][: self.cell.slots]
        return Grant(ues, probability=chances[ues], normalise=self.normalise)


def capped_chances(scores: np.ndarray, count: int) -> np.ndarray:
    """min(1, c·scores), with the c at which they sum to ``count``."""
    is_certain = np.zeros(len(scores), bool)
    while rest := scores[~is_certain].sum():
        chances = np.where(is_certain, 1.0, scores / rest * (count - is_certain.sum()))
        if chances.max() <= 1:
            return chances
        is_certain = chances >= 1
    return is_certain.astype(float)
