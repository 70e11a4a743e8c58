"""Guided participant selection, after the Oort of Lai et al."""

import statistics
from dataclasses import KW_ONLY, dataclass

import numpy as np

from fedwireless import Policy, View, option, saves


@saves("utility", "last_heard", "round", added=("relaxation", "gained"))
@dataclass
class Oort(Policy):
    """The largest utilities, with a bonus for staleness and a penalty for slowness, and some UEs not yet heard.

    A UE is heard once one of its uploads has been decoded. Its utility U_k is its number of samples times its root mean
    square loss at its last decoded upload, which was in round r_k. Counting rounds from 1, its score in round r is::

        (U_k / max U + √(0.1·ln(r) / r_k)) · min(1, T/t_k)²

    where it needs t_k seconds to compute and send, and T is the target, in seconds. A share of the slots, which decays
    over the rounds, goes to random UEs that have not been heard. The other slots go to the highest scores.
    """

    target_seconds: float | None = option(
        None, "Slower UEs are penalised; null is the deadline, or else the median of the UEs' seconds.", above=0
    )
    explore: float = option(0.9, "First share of the slots for UEs not yet heard.", at_least=0, at_most=1)
    explore_decay: float = option(0.98, "Factor on that share in each round.", at_least=0, at_most=1)
    explore_min: float = option(0.2, "The share decays no further than this.", at_least=0, at_most=1)
    _: KW_ONLY
    pacer: bool = option(False, "Relax the target whenever the utility gained has fallen from one window to the next.")
    pacer_rounds: int = option(5, "Rounds in a window of the pacer.", at_least=1)
    pacer_step: float = option(0.5, "What the pacer adds to the target, as a share of its first value.", above=0)

    def idle_keys(self) -> dict[str, str]:
        if self.pacer:
            return {}
        return dict.fromkeys(("policy.pacer_rounds", "policy.pacer_step"), "without policy.pacer=true.")

    relaxation = 1.0  # The pacer's factor on the target.
    gained = (0.0, 0.0)  # The utility of the decoded updates in the pacer's previous window, and in its current one.

    def start(self) -> None:
        self.utility = np.zeros(self.cell.num_ues)
        self.last_heard = np.zeros(self.cell.num_ues)  # r_k, which is 0 for a UE that has not been heard.
        self.round = 0

    def select(self, view: View) -> np.ndarray:
        slots = self.cell.slots
        heard = (view.available & (self.last_heard > 0)).nonzero()[0]
        unheard = (view.available & (self.last_heard == 0)).nonzero()[0]

        # Explore: the unheard UEs get their share of the slots, or more if the heard UEs cannot fill the rest.
        least_share = min(self.explore_min, self.explore)
        share = max(self.explore * self.explore_decay**view.round, least_share)
        num_wanted = max(round(share * slots), slots - len(heard))
        num_explored = min(len(unheard), num_wanted)
        explored = self.rng.choice(unheard, num_explored, replace=False) if num_explored else unheard[:0]

        # Exploit: the other slots go to the heard UEs with the highest scores.
        best_first = (-self.scores(view, heard)).argsort(kind="stable")
        exploited = heard[best_first[: slots - num_explored]]
        return np.concatenate([exploited, explored])

    def scores(self, view: View, ues: np.ndarray) -> np.ndarray:
        """The score of each of ``ues``, all of which have been heard."""
        staleness = np.sqrt(0.1 * np.log(view.round + 1) / self.last_heard[ues])
        largest_utility = self.utility.max() or 1
        scores = self.utility[ues] / largest_utility + staleness

        all_seconds = self.clients.seconds(view)
        base_target = self.target_seconds or self.clients.deadline or statistics.median(all_seconds.tolist())
        target = self.relaxation * base_target
        seconds = all_seconds[ues]
        is_slow = seconds > target
        scores[is_slow] *= (target / seconds[is_slow]) ** 2
        return scores

    def observe(self, scheduled: np.ndarray, decoded: np.ndarray, interference: np.ndarray) -> None:
        self.round += 1
        self.utility[decoded] = self.clients.sizes[decoded] * self.clients.losses(decoded, rms=True)
        self.last_heard[decoded] = self.round
        if self.pacer:
            self._pace(float(self.utility[decoded].sum()))

    def _pace(self, utility: float) -> None:
        """Add a round's ``utility`` to the window. If a full window gained less than the last, relax the target."""
        previous, current = self.gained
        current += utility
        if self.round % self.pacer_rounds == 0:
            if current < previous:
                self.relaxation += self.pacer_step
            self.gained = (current, 0.0)
        else:
            self.gained = (previous, current)
