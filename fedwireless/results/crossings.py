"""When each trial meets a target, as far as its evaluations tell."""

from typing import Literal, NamedTuple

import numpy as np

from fedwireless.devices.ledger import COSTS
from fedwireless.results.groups import Group, is_loss

Kind = Literal["estimate", "at_most", "at_least", "between", "unknown"]

UNITS = {"round": "rounds", **{cost: cost for cost in COSTS}}
"""The columns in which the way to a target is measured, and their names in tables."""


class Bracket(NamedTuple):
    """A figure of each trial that is known to lie from ``least`` to ``most``, and what can be said of its mean.

    Attributes:
        counted: The figure as evaluated. A trial that never meets the target counts with its last round.
    """

    kind: Kind
    counted: np.ndarray
    least: np.ndarray
    most: np.ndarray

    @property
    def stated(self) -> np.ndarray:
        """The values whose mean is the estimate or the bound."""
        return {"at_least": self.least, "at_most": self.most}.get(self.kind, self.counted)


def unknown(trials: int) -> Bracket:
    nothing = np.full(trials, np.nan)
    return Bracket("unknown", nothing, nothing, nothing)


def crossing(group: Group, metric: str, target: float, unit: str = "round") -> Bracket:
    """What each of ``group.trials`` spends until it meets ``target``, in one of the ``UNITS``.

    ``most`` is infinite for a trial that never does. All is unknown without a target, or if a trial lacks the cost.
    """
    spent = group.spent(unit)
    if np.isnan(target) or not np.isfinite(spent).all():
        return unknown(len(group.trials))
    rounds = _in_rounds(group, metric, target)
    return rounds if unit == "round" else _in_cost(rounds, group.spent("round"), spent)


def _in_cost(rounds: Bracket, evaluated: np.ndarray, spent: np.ndarray) -> Bracket:
    """Costs are known only at evaluations, so each bound takes the last one that is not after it."""

    def by(round_of_each: np.ndarray) -> np.ndarray:
        positions = (evaluated <= round_of_each[:, None]).sum(axis=1) - 1
        return spent[np.arange(len(spent)), positions]

    counted, least = by(rounds.counted), by(rounds.least)
    most = np.where(np.isinf(rounds.most), np.inf, counted)
    if rounds.kind == "estimate" and np.mean(most - least) > most.std():
        return Bracket("at_most", counted, least, most)
    return Bracket(rounds.kind, counted, least, most)


def _in_rounds(group: Group, metric: str, target: float) -> Bracket:
    """The round in which each trial meets ``target``: after an evaluation that misses it, and by the next."""
    values, rounds = group.judged(metric), group.spent("round")
    is_known = np.isfinite(values)
    start = values[:, is_known.all(axis=0).argmax()].mean()
    met = values <= target if is_loss(metric, start, target) else values >= target
    most = np.where(met.any(axis=1), rounds[np.arange(len(met)), met.argmax(axis=1)], np.inf)
    missed = is_known & (rounds < most[:, None])
    least = np.where(missed, rounds + 1.0, 0).max(axis=1)
    least = np.where(np.isinf(most), rounds[:, -1] + 1, least)
    counted = np.minimum(most, rounds[:, -1])
    if np.isinf(most).any():
        return Bracket("at_least", counted, least, most)
    step = np.mean(most - least)
    is_met_at_once = step > 0 and np.median(least) <= 1
    return Bracket("at_most" if is_met_at_once or step > most.std() else "estimate", counted, least, most)


def difference(first: Bracket, ours: np.ndarray, second: Bracket, theirs: np.ndarray) -> Bracket:
    """``first`` in the trials ``ours``, minus ``second`` in the trials ``theirs``."""
    least, most = first.least[ours] - second.most[theirs], first.most[ours] - second.least[theirs]
    counted = first.counted[ours] - second.counted[theirs]
    has_least, has_most = np.isfinite(least).all(), np.isfinite(most).all()
    if has_least and has_most:
        is_coarse = first.kind == second.kind == "at_most" or np.mean(most - least) / 2 > counted.std()
        return Bracket("between" if is_coarse else "estimate", counted, least, most)
    if has_least or has_most:
        return Bracket("at_least" if has_least else "at_most", counted, least, most)
    return unknown(len(ours))
