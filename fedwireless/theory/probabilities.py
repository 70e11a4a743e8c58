"""The probabilities that an update is scheduled and decoded.

θ and the noise are first converted from ``N_ref`` subchannels to N, by the rule in ``core/spectrum.py``.
"""

from typing import Any

import numpy as np

from fedwireless.core import options
from fedwireless.core.errors import ConfigError
from fedwireless.theory import paper, per_ue, refined
from fedwireless.theory.settings import Setting, check_policy, evaluate


def V(**settings: Any) -> float | np.ndarray:
    """Return the paper's V, the odds against decoding a scheduled UE, in the settings' broadcast shape. No unit.

    V = noise·θ·λ^(1−α/2)/2^(α−2) + θ^δ·∫₀^∞ (1 − exp(−12·θ^δ·u/5π))/(1 + u^(α/2)) du, with δ = 2/α.
    """

    def formula(at: Setting) -> float:
        log_threshold, log_noise = at.log_threshold_and_noise(at.N)
        return float(paper.v_term(log_threshold, log_noise, at))

    return evaluate(formula, settings)


def Z(**settings: Any) -> float | np.ndarray:
    """Return the paper's Z, the odds against decoding with no scheduling, in the settings' broadcast shape. No unit.

    Z = noise·θ·λ^(α/2)/2^(α/2−1) + (K/N)·θ^δ·∫₀^∞ du/(1 + u^(α/2)), with δ = 2/α.
    """

    def formula(at: Setting) -> float:
        log_threshold, log_noise = at.log_threshold_and_noise(at.N)
        return paper.z_term(log_threshold, log_noise, at)

    return evaluate(formula, settings)


def decoding_rate(policy: str, **settings: Any) -> float | np.ndarray:
    """Return P(decoded | scheduled), averaged over layouts, in the settings' broadcast shape.

    This is what decoded/scheduled tends to over many trials. PF is taken in its steady state.
    """
    check_policy(policy)
    return evaluate(lambda at: rate_at(policy, at), settings)


def ue_decoding_rates(policy: str, **settings: Any) -> np.ndarray:
    """Return P(decoded | scheduled) for each UE of each sampled layout, by the family ``per_ue``.

    The shape is the settings' broadcast shape, then (layouts, UEs). Above K = 400, a sample of 400 UEs stands
    for a cell. ``K`` and ``layouts`` set the shape, so each must be one number.
    """
    check_policy(policy)
    family = options.checked(Setting, {"family": settings.get("family", "per_ue")})["family"]
    if family != "per_ue":
        raise ConfigError(f"family={family} knows only an average UE. Leave family out, or use decoding_rate.")
    for key in ("K", "layouts"):
        if np.ndim(settings.get(key, 1)):
            raise ConfigError(f"{key} sets the shape of the result, so it must be one number. Call once for each.")

    # evaluate takes one number for each point. So collect the tables in a list, and let it arrange their indices.
    tables: list[np.ndarray] = []

    def add_table(at: Setting) -> int:
        tables.append(per_ue.decoding_rates(policy, at))
        return len(tables) - 1

    indices = evaluate(add_table, settings | {"family": "per_ue"})
    return np.array(tables)[np.asarray(indices, int)]


def success_probability(policy: str, **settings: Any) -> float | np.ndarray:
    """Return P(decoded and scheduled) for one UE and one aggregation, in the settings' broadcast shape.

    It is the decoding rate times N/K (``rs``, ``pf``, and ``rr`` on average), 1 (``ns``), 1/K
    (``one_shot``), or min(C·N, K)/K (``multi_round``, whose aggregation takes C rounds).
    """
    check_policy(policy)
    return evaluate(lambda at: scheduled_share(policy, at) * rate_at(policy, at), settings)


def rate_at(policy: str, at: Setting) -> float:
    """Return the decoding rate at one operating point, by the formulas of its family."""
    if at.family == "per_ue":
        return float(per_ue.decoding_rates(policy, at).mean())
    if at.family == "paper":
        return paper.decoding_rate(policy, at)
    return refined.decoding_rate(policy, at)


def scheduled_share(policy: str, at: Setting) -> float:
    """Return the fraction of a cell's UEs that transmit for one aggregation."""
    if policy == "ns":
        num_scheduled = at.K
    elif policy == "one_shot":
        num_scheduled = 1
    elif policy == "multi_round":
        num_scheduled = min(at.C * at.N, at.K)
    else:
        num_scheduled = at.N
    return num_scheduled / at.K
