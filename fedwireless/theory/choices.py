"""The design choices that minimise the predicted rounds.

Under ``per_ue`` the best choice depends on how long training lasts: it leaves the smallest gap after ``rounds`` rounds.
"""

import dataclasses
import functools
from collections.abc import Iterable
from typing import Any

import numpy as np

from fedwireless.core.errors import ConfigError
from fedwireless.theory.rounds import log_gap_at, rounds_at
from fedwireless.theory.settings import MAX_UES, POLICIES, Setting, check_policy, evaluate

_GRID = 32
_SAMPLED_GRID = 10  # For per_ue, whose points cost more.


def fastest_policy(*, among: Iterable[str] = POLICIES, **settings: Any) -> str | np.ndarray:
    """The first name in ``among`` with the fewest rounds, in the settings' broadcast shape."""
    policies = list(among) if isinstance(among, Iterable) and not isinstance(among, str) else []
    if not policies:
        raise ConfigError(f"among={among} is not allowed: among must list some of {', '.join(POLICIES)}.")
    for policy in policies:
        check_policy(policy)
    return evaluate(lambda at: min(policies, key=lambda policy: _cost(policy, at)), settings)


def best_N(policy: str, **settings: Any) -> int | np.ndarray:
    """The N from 1 to K with the fewest rounds on a fixed spectrum, in the settings' broadcast shape.

    ``theta`` and ``noise`` hold at ``N_ref`` subchannels, and the spectrum rule gives them at each
    candidate. ``N`` serves only as the default of ``N_ref``.

    To choose N for training, pass ``family="per_ue"`` and the run's ``rounds``. The other families assume an
    average UE, and so advise an N at which distant UEs are not heard.
    """
    check_policy(policy)
    if policy == "one_shot":
        others = ", ".join(name for name in POLICIES if name != policy)
        raise ConfigError(f"policy=one_shot has no best N, as it uses the whole band. Allowed: {others}.")
    if settings.get("N_ref") is None:
        settings["N_ref"] = evaluate(lambda at: at.N, {"N": settings.get("N", Setting.N), "K": MAX_UES})
    return evaluate(lambda at: _search(policy, at), settings | {"N": 1})


def _cost(policy: str, at: Setting) -> float:
    return log_gap_at(policy, at) if at.family == "per_ue" else rounds_at(policy, at)


def _search(policy: str, at: Setting) -> int:
    """Narrow a geometric grid round its best point until it holds every whole number."""
    low, high, size = 1, at.K, _SAMPLED_GRID if at.family == "per_ue" else _GRID
    cost = functools.cache(lambda count: _cost(policy, dataclasses.replace(at, N=count)))
    while True:
        complete = high - low < size
        grid = np.arange(low, high + 1) if complete else np.unique(np.geomspace(low, high, size).round())
        candidates = [int(count) for count in grid]
        best = int(np.argmin([cost(count) for count in candidates]))
        if complete:
            return candidates[best]
        low, high = candidates[max(best - 1, 0)], candidates[min(best + 1, len(candidates) - 1)]
