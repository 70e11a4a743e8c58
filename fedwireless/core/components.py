"""Turns a choice such as ``policy=rr`` or ``policy._target_=mine.Mine`` into a class and its options."""

import functools
import inspect
import json
import pkgutil
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import yaml

from fedwireless.core.checksums import code_checksum, object_checksum
from fedwireless.core.defaults import CONF, DEFAULT_CHOICES
from fedwireless.core.errors import ConfigError, UnusedOption
from fedwireless.core.objects import builder_of, is_module, placeholder, refuse_placeholder, unfolded
from fedwireless.core.options import checked, options_of, unknown

GROUPS = tuple(DEFAULT_CHOICES)


@dataclass(frozen=True)
class Component:
    """A class with checked options. Each trial gets an instance of its own from :meth:`create`."""

    name: str
    factory: Callable[..., Any]
    options: dict[str, Any]
    target: str | None = None
    """The import path of a plug-in; None for a built-in choice."""
    original: Any = field(default=None, compare=False, repr=False)
    """The module instance or the partial that ``factory`` stands for."""

    def create(self) -> Any:
        return self.factory(**json.loads(json.dumps(self.options)))

    def lists_for_each_ue(self) -> dict[str, list[Any]]:
        """The options that were given for each UE."""
        declared = (name for name, field in options_of(self.factory).items() if field.metadata["per_ue"])  # type: ignore[arg-type]
        return {name: self.options[name] for name in declared if isinstance(self.options.get(name), list)}

    def code_checksum(self) -> str:
        return code_checksum(self.factory) if self.original is None else object_checksum(self.original)

    def derives_from(self, base: type) -> bool:
        return isinstance(self.factory, type) and issubclass(self.factory, base)

    def as_dict(self) -> dict[str, Any]:
        """The form that ``summary.json`` stores and :func:`resolve` reads."""
        return {"name": self.name, **({"_target_": self.target} if self.target else {}), **self.options}


@functools.cache
def choices(group: str) -> dict[str, str]:
    """The built-in names of ``group``, each with the import path of its class."""
    return {path.stem: yaml.safe_load(path.read_text())["_target_"] for path in sorted((CONF / group).glob("*.yaml"))}


def nested(settings: Mapping[str, Any]) -> dict[str, Any]:
    """``settings`` with dotted keys folded into their group, and each group's choice as a dict."""
    result: dict[str, Any] = {}
    for key, value in settings.items():
        group, _, name = key.partition(".")
        if group not in GROUPS:
            result[key] = _without_numpy(value)
        elif name:
            result.setdefault(group, {})[name] = value
        elif isinstance(value, Mapping):
            result.setdefault(group, {}).update(value)
        elif value is not None:
            is_name = isinstance(value, str) and "." not in value
            result.setdefault(group, {})["name" if is_name else "_target_"] = value
    for group in result.keys() & GROUPS:
        result[group] = {
            name: value if _is_data(group, name, value) else _without_numpy(value)
            for name, value in unfolded(group, result[group]).items()
        }
    return result


def _is_data(group: str, name: str, value: Any) -> bool:
    """Whether ``value`` may hold samples, which must not become lists."""
    is_array = isinstance(value, np.ndarray) and value.ndim > 0
    return group == "data" and (name == "_target_" or (is_array and name not in ("classes", "resize")))


