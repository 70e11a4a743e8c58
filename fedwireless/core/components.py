"""Turns a choice such as ``policy=rr`` or ``policy._target_=mine.Mine`` into a class and its options.

A *group* is a replaceable part of the simulation, such as ``policy``, and has a folder in ``conf/``. A *choice* is the
class that fills a group: a built-in, given by its ``name``, or a user's plug-in, given as ``_target_``. A choice's
*options* are the arguments of its constructor. Settings come in two forms::

    {"policy": "pf", "policy.memory": 20}       # flat
    {"policy": {"name": "pf", "memory": 20}}    # nested
"""

import functools
import inspect
import json
import pkgutil
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np
import yaml

from fedwireless.core.checksums import code_checksum, object_checksum
from fedwireless.core.defaults import CONF, DEFAULT_CHOICES
from fedwireless.core.errors import ConfigError, UnusedOption
from fedwireless.core.objects import is_module, network_builder, placeholder, refuse_placeholder, with_objects_as_target
from fedwireless.core.options import checked, options_of, unknown

GROUPS = tuple(DEFAULT_CHOICES)

_CHOICE_KEYS = ("name", "_target_")
_LIST_OPTIONS_OF_DATA = ("classes", "resize")  # An array under any other key of data may hold samples.
# Users gave these names to plug-ins before the built-ins came, and their run folders must go on under them.
_NAMES_THAT_A_PLUG_IN_MAY_KEEP = {
    "algorithm": ("feddyn", "fednova", "fedprox"),
    "compression": ("sign",),
    "channel": ("fading",),
    "uplink": ("tdma",),
}


@dataclass(frozen=True)
class Component:
    """One group's choice: a class and its checked options. Each trial gets a new instance from :meth:`create`."""

    name: str
    factory: Callable[..., Any]
    options: dict[str, Any]
    target: str | None = None
    """The import path of a plug-in; None for a built-in choice."""
    original: Any = field(default=None, compare=False, repr=False)
    """The module instance or the partial that ``factory`` stands for."""

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        return self  # A choice never changes, so copies of a simulation share it, with any data or network in it.

    @property
    def is_plug_in(self) -> bool:
        """Whether the user's code is behind it."""
        return self.target is not None

    def create(self) -> Any:
        """Build a new instance from a deep copy of the options, so that trials share no list or dict."""
        return self.factory(**json.loads(json.dumps(self.options)))

    def lists_for_each_ue(self) -> dict[str, list[Any]]:
        """Return the ``per_ue`` options that were given as a list, and not as one value for all UEs."""
        declared = options_of(self.factory)  # type: ignore[arg-type]
        per_ue = [name for name, option in declared.items() if option.metadata["per_ue"]]
        return {name: self.options[name] for name in per_ue if isinstance(self.options.get(name), list)}

    def code_checksum(self) -> str:
        """Return the checksum by which a resumed run notices that this plug-in was edited."""
        return code_checksum(self.factory) if self.original is None else object_checksum(self.original)

    def derives_from(self, base: type) -> bool:
        return isinstance(self.factory, type) and issubclass(self.factory, base)

    def as_dict(self) -> dict[str, Any]:
        """Return the nested form, which ``summary.json`` stores and :func:`resolve` reads."""
        choice = {"name": self.name}
        if self.target:
            choice["_target_"] = self.target
        return choice | self.options


@functools.cache
def choices(group: str) -> dict[str, str]:
    """Return the built-in choices of ``group``: each name, with the import path of its class."""
    return {path.stem: yaml.safe_load(path.read_text())["_target_"] for path in sorted((CONF / group).glob("*.yaml"))}


def nested(settings: Mapping[str, Any]) -> dict[str, Any]:
    """Return ``settings`` in the nested form, with one dict for each group and NumPy values as plain Python ones."""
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
            name: value if _may_hold_samples(group, name, value) else _without_numpy(value)
            for name, value in with_objects_as_target(group, result[group]).items()
        }
    return result


def _may_hold_samples(group: str, name: str, value: Any) -> bool:
    """Tell whether an option may be the user's data, whose arrays must not be turned into lists."""
    if group != "data":
        return False
    is_array = isinstance(value, np.ndarray) and value.ndim > 0
    return name == "_target_" or (is_array and name not in _LIST_OPTIONS_OF_DATA)


