"""What was asked for, as Hydra sees it before any job starts."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

from hydra._internal.hydra import Hydra
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import Override
from hydra.types import RunMode
from omegaconf import DictConfig

from fedwireless.core.errors import ConfigError


@dataclass(frozen=True)
class Request:
    hydra: Hydra
    config_name: str
    overrides: list[str]

    def plus(self, *overrides: str) -> "Request":
        return replace(self, overrides=[*self.overrides, *overrides])

    @cached_property
    def composed(self) -> DictConfig:
        """The whole config, with ``hydra``. A swept key has its default."""
        return self.hydra.compose_config(self.config_name, self.overrides, RunMode.MULTIRUN)

    @cached_property
    def typed(self) -> dict[str, Override]:
        """The last override of each key on the command line."""
        return self._parsed(self.overrides)

    @cached_property
    def varying(self) -> dict[str, Override]:
        """The keys that the sweeper gives several values. The command line beats ``hydra.sweeper.params``."""
        params = self.composed.hydra.sweeper.get("params") or {}
        overrides = self._parsed([f"{key}={value}" for key, value in params.items()]) | self.typed
        return {key: override for key, override in overrides.items() if override.is_sweep_override()}

    def grid(self) -> dict[str, list[Any]]:
        """The values of each varying key; none for an interval."""
        grid: dict[str, list[Any]] = {}
        for key, override in self.varying.items():
            values = override.sweep_iterator() if override.is_discrete_sweep() else ()
            grid[key] = [getattr(value, "text", value) for value in values]
            if override.is_discrete_sweep() and not grid[key]:
                raise ConfigError(
                    f"{override.input_line} gives no value. Write a,b,c or range(start,stop,step), where stop is "
                    "left out."
                )
        return grid

    def chosen_groups(self) -> set[str]:
        """The groups whose choice comes from the command line or from a user's file."""
        listed = self.hydra.config_loader.compute_defaults_list(self.config_name, self.overrides, RunMode.RUN)
        return set(listed.overrides.override_choices)

    def _parsed(self, lines: list[str]) -> dict[str, Override]:
        parser = OverridesParser.create(self.hydra.config_loader)
        return {override.key_or_group: override for override in parser.parse_overrides(lines)}
