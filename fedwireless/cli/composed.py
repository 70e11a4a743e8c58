"""Reads what Hydra has composed: the settings that the user made, and the config that follows."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from typing import Any

from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException

from fedwireless.cli.loader import UNSET
from fedwireless.cli.settings_file import LABEL_MARK, WRITTEN_FOR
from fedwireless.core.components import GROUPS, builtin_name, choices, flat
from fedwireless.core.defaults import DEFAULT_CHOICES
from fedwireless.core.errors import ConfigError
from fedwireless.runs.sweeps import job_config
from fedwireless.simulation.config import Config


def written(node: DictConfig, key: str) -> Any:
    """What the user gave for ``key``, with interpolations unresolved; None if it has our default."""
    parent, _, name = key.rpartition(".")
    content: Any = OmegaConf.to_container(OmegaConf.select(node, parent) if parent else node)
    return None if _is_unset(content.get(name)) else content.get(name)


def _is_unset(raw: Any) -> bool:
    return isinstance(raw, str) and raw.startswith(UNSET)


class Composed:
    """One job's settings.

    Args:
        picked: ``hydra.runtime.choices``.
        chosen: The groups that the user chose. The default choice of the others is left out of ``settings``.
    """

    def __init__(self, composed: DictConfig, picked: Mapping[str, Any], chosen: Collection[str] = GROUPS) -> None:
        self.settings = _resolved(composed)
        self._replaced: dict[str, str] = {}
        for group in GROUPS:
            entry, choice = self.settings.get(group), picked.get(group)
            if not isinstance(entry, dict):
                continue
            if (earlier := entry.pop(WRITTEN_FOR, choice)) != choice:
                self._replaced[group] = earlier.rpartition(LABEL_MARK)[2]
            built_in = choices(group)
            named = builtin_name(group, entry.get("_target_"))
            is_default = named == DEFAULT_CHOICES[group] and (named is not None or "_target_" not in entry)
            is_renamed = entry.get("name") in built_in and named is not None
            if is_renamed or (is_default and ("name" in entry or group not in chosen)):
                entry.pop("_target_", None)
            elif choice and "." not in choice and choice not in built_in:
                entry.setdefault("name", choice)  # A user's YAML file names its plug-in.

    def config(self, grid: Mapping[str, Sequence[Any]] | None = None) -> Config:
        """Options that a file gave for a choice that was then replaced are left out, with a note."""
        grid = grid or {}
        others = {group: [*grid.get(group, ()), earlier] for group, earlier in self._replaced.items()}
        config = job_config(self.settings, {**grid, **others})
        kept, notes = flat(config.as_dict()), []
        for group, earlier in self._replaced.items():
            keys = [f"{group}.{key}" for key in self.settings[group] if key not in ("name", "_target_")]
            if left_out := [key for key in keys if key not in kept]:
                notes.append(f"Left out {', '.join(left_out)}, which the config file gives for {group}={earlier}.")
        return replace(config, notes=(*config.notes, *notes))


def _resolved(composed: DictConfig) -> dict[str, Any]:
    raw: Any = OmegaConf.to_container(composed)
    own = OmegaConf.masked_copy(composed, [key for key in raw if key != "hydra"])
    try:
        settings: Any = OmegaConf.to_container(own, resolve=True, throw_on_missing=True)
    except OmegaConfBaseException as error:
        cause = str(error).splitlines()[0]
        raise ConfigError(f"Cannot read {error.full_key}: {cause}. To mean ${{ literally, write \\${{.") from None
    return {key: value for key, value in settings.items() if not _is_unset(raw[key])}
