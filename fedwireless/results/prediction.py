"""What the theory predicts of a run's decoding rate, and where it has no formula."""

from collections.abc import Mapping
from typing import Any

from fedwireless import theory

# The values of the channel's options that the formulas assume.
_PLAIN_LAYOUT = {"power_control": 0, "shadowing_db": 0}
_RAYLEIGH = {"nakagami_m": 1}
_STATIC = {"mobile": False}
_PLAIN_FOR_PF = {"correlation": 0, "mobile": False, "csi_error": 0}  # Others change the ratio that PF ranks by.


def covers_own_layouts(config: Mapping[str, Any]) -> bool:
    """Whether the theory can predict the decoding rate on the very layouts that the run draws."""
    return config["channel"]["name"] == "ppp" and not _why_no_formula(config, _RAYLEIGH | _STATIC)


def predicted(config: Mapping[str, Any], payload: float, own_layouts: float | None) -> dict[str, Any] | None:
    """The entry ``theory`` of ``summary.json``, or None for a channel that the theory is not about.

    It has the decoding rate over all layouts by each family of formulas, or under ``declined`` why there is none.

    Args:
        payload: ρ, the size of an upload as a fraction of a full-precision update.
        own_layouts: The decoding rate that is predicted for the run's own layouts, if any. It is added as it is.
    """
    if config["channel"]["name"] == "cell":
        return {"declined": "the formulas are for channel=ppp, not channel=cell"}
    if config["channel"]["name"] != "ppp":
        return None
    prediction: dict[str, Any] = {} if own_layouts is None else {"own_layouts": own_layouts}
    if reason := _why_no_formula(config, _RAYLEIGH | _PLAIN_LAYOUT):
        return prediction | {"declined": reason}
    settings = {key: config[key] for key in ("theta", "K", "N", "alpha", "density", "noise", "N_ref")}
    policy = config["policy"]["name"]
    if config["uplink"]["fixed"] == "threshold":  # Use the payload under which the spectrum rule leaves theta as it is.
        subchannels = 1 if policy == "one_shot" else config["N"]
        payload = (config["N_ref"] or config["N"]) / subchannels
    for family in theory.FAMILIES:
        prediction[family] = float(theory.decoding_rate(policy, family=family, payload=payload, **settings))
    return prediction


def prediction_in_full(prediction: Mapping[str, Any]) -> str:
    """The text of the line ``predicted`` in a run's report."""
    for_run = f"{prediction['own_layouts']:.4f} for this run's layouts" if "own_layouts" in prediction else None
    if "declined" in prediction:
        return for_run or f"none: {prediction['declined']}"
    refined, paper = f"{prediction['refined']:.4f}", f"the paper's formula: {prediction['paper']:.4f}"
    if for_run:
        return f"{for_run} (all layouts: {refined}; {paper})"
    return f"{refined} over all layouts ({paper})"


def prediction_in_brief(prediction: Mapping[str, Any]) -> str:
    """The text that follows the decoding rate in a sweep's line for one job. It is empty without a prediction."""
    if "own_layouts" in prediction:
        return f" (predicted {prediction['own_layouts']:.4g})"
    return f" (predicted {prediction['refined']:.4g} over all layouts)" if "refined" in prediction else ""


def _why_no_formula(config: Mapping[str, Any], assumed: Mapping[str, Any]) -> str | None:
    """Why formulas with the ``assumed`` channel options do not hold for a run on ``ppp``, or None if they do."""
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
    if policy["name"] == "pf":
        assumed = {**assumed, **_PLAIN_FOR_PF}
    for key, plain in assumed.items():
        if channel[key] != plain:
            return f"the formulas do not cover channel.{key}={channel[key]}"
    return None
