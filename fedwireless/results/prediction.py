"""What the theory predicts of a run's decoding rate, and where it has no formula."""

from collections.abc import Mapping
from typing import Any

from fedwireless import theory

_PLAIN_LAYOUT = {"power_control": 0, "shadowing_db": 0}
_RAYLEIGH = {"nakagami_m": 1}
_STATIC = {"mobile": False}
_PLAIN_FOR_PF = {"correlation": 0, "mobile": False, "csi_error": 0}  # They move the ratio that PF ranks by.


def covers_own_layouts(config: Mapping[str, Any]) -> bool:
    """Whether there is a formula for the layouts that the run draws."""
    return config["channel"]["name"] == "ppp" and not _obstacle(config, _RAYLEIGH | _STATIC)


def predicted(config: Mapping[str, Any], payload: float, own_layouts: float | None) -> dict[str, Any] | None:
    """The summary's ``theory``: the means over all layouts or why they are ``declined``, and ``own_layouts``."""
    if config["channel"]["name"] == "cell":
        return {"declined": "the formulas are for channel=ppp, not channel=cell"}
    if config["channel"]["name"] != "ppp":
        return None
    own = {} if own_layouts is None else {"own_layouts": own_layouts}
    if reason := _obstacle(config, _RAYLEIGH | _PLAIN_LAYOUT):
        return own | {"declined": reason}
    settings = {key: config[key] for key in ("theta", "K", "N", "alpha", "density", "noise", "N_ref")}
    if config["uplink"]["fixed"] == "threshold":  # The payload under which the spectrum rule leaves theta as it is.
        payload = (config["N_ref"] or config["N"]) / (1 if config["policy"]["name"] == "one_shot" else config["N"])
    return own | {
        family: float(theory.decoding_rate(config["policy"]["name"], family=family, payload=payload, **settings))
        for family in theory.FAMILIES
    }


def in_full(prediction: Mapping[str, Any]) -> str:
    """The ``predicted`` line of a report."""
    own = f"{prediction['own_layouts']:.4f} for this run's layouts" if "own_layouts" in prediction else None
    if "declined" in prediction:
        return own or f"none: {prediction['declined']}"
    refined, paper = f"{prediction['refined']:.4f}", f"the paper's formula: {prediction['paper']:.4f}"
    return f"{own} (all layouts: {refined}; {paper})" if own else f"{refined} over all layouts ({paper})"


def in_brief(prediction: Mapping[str, Any]) -> str:
    """What follows the decoding rate in a sweep's line."""
    if "own_layouts" in prediction:
        return f" (predicted {prediction['own_layouts']:.4g})"
    return f" (predicted {prediction['refined']:.4g} over all layouts)" if "refined" in prediction else ""


def _obstacle(config: Mapping[str, Any], assumed: Mapping[str, Any]) -> str | None:
    """Why formulas that assume these channel options do not hold on ``ppp``."""
    policy, channel = config["policy"], config["channel"]
    if config["uplink"]["name"] != "threshold":
        return f"there is no formula for uplink={config['uplink']['name']}"
    for group, plain in (("availability", "always"), ("battery", "none"), ("aggregation", "sync")):
        if config[group]["name"] != plain:
            return f"there is no formula for {group}={config[group]['name']}"
    if config["downlink"]["name"] not in ("ideal", "constant"):
        return f"there is no formula for downlink={config['downlink']['name']}"
    if config["cells"] > 1:
        return f"the formulas are for one cell that trains, not cells={config['cells']}"
    if policy["name"] not in theory.POLICIES:
        return f"there is no formula for policy={policy['name']}"
    if policy["name"] == "pf" and policy.get("memory") is not None:
        return f"the formulas do not cover policy.memory={policy['memory']:g}"
    for key, plain in {**assumed, **(_PLAIN_FOR_PF if policy["name"] == "pf" else {})}.items():
        if channel[key] != plain:
            return f"the formulas do not cover channel.{key}={channel[key]}"
    return None
