"""The rounds needed to reach a given duality gap, by Theorem 1 and its corollaries.

The theorem leaves out the conditioning of the learning problem. Use these figures to compare policies and
settings, not to choose the length of a run.
"""

import math
from typing import Any

import numpy as np

from fedwireless.core.errors import ConfigError
from fedwireless.theory import per_ue
from fedwireless.theory.probabilities import rate_at, scheduled_share
from fedwireless.theory.settings import Setting, check_policy, evaluate


def normalised_rounds(policy: str, **settings: Any) -> float | np.ndarray:
    """Return the rounds that it takes to divide the duality gap by e, in the settings' broadcast shape.

    T/log(n/ε) = −L/log(1 − (1 − β)·s·p), where p is the decoding rate and a fraction s of the UEs transmits
    in a cycle of L rounds. (L, s) is (1, N/K) for ``rs`` and ``pf``, (K/N, 1) for ``rr``, (1, 1) for ``ns``,
    (K, 1) for ``one_shot`` and (C, min(C·N, K)/K) for ``multi_round``. It is inf where p underflows to 0.

    Under ``per_ue`` the gap falls ever more slowly, so this is the mean pace on the way to ε.
    """
    check_policy(policy)
    return evaluate(lambda at: rounds_at(policy, at), settings)


def required_rounds(policy: str, **settings: Any) -> float | np.ndarray:
    """Return the rounds that it takes to reach the gap ε with n samples, in the settings' broadcast shape.

    It is T = log(n/ε) × :func:`normalised_rounds`, and is not rounded to a whole number.
    """
    check_policy(policy)
    return evaluate(lambda at: _log_reduction(at) * rounds_at(policy, at), settings)


def remaining_gap(policy: str, **settings: Any) -> float | np.ndarray:
    """Return the share of the duality gap that is left after ``rounds`` rounds, in the settings' broadcast shape."""
    check_policy(policy)
    return evaluate(lambda at: math.exp(log_gap_at(policy, at)), settings)


def low_threshold_rounds(policy: str, **settings: Any) -> float | np.ndarray:
    """Return the limit of :func:`normalised_rounds` as θ → 0: −L/log(1 − (1 − β)·s), for an average UE.

    For ``ns`` it is −1/log β; the paper prints the opposite sign. ``per_ue`` gives its own, damped, limit.
    """
    check_policy(policy)
    return evaluate(lambda at: _rounds_with_rate(policy, at, rate=1.0), settings)


def high_threshold_rounds(policy: str, **settings: Any) -> float | np.ndarray:
    """Return the asymptote of :func:`normalised_rounds` for large θ, evaluated at ``theta``: L/((1 − β)·s·p).

    The exception is ``pf`` with ``family="paper"``. It gives the printed remark, the value of ``rs`` over
    K − N + 1, which is far below the asymptote of the paper's own Corollary 3. ``per_ue`` has no asymptote.
    """
    check_policy(policy)
    return evaluate(lambda at: _asymptote(policy, at), settings)


def rounds_at(policy: str, at: Setting) -> float:
    """Return the normalised rounds at one operating point."""
    if at.family == "per_ue":
        return _rounds_per_ue(policy, at, per_ue.decoding_rates(policy, at))
    return _rounds_with_rate(policy, at, rate_at(policy, at))


def log_gap_at(policy: str, at: Setting) -> float:
    """Return the log of the remaining share of the gap at one operating point."""
    if at.family != "per_ue":
        return -at.rounds / rounds_at(policy, at)
    success = scheduled_share(policy, at) * per_ue.decoding_rates(policy, at)
    return per_ue.log_gap(success, at.rounds / _rounds_per_aggregation(policy, at), at)


def _log_reduction(at: Setting) -> float:
    """Return log(n/ε), the number of factors e by which the gap must fall."""
    return math.log(at.n) - math.log(at.epsilon)


def _rounds_per_ue(policy: str, at: Setting, rates: np.ndarray) -> float:
    """Return the normalised rounds of the family ``per_ue``, for decoding rates of shape (layouts, UEs)."""
    aggregations = per_ue.aggregations_needed(scheduled_share(policy, at) * rates, at)
    return _rounds_per_aggregation(policy, at) * aggregations / _log_reduction(at)


def _rounds_per_aggregation(policy: str, at: Setting) -> int:
    return at.C if policy == "multi_round" else 1


def _rounds_with_rate(policy: str, at: Setting, rate: float) -> float:
    """Return the normalised rounds if every UE has the decoding rate ``rate``."""
    if at.family == "per_ue":
        return _rounds_per_ue(policy, at, np.full((1, 1), rate))
    length, share = _cycle(policy, at)
    success = share * rate
    # 1 − β rounds to 1 for a tiny β, so certain success needs its own form.
    decay = -math.log(at.beta) if success == 1 else -math.log1p(-(1 - at.beta) * success)
    return length / decay if decay else math.inf


def _asymptote(policy: str, at: Setting) -> float:
    """Return :func:`high_threshold_rounds` at one operating point."""
    if at.family == "per_ue":
        raise ConfigError(
            "family=per_ue has no asymptote for a large theta, as its slowest UEs set the pace. "
            "Use normalised_rounds, or family=refined."
        )
    if policy == "pf" and at.family == "paper":
        return _asymptote("rs", at) / (at.K - at.N + 1)
    length, share = _cycle(policy, at)
    decay = (1 - at.beta) * share * rate_at(policy, at)
    return length / decay if decay else math.inf


def _cycle(policy: str, at: Setting) -> tuple[float, float]:
    """Return (L, s): the rounds in a cycle, and the chance that a given UE transmits in it."""
    share = scheduled_share(policy, at)
    if policy in ("rr", "one_shot"):
        return 1 / share, 1.0
    return _rounds_per_aggregation(policy, at), share
