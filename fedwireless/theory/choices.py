"""The design choices that minimise the predicted rounds."""

import dataclasses
from collections.abc import Iterable
from typing import Any

import numpy as np

from fedwireless.core.errors import ConfigError
from fedwireless.theory.rounds import rounds_at
from fedwireless.theory.settings import MAX_UES, POLICIES, Setting, check_policy, evaluate

_GRID = 32


def fastest_policy(*, among: Iterable[str] = POLICIES, **settings: Any) -> str | np.ndarray:
    """The first name in ``among`` with the fewest rounds, in the settings' broadcast shape."""
    policies = list(among) if isinstance(among, Iterable) and not isinstance(among, str) else []
    if not policies:
        raise ConfigError(f"among={among} is not allowed: among must list some of {', '.join(POLICIES)}.")
    for policy in policies:
        check_policy(policy)
    return evaluate(lambda at: min(policies, key=lambda policy: rounds_at(policy, at)), settings)


def best_N(policy: str, **settings: Any) -> int | np.ndarray:
    """The N from 1 to K with the fewest rounds on a fixed spectrum, in the settings' broadcast shape.

    ``theta`` and ``noise`` hold at ``N_ref`` subchannels, and the spectrum rule gives them at each
    candidate. ``N`` serves only as the default of ``N_ref``.
    """
    check_policy(policy)
    if policy == "one_shot":
        others = ", ".join(name for name in POLICIES if name != policy)
        raise ConfigError(f"policy=one_shot has no best N, as it uses the whole band. Allowed: {others}.")
    if settings.get("N_ref") is None:
        settings["N_ref"] = evaluate(lambda at: at.N, {"N": settings.get("N", Setting.N), "K": MAX_UES})
    return evaluate(lambda at: _search(policy, at), settings | {"N": 1})


def _search(policy: str, at: Setting) -> int:
    """Narrow a geometric grid round its best point until it holds every whole number."""
    low, high = 1, at.K
    while True:
        complete = high - low < _GRID
        grid = np.arange(low, high + 1) if complete else np.unique(np.geomspace(low, high, _GRID).round())
        candidates = [int(count) for count in grid]
        best = int(np.argmin([rounds_at(policy, dataclasses.replace(at, N=count)) for count in candidates]))
        if complete:
            return candidates[best]
        low, high = candidates[max(best - 1, 0)], candidates[min(best + 1, len(candidates) - 1)]