def _without_numpy(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {key: _without_numpy(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_without_numpy(item) for item in value]
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else value


def merged(base: Mapping[str, Any], over: Mapping[str, Any]) -> dict[str, Any]:
    """Both sets of settings, nested. A group keeps the options of ``base`` even if ``over`` makes its choice."""
    result = nested(base)
    for key, value in nested(over).items():
        if key in GROUPS:
            kept = result.get(key, {})
            value = {
                name: item for name, item in kept.items() if not (choice_in(value) and name in choice_in(kept))
            } | value
        result[key] = value
    return result


def choice_in(group: Mapping[str, Any]) -> dict[str, Any]:
    """The entries of a group's dict that say which class it is."""
    return {key: value for key, value in group.items() if key in ("name", "_target_")}


def flat(config: Mapping[str, Any]) -> dict[str, Any]:
    """A stored config with dotted keys, and each group's name under the group's own key."""
    result = {}
    for key, value in config.items():
        if key in GROUPS:
            result.update({key if name == "name" else f"{key}.{name}": item for name, item in value.items()})
        else:
            result[key] = value
    return result


def resolve(group: str, values: Mapping[str, Any], base: type | None = None, default: str | None = None) -> Component:
    """Find and check one group's choice.

    Args:
        values: ``name`` or ``_target_`` (an import path, or the class itself), and options.
        base: The class that a plug-in must derive from.
        default: The choice where ``values`` makes none, if not that of ``conf/config.yaml``.
    """
    options = dict(values)
    name, target = options.pop("name", None), options.pop("_target_", None)
    builtins = choices(group)
    if target is None:
        name = (default or DEFAULT_CHOICES[group]) if name is None else str(name)
        if name not in builtins:
            raise unknown(group, name, builtins)
        target = builtins[name]
    factory = imported(group, target) if isinstance(target, str) else target
    if group == "model" and (is_module(factory) or isinstance(factory, functools.partial)):
        builder = builder_of(factory)
        name = builder.__name__ if name is None or name in builtins else str(name)
        if is_module(factory) and options:
            key = f"model.{next(iter(options))}"
            raise UnusedOption(key, f"{key} has no meaning for a {name} that is built already. Pass its class.")
        path = target if isinstance(target, str) else placeholder(builder.__name__)
        return Component(name, builder, _options(group, name, builder, options), path, factory)
    if not isinstance(factory, type) and not inspect.isroutine(factory):
        raise ConfigError(f"{group} must be a name, a class or an import path, not a {type(factory).__name__} object.")
    path = target if isinstance(target, str) else f"{factory.__module__}.{factory.__qualname__}"
    if base and not (isinstance(factory, type) and issubclass(factory, base)):
        raise ConfigError(f"{group}._target_={path} must be a subclass of fedwireless.{base.__name__}.")
    if builtin := builtin_name(group, factory):
        return Component(builtin, factory, _options(group, builtin, factory, options))
    name = factory.__name__ if name is None or name in builtins else str(name)
    return Component(name, factory, _options(group, name, factory, options), path)


def is_built_in(cls: Any) -> bool:
    """Whether the class is one of this package, and not a plug-in."""
    return (getattr(cls, "__module__", None) or "").startswith("fedwireless.")


def builtin_name(group: str, target: Any) -> str | None:
    """The built-in choice that is this class, or that this import path leads to. It imports no plug-in."""
    if isinstance(target, str):
        try:
            target = pkgutil.resolve_name(target) if target.startswith("fedwireless.") else None
        except (ImportError, AttributeError, ValueError):
            return None
    namesakes = (name for name, path in choices(group).items() if path.endswith(f".{getattr(target, '__name__', '')}"))
    return next((name for name in namesakes if pkgutil.resolve_name(choices(group)[name]) is target), None)


def imported(group: str, target: str) -> Any:
    refuse_placeholder(group, target)
    try:
        found = pkgutil.resolve_name(target)
        if inspect.ismodule(found) and "." in target:  # torchvision.models.alexnet is a function too.
            found = pkgutil.resolve_name(":".join(target.rsplit(".", 1)))
        return found
    except (ImportError, AttributeError, ValueError) as error:
        raise ConfigError(
            f"Cannot import {group}._target_={target}: {error}. Write it as module.Class, with the module "
            "in the current folder or on PYTHONPATH."
        ) from error


def _options(group: str, name: str, factory: Any, given: dict[str, Any]) -> dict[str, Any]:
    """Declared options are checked in full; a plain constructor's arguments, by name."""
    parameters = inspect.signature(factory).parameters
    takes_any = any(parameter.kind is parameter.VAR_KEYWORD for parameter in parameters.values())
    for key in given:
        if key not in parameters and not takes_any:
            takers = [other for other in choices(group) if key in builtin_options(group, other)]
            if takers:
                raise UnusedOption(
                    f"{group}.{key}",
                    f"{group}.{key} has no meaning with {group}={name}: it is an option of {group}="
                    f"{' or '.join(takers)}. Remove it, or choose that {group}.",
                )
            error = unknown("key", f"{group}.{key}", [f"{group}.{known}" for known in parameters])
            raise UnusedOption(f"{group}.{key}", str(error))
    if set(parameters) == set(options_of(factory)):
        return checked(factory, given, f"{group}.")
    try:
        return json.loads(json.dumps(given, allow_nan=False))
    except (TypeError, ValueError) as error:
        raise ConfigError(f"The options of {group}={name} must be finite numbers, text, lists or dicts.") from error


def builtin_options(group: str, name: str) -> dict[str, Any]:
    """The option fields of a built-in choice; none for any other name."""
    return options_of(pkgutil.resolve_name(choices(group)[name])) if name in choices(group) else {}
