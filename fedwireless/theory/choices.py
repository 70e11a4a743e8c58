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

# How many values of N each pass of the search tries. Those of per_ue take longer to evaluate.
_GRID_SIZE = 32
_PER_UE_GRID_SIZE = 10


def fastest_policy(*, among: Iterable[str] = POLICIES, **settings: Any) -> str | np.ndarray:
    """Return the name of the policy in ``among`` that needs the fewest rounds, in the settings' broadcast shape.

    Of policies that tie, it is the first.
    """
    policies = list(among) if isinstance(among, Iterable) and not isinstance(among, str) else []
    if not policies:
        raise ConfigError(f"among={among} is not allowed: among must list some of {', '.join(POLICIES)}.")
    for policy in policies:
        check_policy(policy)

    def fastest(at: Setting) -> str:
        return min(policies, key=lambda policy: _cost(policy, at))

    return evaluate(fastest, settings)


def best_N(policy: str, **settings: Any) -> int | np.ndarray:
    """Return the N from 1 to K with the fewest rounds on a fixed spectrum, in the settings' broadcast shape.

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
        # This checks N alone. The largest K lets any N pass, as N_ref may be above the real K.
        settings["N_ref"] = evaluate(lambda at: at.N, {"N": settings.get("N", Setting.N), "K": MAX_UES})
    # The search replaces N, so it starts from a value that is valid for any K.
    return evaluate(lambda at: _search_best_n(policy, at), settings | {"N": 1})


def _cost(policy: str, at: Setting) -> float:
    """Return what a choice minimises: the log of the remaining gap under ``per_ue``, and otherwise the rounds."""
    return log_gap_at(policy, at) if at.family == "per_ue" else rounds_at(policy, at)


def _search_best_n(policy: str, at: Setting) -> int:
    """Find the N of least cost, by narrowing a geometric grid around its best point until it has every whole number."""

    @functools.cache
    def cost(subchannels: int) -> float:
        return _cost(policy, dataclasses.replace(at, N=subchannels))

    grid_size = _PER_UE_GRID_SIZE if at.family == "per_ue" else _GRID_SIZE
    low, high = 1, at.K
    while high - low >= grid_size:
        candidates = [int(point) for point in np.unique(np.geomspace(low, high, grid_size).round())]
        best = int(np.argmin([cost(candidate) for candidate in candidates]))
        low = candidates[max(best - 1, 0)]
        high = candidates[min(best + 1, len(candidates) - 1)]
    return low + int(np.argmin([cost(candidate) for candidate in range(low, high + 1)]))
