"""The rounds and costs that each trial takes to meet a target.

A trial is evaluated only every ``eval_every`` rounds, and may end before it meets the target. So these are bounds.
"""

from typing import Literal, NamedTuple

import numpy as np

from fedwireless.devices.ledger import COSTS
from fedwireless.results.groups import Group, lower_is_better

Kind = Literal["estimate", "at_most", "at_least", "between", "unknown"]
"""How a mean over trials is quoted: as it is, as an upper or a lower bound, as both bounds, or not at all."""

UNITS = {"round": "rounds", **{cost: cost for cost in COSTS}}
"""The columns in which the way to a target is measured, and their names in tables."""


class Bounds(NamedTuple):
    """The rounds or a cost to the target, or a difference of those. Each array has an entry for each trial.

    Attributes:
        kind: What can be said of the mean.
        observed: The value at the first evaluation that meets the target, or at the last if none does.
        least, most: The true value lies between these.
    """

    kind: Kind
    observed: np.ndarray
    least: np.ndarray
    most: np.ndarray

    @property
    def quoted(self) -> np.ndarray:
        """The values whose mean is quoted: the bound that ``kind`` names, or else the observed ones."""
        return {"at_least": self.least, "at_most": self.most}.get(self.kind, self.observed)


def _unknown_bounds(trials: int) -> Bounds:
    nothing = np.full(trials, np.nan)
    return Bounds("unknown", nothing, nothing, nothing)


def crossing(group: Group, metric: str, target: float, unit: str = "round") -> Bounds:
    """What each of ``group.trials`` spends until it meets ``target``, in one of the ``UNITS``.

    ``most`` is infinite for a trial that never does. All is unknown without a target, or if a trial lacks the cost.
    """
    spent = group.spent(unit)
    if np.isnan(target) or not np.isfinite(spent).all():
        return _unknown_bounds(len(group.trials))
    rounds = _in_rounds(group, metric, target)
    return rounds if unit == "round" else _in_cost(rounds, group.spent("round"), spent)


def _in_cost(rounds: Bounds, evaluated_rounds: np.ndarray, spent: np.ndarray) -> Bounds:
    """Turn bounds on the rounds into bounds on a cost. Both arrays have shape (trials, evaluations).

    Costs are known only at evaluations, so each bound takes the last one that is not after it.
    """

    def spent_by(round_of_each_trial: np.ndarray) -> np.ndarray:
        positions = (evaluated_rounds <= round_of_each_trial[:, None]).sum(axis=1) - 1
        return spent[np.arange(len(spent)), positions]

    observed, least = spent_by(rounds.observed), spent_by(rounds.least)
    most = np.where(np.isinf(rounds.most), np.inf, observed)
    if rounds.kind == "estimate" and np.mean(most - least) > most.std():
        return Bounds("at_most", observed, least, most)
    return Bounds(rounds.kind, observed, least, most)


def _in_rounds(group: Group, metric: str, target: float) -> Bounds:
    """The round in which each trial meets ``target``: after an evaluation that misses it, and by the next."""
    values, rounds = group.values_for_target(metric), group.spent("round")
    is_known = np.isfinite(values)
    first_known_to_all = is_known.all(axis=0).argmax()
    start = values[:, first_known_to_all].mean()
    met = values <= target if lower_is_better(metric, start, target) else values >= target
    first_met = rounds[np.arange(len(met)), met.argmax(axis=1)]
    most = np.where(met.any(axis=1), first_met, np.inf)
    missed = is_known & (rounds < most[:, None])
    least = np.where(missed, rounds + 1.0, 0).max(axis=1)
    least = np.where(np.isinf(most), rounds[:, -1] + 1, least)
    observed = np.minimum(most, rounds[:, -1])
    if np.isinf(most).any():
        return Bounds("at_least", observed, least, most)
    # The mean is an estimate only if the bounds are closer together than the trials are.
    mean_gap = np.mean(most - least)
    is_met_at_once = mean_gap > 0 and np.median(least) <= 1
    is_coarse = is_met_at_once or mean_gap > most.std()
    return Bounds("at_most" if is_coarse else "estimate", observed, least, most)


def difference(first: Bounds, first_trials: np.ndarray, second: Bounds, second_trials: np.ndarray) -> Bounds:
    """Bounds on ``first`` minus ``second``. The two arrays give the positions of the trials that are paired."""
    least = first.least[first_trials] - second.most[second_trials]
    most = first.most[first_trials] - second.least[second_trials]
    observed = first.observed[first_trials] - second.observed[second_trials]
    has_least, has_most = np.isfinite(least).all(), np.isfinite(most).all()
    if has_least and has_most:
        is_coarse = first.kind == second.kind == "at_most" or np.mean(most - least) / 2 > observed.std()
        return Bounds("between" if is_coarse else "estimate", observed, least, most)
    if has_least or has_most:
        return Bounds("at_least" if has_least else "at_most", observed, least, most)
    return _unknown_bounds(len(first_trials))
