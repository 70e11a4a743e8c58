"""What ``data=`` may be: a source, the class or function of a Dataset, or the data itself."""

import inspect
import os
from collections.abc import Mapping
from typing import Any

from fedwireless.core.components import Component, choices, imported, resolve
from fedwireless.core.errors import ConfigError, UnusedOption
from fedwireless.core.objects import is_plain, placeholder, refuse_placeholder
from fedwireless.core.options import checked, options_of, unknown
from fedwireless.data.sources.base import Source
from fedwireless.data.sources.constructor import Constructor
from fedwireless.data.sources.in_memory import InMemory, clients_in, parts_of
from fedwireless.data.sources.map_style import check_map_style


def resolve_data(values: Mapping[str, Any], check_arguments: bool = True) -> Component:
    """As :func:`resolve` does for other groups. It reads no data."""
    given = dict(values)
    name, target = given.pop("name", None), given.pop("_target_", None)
    found = imported("data", target) if isinstance(target, str) else target
    if found is None and (keys := [key for key in given if key != "classes" and _holds_samples(given[key])]):
        raise ConfigError(f"data.{keys[0]} is not a key. Pass data=(x, y), or data={{'_target_': (x, y), ...options}}.")
    if found is None or (isinstance(found, type) and issubclass(found, Source)):
        return resolve("data", values, Source)

    own = checked(InMemory, {key: given.pop(key) for key in options_of(InMemory) if key in given}, "data.")
    arguments = {key: os.fspath(value) if isinstance(value, os.PathLike) else value for key, value in given.items()}
    for key, value in arguments.items():
        refuse_placeholder(f"data.{key}", value)
    if isinstance(found, type) or inspect.isroutine(found):
        if isinstance(found, type):
            check_map_style(found)
        supply: Any = Constructor(found, arguments)
        if check_arguments:
            supply.check(list(own))
        kind, path = found.__name__, f"{found.__module__}.{found.__qualname__}"
    else:
        for key in arguments:
            raise UnusedOption(f"data.{key}", str(unknown("key", f"data.{key}", [f"data.{known}" for known in own])))
        first = None if clients_in(found) else parts_of(found)[0]
        kind = "clients" if first is None else "arrays" if isinstance(first, tuple) else type(first).__name__
        supply, path = (lambda: found), placeholder("data")
    name = kind if name is None or name in choices("data") else str(name)

    def source(**_: Any) -> InMemory:
        return InMemory(**own, name=name, supply=supply)

    stored = {key: value if is_plain(value) else placeholder(type(value).__name__) for key, value in arguments.items()}
    return Component(name, source, own | stored, target if isinstance(target, str) else path)


def _holds_samples(value: Any) -> bool:
    if isinstance(value, list):
        return any(map(_holds_samples, value))
    return hasattr(value, "__len__") and not is_plain(value)
