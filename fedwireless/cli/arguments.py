"""From the command line that a user types to the one that Hydra needs."""

import importlib.util
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from hydra.core.config_store import ConfigStore
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import Override, Quote, QuotedString
from hydra.errors import HydraException

from fedwireless.core.components import GROUPS, choices
from fedwireless.core.errors import ConfigError

_CONFIG_FLAGS = ("--config-dir", "-cd", "--config-name", "-cn", "--config-path", "-cp")
_FLAGS_WITH_A_VALUE = (*_CONFIG_FLAGS, "--cfg", "-c", "--package", "-p")
_FLAGS = (*_FLAGS_WITH_A_VALUE, "--hydra-help", "--resolve", "--run", "-r", "--info", "-i")
_LAUNCHERS = {"joblib": "joblib", "submitit_local": "submitit", "submitit_slurm": "submitit", "ray": "ray"}


@dataclass
class Arguments:
    """A parsed command line.

    Attributes:
        overrides: The text of each key's override.
        grid: The values of each swept key.
        chosen: The names given to each group.
    """

    is_sweep: bool = False
    flags: list[str] = field(default_factory=list)
    overrides: dict[str, str] = field(default_factory=dict)
    grid: dict[str, list[Any]] = field(default_factory=dict)
    chosen: dict[str, list[Any]] = field(default_factory=dict)

    def value(self, key: str) -> str | None:
        """The text after ``key=``, if it was given."""
        return self.overrides[key].partition("=")[2] if key in self.overrides else None

    def for_hydra(self) -> list[str]:
        return [*self.flags, *["--multirun"] * self.is_sweep, *self.overrides.values()]


def parse(words: Sequence[str]) -> Arguments:
    """Read flags and overrides in any order. Any key may be set without Hydra's ``+``."""
    arguments, remaining = Arguments(), iter(words)
    for word in remaining:
        if word in ("-m", "--multirun"):
            arguments.is_sweep = True
        elif word in _FLAGS_WITH_A_VALUE:
            arguments.flags += [word, next(remaining, "")]
        elif word.partition("=")[0] in _FLAGS:
            arguments.flags += word.split("=", 1)
        else:
            _add(arguments, word)
    arguments.is_sweep |= arguments.value("hydra.mode") == "MULTIRUN"
    if arguments.grid and not arguments.is_sweep:
        key = next(iter(arguments.grid))
        raise ConfigError(
            f"{key}={arguments.value(key)} gives several values. Add -m to sweep over them, or write a list as "
            f"{key}=[a,b], or text as \"{key}='a,b'\"."
        )
    for group in GROUPS:
        if group in arguments.grid and f"{group}._target_" in arguments.overrides:
            raise ConfigError(
                f"{group}._target_ would replace every swept {group}. List it among them: {group}=a,b,module.Class"
            )
    if arguments.is_sweep and list(arguments.overrides) == ["resume"]:
        raise ConfigError("To finish a sweep, give its whole command again, with resume=DIR or hydra.sweep.dir=DIR.")
    if arguments.is_sweep:
        for alias in ("resume", "hydra.run.dir"):
            if alias in arguments.overrides:
                if alias in arguments.grid or "hydra.sweep.dir" in arguments.overrides:
                    raise ConfigError(f"A sweep has one folder. Give it once, as hydra.sweep.dir, without {alias}.")
                arguments.overrides["hydra.sweep.dir"] = f"hydra.sweep.dir={arguments.value(alias)}"
                del arguments.overrides[alias]
    elif "hydra.sweep.dir" in arguments.overrides and "hydra.run.dir" not in arguments.overrides:
        raise ConfigError("hydra.sweep.dir is the folder of a sweep. Add -m, or use hydra.run.dir.")
    _check_launcher(arguments.value("hydra/launcher") or "")
    return arguments


def _add(arguments: Arguments, word: str) -> None:
    name, equals, text = word.partition("=")
    if not (equals and name) or name.startswith("-"):
        raise ConfigError(f"Cannot read '{word}': write key=value, with no dashes or spaces, as in K=50. See --help.")
    key, override = name.lstrip("+"), _parsed(word)
    is_folder = key in ("resume", "hydra.run.dir", "hydra.sweep.dir")
    if override is None or (is_folder and not text.startswith(("'", '"'))):
        # Hydra's grammar has no room for this text (an accent, "=" or a bracket), so it is meant literally.
        text = QuotedString(text, Quote.single).with_quotes()
        if (override := _parsed(f"{name}={text}")) is None:
            raise ConfigError(f"Cannot read '{word}': '{name}' is not a key. See --help.")
    elif key == "name" and text != "null" and not set(text) & set("'\"\\()[]{}"):  # So that 1.10 is not a number.
        text = ",".join(f"'{part}'" for part in text.split(","))
    if key.startswith(("hydra.", "hydra/")) or (name.startswith("+") and key not in GROUPS):
        prefix = name.removesuffix(key)  # Hydra's own keys, and additions such as +experiment=mine.
    else:
        prefix = "" if key in GROUPS else "++"
    arguments.overrides[key] = f"{prefix}{key}={text}"
    arguments.grid.pop(key, None)
    if override.is_sweep_override():
        if not override.is_discrete_sweep():
            raise ConfigError(f"{word} has no list of values. Write a,b,c or range(start,stop,step).")
        arguments.grid[key] = [getattr(value, "text", value) for value in override.sweep_iterator()]
        if not arguments.grid[key]:
            raise ConfigError(f"{word} gives no value. Write range(start,stop,step), where stop is left out.")
    if key in GROUPS:
        arguments.chosen[key] = arguments.grid.get(key, [getattr(override.value(), "text", override.value())])


def _parsed(word: str) -> Override | None:
    try:
        return OverridesParser.create().parse_override(word)
    except HydraException:
        return None


def offer_choices(arguments: Arguments) -> None:
    """Let Hydra compose any name: ``mine.Mine`` is a plug-in, and a wrong name fails later with our message."""
    has_own_files = bool(set(_CONFIG_FLAGS) & set(arguments.flags)) or "hydra.searchpath" in arguments.overrides
    for group, names in arguments.chosen.items():
        for name in names:
            if not isinstance(name, str) or not name or "/" in name:
                raise ConfigError(f"{group} must be one of {', '.join(choices(group))}, or a plug-in as module.Class.")
            if "." in name or not (has_own_files or name in choices(group)):
                ConfigStore.instance().store(name, {"_target_" if "." in name else "name": name}, group)


def _check_launcher(name: str) -> None:
    extra = _LAUNCHERS.get(name)
    package = f"hydra_{extra}_launcher"
    if extra and not (
        importlib.util.find_spec("hydra_plugins") and importlib.util.find_spec(f"hydra_plugins.{package}")
    ):
        raise ConfigError(f"hydra/launcher={name} is not installed. Run: pip install {package.replace('_', '-')}")
