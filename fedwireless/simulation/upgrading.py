"""Configs that an earlier release stored, which lack the keys and groups that were added since."""

from collections.abc import Mapping
from typing import Any

from fedwireless.core.components import builtin_name, builtin_options
from fedwireless.core.defaults import DEFAULT_CHOICES
from fedwireless.core.options import options_of
from fedwireless.simulation.config import Config
from fedwireless.simulation.settings import Settings


def with_defaults(stored: Mapping[str, Any]) -> dict[str, Any]:
    """``stored`` with the default of every key, group and built-in option that it lacks. It imports no plug-in.

    Old and new configs of one setting become equal. The result is for comparing, not for running: it also has
    the options that mean nothing beside the others.
    """
    config = _filled(stored, options_of(Settings))
    for group, default in DEFAULT_CHOICES.items():
        values = stored.get(group, {"name": default})
        if name := builtin_name(
            group, values.get("_target_")
        ):  # By another path than its own, it passed for a plug-in.
            values = {key: value for key, value in values.items() if key != "_target_"} | {"name": name}
        config[group] = _filled(values, {} if "_target_" in values else builtin_options(group, values["name"]))
    return config


def upgraded(stored: Mapping[str, Any], config: Config) -> dict[str, Any]:
    """``stored`` with the default of each key of ``config`` that it lacks, to compare with ``config.as_dict()``."""
    result, now = with_defaults(stored), config.as_dict()
    for group in DEFAULT_CHOICES:
        component, values = getattr(config, group), result[group]
        if component.target and component.target == values.get("_target_"):  # It may inherit a new option.
            values = _filled(values, options_of(component.factory))
        result[group] = {key: value for key, value in values.items() if key in now[group] | stored.get(group, {})}
    return result


def _filled(values: Mapping[str, Any], options: Mapping[str, Any]) -> dict[str, Any]:
    return {**values, **{name: field.default for name, field in options.items() if name not in values}}
