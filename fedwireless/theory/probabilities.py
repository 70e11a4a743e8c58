"""How likely an update is to arrive. The spectrum rule is applied to θ and the noise first."""

from typing import Any

import numpy as np

from fedwireless.core import options
from fedwireless.core.errors import ConfigError
from fedwireless.theory import paper, per_ue, refined
from fedwireless.theory.settings import Setting, check_policy, evaluate


def V(**settings: Any) -> float | np.ndarray:
    """The paper's V: the odds against decoding a scheduled UE. No unit; the settings' broadcast shape.

    V = noise·θ·λ^(1−α/2)/2^(α−2) + θ^δ·∫₀^∞ (1 − exp(−12·θ^δ·u/5π))/(1 + u^(α/2)) du, with δ = 2/α.
    """
    return evaluate(lambda at: float(paper.v_term(*at.link(at.N), at)), settings)


def Z(**settings: Any) -> float | np.ndarray:
    """The paper's Z: the odds against decoding with no scheduling. No unit; the settings' broadcast shape.

    Z = noise·θ·λ^(α/2)/2^(α/2−1) + (K/N)·θ^δ·∫₀^∞ du/(1 + u^(α/2)), with δ = 2/α.
    """
    return evaluate(lambda at: paper.z_term(*at.link(at.N), at), settings)


def decoding_rate(policy: str, **settings: Any) -> float | np.ndarray:
    """P(decoded | scheduled), averaged over layouts, in the settings' broadcast shape.

    This is what decoded/scheduled tends to over many trials. PF is taken in its steady state.
    """
    check_policy(policy)
    return evaluate(lambda at: rate_at(policy, at), settings)


def ue_decoding_rates(policy: str, **settings: Any) -> np.ndarray:
    """P(decoded | scheduled) for each UE of each sampled layout, by ``per_ue``.

    The shape is the settings' broadcast shape, then (layouts, UEs). Above K = 400, a sample of 400 UEs stands
    for a cell. ``K`` and ``layouts`` set the shape, so each must be one number.
    """
    check_policy(policy)
    if (family := options.checked(Setting, {"family": settings.get("family", "per_ue")})["family"]) != "per_ue":
        raise ConfigError(f"family={family} knows only an average UE. Leave family out, or use decoding_rate.")
    for key in ("K", "layouts"):
        if np.ndim(settings.get(key, 1)):
            raise ConfigError(f"{key} sets the shape of the result, so it must be one number. Call once for each.")
    tables: list[np.ndarray] = []

    def keep(at: Setting) -> int:
        tables.append(per_ue.decoding_rates(policy, at))
        return len(tables) - 1

    order = evaluate(keep, settings | {"family": "per_ue"})
    return np.array(tables)[np.asarray(order, int)]


def success_probability(policy: str, **settings: Any) -> float | np.ndarray:
    """P(decoded and scheduled) for one UE and one aggregation, in the settings' broadcast shape.

    It is the decoding rate times N/K (``rs``, ``pf``, and ``rr`` on average), 1 (``ns``), 1/K
    (``one_shot``), or min(C·N, K)/K (``multi_round``, whose aggregation takes C rounds).
    """
    check_policy(policy)
    return evaluate(lambda at: scheduled_share(policy, at) * rate_at(policy, at), settings)


def rate_at(policy: str, at: Setting) -> float:
    """The decoding rate at one point, by the point's family."""
    if at.family == "per_ue":
        return float(per_ue.decoding_rates(policy, at).mean())
    formula = paper.decoding_rate if at.family == "paper" else refined.decoding_rate
    return formula(policy, at)


def scheduled_share(policy: str, at: Setting) -> float:
    """The fraction of a cell's UEs that transmit for one aggregation."""
    return {"ns": at.K, "one_shot": 1, "multi_round": min(at.C * at.N, at.K)}.get(policy, at.N) / at.K
