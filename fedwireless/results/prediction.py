"""What the theory predicts of a run's decoding rate, and where it has no formula."""

from collections.abc import Collection, Mapping
from typing import Any

from fedwireless import theory
from fedwireless.core.components import builtin_options

# The choices that the formulas cover, each with the options that may have any value. Every other option must have its
# default. So a new choice or option has no prediction until it is listed here.
_COVERED: dict[str, dict[str, tuple[str, ...]]] = {
    "uplink": {"threshold": ("fixed",)},
    "availability": {"always": ()},
    "battery": {"none": ()},
    "aggregation": {"sync": ()},
    "downlink": {"ideal": ("noise_rise_db",), "constant": ("noise_rise_db", "mbps")},  # No rise at half duplex.
    "policy": {"rs": (), "rr": ("reshuffle",), "pf": (), "ns": (), "one_shot": ("reshuffle",), "multi_round": ("C",)},
    "compute": {"none": (), "cpu": ("min_ghz", "max_ghz", "ghz", "capacitance", "cycles_per_sample")},
    "compression": {
        "none": (),
        "quantise": ("bits", "error_feedback"),
        "topk": ("fraction", "error_feedback"),
        "sign": ("error_feedback",),
    },
}
# A plug-in of these groups reaches the decoding only through the size of an upload, which the formulas are given.
_OPEN_TO_PLUG_INS = ("compute", "compression")

# The options of channel=ppp that may have any value, for each kind of prediction.
_FREE_IN_BOTH = {"reference_distance", "max_power_db", "correlation", "csi_error"}
_FREE_ON_OWN_LAYOUTS = _FREE_IN_BOTH | {"power_control", "shadowing_db"}
_FREE_OVER_ALL_LAYOUTS = _FREE_IN_BOTH | {"mobile"}
_NOT_FREE_UNDER_PF = {"correlation", "mobile", "csi_error"}  # They change the ratio that PF ranks by.


def covers_own_layouts(config: Mapping[str, Any]) -> bool:
    """Whether the theory can predict the decoding rate on the very layouts that the run draws."""
    return config["channel"]["name"] == "ppp" and not _why_no_formula(config, _FREE_ON_OWN_LAYOUTS)


def predicted(
    config: Mapping[str, Any], payload: float, own_layouts: float | None, sizes_vary: bool = False
) -> dict[str, Any] | None:
    """The entry ``theory`` of ``summary.json``, or None for a channel that the theory is not about.

    It has the decoding rate over all layouts by each family of formulas, or under ``declined`` why there is none.

    Args:
        payload: ρ, the size of an upload as a fraction of a full-precision update.
        own_layouts: The decoding rate that is predicted for the run's own layouts, if any. It is added as it is.
        sizes_vary: Whether the compression gives each upload a size of its own.
    """
    if config["channel"]["name"] == "cell":
        return {"declined": "the formulas are for channel=ppp, not channel=cell"}
    if config["channel"]["name"] != "ppp":
        return None
    if sizes_vary and config["uplink"].get("fixed") == "airtime":
        return {"declined": "the formulas have one threshold, and here it follows the size of each upload"}
    prediction: dict[str, Any] = {} if own_layouts is None else {"own_layouts": own_layouts}
    if reason := _why_no_formula(config, _FREE_OVER_ALL_LAYOUTS):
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


def _why_no_formula(config: Mapping[str, Any], free_on_channel: set[str]) -> str | None:
    """Why formulas that allow the channel's options ``free_on_channel`` do not hold on ``ppp``, or None if they do."""
    if config["cells"] > 1:
        return f"the formulas are for one cell that trains, not cells={config['cells']}"
    if config["policy"]["name"] == "pf":
        free_on_channel = free_on_channel - _NOT_FREE_UNDER_PF
    for group, covered in (_COVERED | {"channel": {"ppp": tuple(free_on_channel)}}).items():
        name, is_plug_in = config[group]["name"], "_target_" in config[group]
        if is_plug_in and group in _OPEN_TO_PLUG_INS:
            continue
        if is_plug_in or name not in covered:
            return f"there is no formula for {group}={name}"
        if setting := _changed_option(group, config[group], covered[name]):
            return f"the formulas do not cover {setting}"
    return None


def _changed_option(group: str, choice: Mapping[str, Any], free: Collection[str]) -> str | None:
    """The first option of a built-in ``choice`` that is neither ``free`` nor at its default, as ``key=value``."""
    for key, field in builtin_options(group, choice["name"]).items():
        value = choice.get(key, field.default)
        if key not in free and value != field.default:
            return f"{group}.{key}={value:g}" if isinstance(value, float) else f"{group}.{key}={value}"
    return None
