"""Fills in the keys that a config from an earlier release lacks, so that it can be compared with a new one."""

from collections.abc import Mapping
from typing import Any

from fedwireless.core.components import builtin_name, builtin_options
from fedwireless.core.defaults import DEFAULT_CHOICES
from fedwireless.core.options import options_of
from fedwireless.simulation.config import Config
from fedwireless.simulation.settings import Settings


def with_defaults(stored: Mapping[str, Any]) -> dict[str, Any]:
    """A copy of ``stored`` with the default of every key, group and built-in option that it lacks.

    Old and new configs of one setting become equal. The result is for comparing, not for running: it also has
    the options that mean nothing beside the others. No plug-in is imported, so a plug-in's options stay as they are.
    """
    config = _fill_defaults(stored, options_of(Settings))
    for group, default_choice in DEFAULT_CHOICES.items():
        values = dict(stored.get(group, {"name": default_choice}))
        # A built-in that the user named by another import path than its own may be stored as if it were a plug-in.
        name = builtin_name(group, values.get("_target_"))
        if name:
            values.pop("_target_", None)
            values["name"] = name
        if "_target_" not in values:
            values = _fill_defaults(values, builtin_options(group, values["name"]))
        config[group] = values
    return config


def upgraded(stored: Mapping[str, Any], config: Config) -> dict[str, Any]:
    """A copy of ``stored`` to compare with ``config.as_dict()``. It gets the default of each key that only that has."""
    result = with_defaults(stored)
    current = config.as_dict()
    for group in DEFAULT_CHOICES:
        component = getattr(config, group)
        values = result[group]
        if component.target and component.target == values.get("_target_"):
            # It is the same plug-in, which may have inherited a new option from its base class.
            values = _fill_defaults(values, options_of(component.factory))
        # Drop the defaults of options that neither config has, as those mean nothing in this setting.
        used_keys = current[group].keys() | stored.get(group, {}).keys()
        result[group] = {key: value for key, value in values.items() if key in used_keys}
    return result


def _fill_defaults(values: Mapping[str, Any], options: Mapping[str, Any]) -> dict[str, Any]:
    """A copy of ``values`` with the default of each of ``options`` that it lacks."""
    filled = dict(values)
    for name, field in options.items():
        filled.setdefault(name, field.default)
    return filled