def _without_numpy(value: Any) -> Any:
    """Replace NumPy arrays and tuples with lists, and NumPy scalars with Python ones, at any depth."""
    if isinstance(value, Mapping):
        return {key: _without_numpy(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_without_numpy(item) for item in value]
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else value


def merged(base: Mapping[str, Any], over: Mapping[str, Any]) -> dict[str, Any]:
    """Merge two sets of settings into the nested form. Where both set a key, ``over`` wins.

    A group keeps its options from ``base`` even if ``over`` makes another choice for it.
    """
    result = nested(base)
    for key, value in nested(over).items():
        if key in GROUPS:
            kept = result.get(key, {})
            if choice_in(value):
                kept = {name: item for name, item in kept.items() if name not in _CHOICE_KEYS}
            result[key] = kept | value
        else:
            result[key] = value
    return result


def choice_in(group: Mapping[str, Any]) -> dict[str, Any]:
    """Return the entries of a group's dict that say which class it is: ``name`` and ``_target_``."""
    return {key: value for key, value in group.items() if key in _CHOICE_KEYS}


def flat(config: Mapping[str, Any]) -> dict[str, Any]:
    """Return a nested config in the flat form, with dotted keys and each choice's name under its group's key."""
    result = {}
    for key, value in config.items():
        if key in GROUPS:
            for name, item in value.items():
                result[key if name == "name" else f"{key}.{name}"] = item
        else:
            result[key] = value
    return result


def resolve(group: str, values: Mapping[str, Any], base: type | None = None, default: str | None = None) -> Component:
    """Find the class that ``values`` chooses for ``group``, and check its options.

    Args:
        values: ``name`` or ``_target_`` (an import path, or the class itself), and options.
        base: The class that a plug-in must derive from.
        default: The choice to take if ``values`` makes none. Without it, ``conf/config.yaml`` decides.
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
        return _model_from_object(factory, name, target, options)

    if not isinstance(factory, type) and not inspect.isroutine(factory):
        raise ConfigError(f"{group} must be a name, a class or an import path, not a {type(factory).__name__} object.")
    path = target if isinstance(target, str) else f"{factory.__module__}.{factory.__qualname__}"
    if base and not (isinstance(factory, type) and issubclass(factory, base)):
        raise ConfigError(f"{group}._target_={path} must be a subclass of fedwireless.{base.__name__}.")

    builtin = builtin_name(group, factory)
    if builtin:
        return Component(builtin, factory, _checked_options(group, builtin, factory, options))
    name = _plug_in_name(group, name, factory)
    return Component(name, factory, _checked_options(group, name, factory, options), path)


def _model_from_object(model: Any, name: Any, target: Any, options: dict[str, Any]) -> Component:
    """Make the component for a model that is given as a ``torch.nn.Module`` instance or a partial."""
    builder = network_builder(model)
    name = _plug_in_name("model", name, builder)
    if is_module(model) and options:
        key = f"model.{next(iter(options))}"
        raise UnusedOption(key, f"{key} has no meaning for a {name} that is built already. Pass its class.")
    path = target if isinstance(target, str) else placeholder(builder.__name__)
    return Component(name, builder, _checked_options("model", name, builder, options), path, original=model)


def _plug_in_name(group: str, given: Any, factory: Any) -> str:
    """Return a plug-in's label: the ``given`` name, or that of its class if there is none or it is reserved."""
    if given is None or is_reserved(group, given):
        return factory.__name__
    return str(given)


def is_reserved(group: str, name: Any) -> bool:
    """Tell whether ``name`` belongs to a built-in choice of ``group`` alone, so that it cannot label a plug-in."""
    return name in choices(group) and name not in _NAMES_THAT_A_PLUG_IN_MAY_KEEP.get(group, ())


def is_built_in(cls: Any) -> bool:
    """Tell whether a class belongs to this package, and is not a plug-in."""
    return (getattr(cls, "__module__", None) or "").startswith("fedwireless.")


def overrides(component: Any, base: type, *names: str) -> bool:
    """Whether ``component`` has replaced any of the members ``names`` of its class ``base``."""
    return any(name in vars(component) or getattr(type(component), name) is not getattr(base, name) for name in names)


def builtin_name(group: str, target: Any) -> str | None:
    """Return the name of the built-in choice that a class or import path stands for, or None. It imports no plug-in."""
    if isinstance(target, str):
        try:
            target = pkgutil.resolve_name(target) if target.startswith("fedwireless.") else None
        except (ImportError, AttributeError, ValueError):
            return None
    class_name = getattr(target, "__name__", "")
    for name, path in choices(group).items():
        # Comparing the names first avoids importing every built-in of the group.
        if path.endswith(f".{class_name}") and pkgutil.resolve_name(path) is target:
            return name
    return None


def imported(group: str, target: str) -> Any:
    """Import the object that the path ``target`` names. A failure is a ConfigError that names ``group``."""
    refuse_placeholder(group, target)
    try:
        found = pkgutil.resolve_name(target)
        if inspect.ismodule(found) and "." in target:
            # A path such as torchvision.models.alexnet names both a module and a function. The function is meant.
            found = pkgutil.resolve_name(":".join(target.rsplit(".", 1)))
        return found
    except (ImportError, AttributeError, ValueError) as error:
        raise ConfigError(
            f"Cannot import {group}._target_={target}: {error}. Write it as module.Class, with the module "
            "in the current folder or on PYTHONPATH."
        ) from error


def _checked_options(group: str, name: str, factory: Any, given: dict[str, Any]) -> dict[str, Any]:
    """Check the options that were given for a choice, and return them as plain values.

    If the class declares all its arguments with ``option``, their types and bounds are checked and the defaults are
    filled in. For a plain constructor, only the names are checked, and that JSON can store the values.
    """
    parameters = inspect.signature(factory).parameters
    takes_any = any(parameter.kind is parameter.VAR_KEYWORD for parameter in parameters.values())
    unused = [key for key in given if key not in parameters]
    if unused and not takes_any:
        raise _unused_option_error(group, name, unused[0], parameters)
    if set(parameters) == set(options_of(factory)):
        return checked(factory, given, f"{group}.")
    try:
        return json.loads(json.dumps(given, allow_nan=False))
    except (TypeError, ValueError) as error:
        raise ConfigError(f"The options of {group}={name} must be finite numbers, text, lists or dicts.") from error


def _unused_option_error(group: str, name: str, key: str, parameters: Iterable[str]) -> UnusedOption:
    """Make the error for an option that a choice does not take. It names the built-ins that do, or a similar key."""
    takers = [other for other in choices(group) if key in builtin_options(group, other)]
    if takers:
        message = (
            f"{group}.{key} has no meaning with {group}={name}: it is an option of {group}="
            f"{' or '.join(takers)}. Remove it, or choose that {group}."
        )
    else:
        message = str(unknown("key", f"{group}.{key}", [f"{group}.{known}" for known in parameters]))
    return UnusedOption(f"{group}.{key}", message)


def builtin_options(group: str, name: str) -> dict[str, Any]:
    """Return the option fields of a built-in choice, or an empty dict for any other name."""
    return options_of(pkgutil.resolve_name(choices(group)[name])) if name in choices(group) else {}
