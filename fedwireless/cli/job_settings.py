"""Turns the config that Hydra has composed into the settings that the user gave, and then into a checked config."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from typing import Any

from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException

from fedwireless.cli.loader import UNSET
from fedwireless.cli.settings_file import LABEL_MARK, WRITTEN_FOR
from fedwireless.core.components import GROUPS, builtin_name, choices, flat, is_reserved
from fedwireless.core.defaults import DEFAULT_CHOICES
from fedwireless.core.errors import ConfigError
from fedwireless.runs.sweeps import job_config
from fedwireless.simulation.config import Config


def given_value(node: DictConfig, key: str) -> Any:
    """Return what the user gave for a dotted ``key``, with interpolations unresolved. Return None for a default."""
    parent, _, name = key.rpartition(".")
    content: Any = OmegaConf.to_container(OmegaConf.select(node, parent) if parent else node)
    value = content.get(name)
    return None if _is_unset(value) else value


class JobSettings:
    """The settings of one run or one job of a sweep, taken from the config that Hydra composed for it.

    Args:
        composed: The composed config.
        hydra_choices: The config file that Hydra picked for each group, as in ``hydra.runtime.choices``.
        chosen_groups: The groups that the user chose. The default choice of any other is left out of ``settings``.

    Attributes:
        settings: The keys that the user set, in the nested form that ``fedwireless.run`` takes.
    """

    def __init__(
        self, composed: DictConfig, hydra_choices: Mapping[str, Any], chosen_groups: Collection[str] = GROUPS
    ) -> None:
        self.settings = _given_settings(composed)
        # For each group, the choice that a config file gave options for, if another choice has replaced it.
        self._replaced_choices: dict[str, str] = {}
        for group in GROUPS:
            entry = self.settings.get(group)
            if not isinstance(entry, dict):
                continue
            choice = hydra_choices.get(group)
            choice_in_file = entry.pop(WRITTEN_FOR, choice)
            if choice_in_file != choice:
                self._replaced_choices[group] = choice_in_file.rpartition(LABEL_MARK)[2]
            _settle_choice(group, entry, choice, is_chosen=group in chosen_groups)

    def config(self, grid: Mapping[str, Sequence[Any]] | None = None) -> Config:
        """Check the settings, and build the config.

        Options that a config file gave for a choice that was then replaced are left out, with a note.

        Args:
            grid: The values of each swept key, if this is a job of a sweep.
        """
        # job_config leaves out the options of the other swept choices, so each replaced choice is listed as one.
        alternatives = dict(grid or {})
        for group, replaced in self._replaced_choices.items():
            alternatives[group] = [*alternatives.get(group, ()), replaced]
        config = job_config(self.settings, alternatives)

        kept = flat(config.as_dict())
        notes = []
        for group, replaced in self._replaced_choices.items():
            keys = [f"{group}.{key}" for key in self.settings[group] if key not in ("name", "_target_")]
            left_out = [key for key in keys if key not in kept]
            if left_out:
                notes.append(f"Left out {', '.join(left_out)}, which the config file gives for {group}={replaced}.")
        return replace(config, notes=(*config.notes, *notes))


def _settle_choice(group: str, entry: dict[str, Any], hydra_choice: str | None, is_chosen: bool) -> None:
    """Edit the ``name`` and ``_target_`` of a group's ``entry``, so that they say only what the user chose.

    Hydra always fills in the ``_target_`` of the file that it picked, even that of the default choice.
    """
    builtins = choices(group)
    builtin = builtin_name(group, entry.get("_target_"))
    is_plug_in = builtin is None and "_target_" in entry
    is_default = builtin == DEFAULT_CHOICES[group] and not is_plug_in
    is_chosen_by_name = builtin is not None and entry.get("name") in builtins  # As with policy.name=rr.
    if is_chosen_by_name or (is_default and ("name" in entry or not is_chosen)):
        entry.pop("_target_", None)
    elif hydra_choice and "." not in hydra_choice and not is_reserved(group, hydra_choice):
        entry.setdefault("name", hydra_choice)  # A plug-in from a user's YAML file is named after that file.


def _given_settings(composed: DictConfig) -> dict[str, Any]:
    """Return the settings with interpolations resolved, without ``hydra`` and the keys that have their defaults."""
    unresolved: Any = OmegaConf.to_container(composed)
    without_hydra = OmegaConf.masked_copy(composed, [key for key in unresolved if key != "hydra"])
    try:
        settings: Any = OmegaConf.to_container(without_hydra, resolve=True, throw_on_missing=True)
    except OmegaConfBaseException as error:
        cause = str(error).splitlines()[0]
        raise ConfigError(f"Cannot read {error.full_key}: {cause}. To mean ${{ literally, write \\${{.") from None
    return {key: value for key, value in settings.items() if not _is_unset(unresolved[key])}


def _is_unset(unresolved: Any) -> bool:
    """Tell whether a value is still the marked default that the loader put there."""
    return isinstance(unresolved, str) and unresolved.startswith(UNSET)
