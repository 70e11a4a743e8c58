"""The user's command line, and what Hydra composes from it before any job starts."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import Override, QuotedString
from hydra.types import RunMode
from omegaconf import DictConfig

from fedwireless.cli.hydra_internals import Hydra
from fedwireless.core.errors import ConfigError


@dataclass(frozen=True)
class Request:
    """One call of the training command.

    Attributes:
        hydra: The Hydra instance that composes configs and starts jobs.
        config_name: The name of the primary config, from which composing starts.
        overrides: The ``key=value`` words of the command line, in Hydra's grammar.
    """

    hydra: Hydra
    config_name: str
    overrides: list[str]

    def with_overrides(self, *overrides: str) -> "Request":
        """Return a copy with further overrides, which win over the earlier ones."""
        return replace(self, overrides=[*self.overrides, *overrides])

    @cached_property
    def composed(self) -> DictConfig:
        """The whole composed config, including its ``hydra`` part. A swept key has its default value here."""
        return self.hydra.compose_config(self.config_name, self.overrides, RunMode.MULTIRUN)

    @cached_property
    def command_line(self) -> dict[str, Override]:
        """The last override of each key on the command line."""
        return self._last_of_each_key(self.overrides)

    @cached_property
    def swept(self) -> dict[str, Override]:
        """The override of each key that has several values. The command line wins over ``hydra.sweeper.params``."""
        overrides = self._last_of_each_key(self.sweeper_params()) | self.command_line
        return {key: override for key, override in overrides.items() if override.is_sweep_override()}

    def sweeper_params(self) -> list[str]:
        """Return ``hydra.sweeper.params``, the sweep that a config file defines, as ``key=value`` words."""
        params = self.composed.hydra.sweeper.get("params") or {}
        return [f"{key}={value}" for key, value in params.items()]

    def grid(self) -> dict[str, list[Any]]:
        """Return the values of each swept key. A key that is searched over an interval has an empty list."""
        grid: dict[str, list[Any]] = {}
        for key, override in self.swept.items():
            if not override.is_discrete_sweep():
                grid[key] = []
                continue
            values = override.sweep_iterator()
            grid[key] = [value.text if isinstance(value, QuotedString) else value for value in values]
            if not grid[key]:
                raise ConfigError(
                    f"{override.input_line} gives no value. Write a,b,c or range(start,stop,step), where stop is "
                    "left out."
                )
        return grid

    def chosen_groups(self) -> set[str]:
        """Return the groups whose choice comes from the command line or from a user's file."""
        defaults_list = self.hydra.config_loader.compute_defaults_list(self.config_name, self.overrides, RunMode.RUN)
        return set(defaults_list.overrides.override_choices)

    def _last_of_each_key(self, words: list[str]) -> dict[str, Override]:
        parser = OverridesParser.create(self.hydra.config_loader)
        return {override.key_or_group: override for override in parser.parse_overrides(words)}
