"""Turns the value of ``data=`` into a component that builds a ``Source``.

The value may be a source, the class of a Dataset, a function that returns data, or the data itself. All but the first
are wrapped in ``InMemory``.
"""

import functools
import inspect
import os
from collections.abc import Callable, Mapping
from typing import Any

from fedwireless.core.components import Component, choices, imported, resolve
from fedwireless.core.errors import ConfigError, UnusedOption
from fedwireless.core.objects import is_plain, placeholder, refuse_placeholder
from fedwireless.core.options import checked, options_of, unknown
from fedwireless.data.sources.base import Source
from fedwireless.data.sources.constructor import Constructor
from fedwireless.data.sources.in_memory import InMemory, clients_in, parts_of, refuse_named_parts
from fedwireless.data.sources.map_style import check_map_style


def resolve_data(values: Mapping[str, Any], check_arguments: bool = True) -> Component:
    """Check the config of the group ``data``, and return its component, as :func:`resolve` does for other groups.

    No data is read.

    Args:
        values: The keys under ``data``. ``name`` and ``_target_`` say what the data is, and the rest are options.
        check_arguments: Whether to check that a Dataset's class or a function can be called with its options.
    """
    given = dict(values)
    name = given.pop("name", None)
    target = given.pop("_target_", None)
    found = imported("data", target) if isinstance(target, str) else target
    if found is None:
        refuse_named_parts(given)
        _refuse_samples_as_options(given)
    if found is None or (isinstance(found, type) and issubclass(found, Source)):
        return resolve("data", values, Source)

    # InMemory takes the keys that it knows. The rest are arguments for the Dataset's class or the function.
    given_options = {key: given.pop(key) for key in options_of(InMemory) if key in given}
    source_options = checked(InMemory, given_options, "data.")
    arguments = {key: os.fspath(value) if isinstance(value, os.PathLike) else value for key, value in given.items()}
    for key, value in arguments.items():
        refuse_placeholder(f"data.{key}", value)

    supply: Callable[[], Any]
    if isinstance(found, type) or inspect.isroutine(found):
        if isinstance(found, type):
            check_map_style(found)
        supply = constructor = Constructor(found, arguments)
        if check_arguments:
            constructor.check(list(source_options))
        default_name = found.__name__
        path = f"{found.__module__}.{found.__qualname__}"
    else:
        if arguments:
            key = f"data.{next(iter(arguments))}"
            raise UnusedOption(key, str(unknown("key", key, [f"data.{known}" for known in source_options])))
        supply = functools.partial(_as_it_is, found)
        default_name = _name_of_data(found)
        path = placeholder("data")

    # The name of a built-in choice is left over from the defaults, and does not describe this data.
    name = default_name if name is None or name in choices("data") else str(name)

    make_source = _SourceMaker(source_options, name, supply)
    stored = {key: value if is_plain(value) else placeholder(type(value).__name__) for key, value in arguments.items()}
    return Component(name, make_source, source_options | stored, target if isinstance(target, str) else path)


class _SourceMaker:
    """Builds the ``InMemory`` of each trial. Unlike a closure, it can be pickled."""

    def __init__(self, options: Mapping[str, Any], name: str, supply: Callable[[], Any]) -> None:
        self._arguments = {**options, "name": name, "supply": supply}

    def __call__(self, /, **_: Any) -> InMemory:
        return InMemory(**self._arguments)


def _as_it_is(data: Any) -> Any:
    return data


def _name_of_data(data: Any) -> str:
    """Name data that was given as an object: "clients", "arrays", or the class of its training set."""
    if clients_in(data):
        return "clients"
    train = parts_of(data)[0]
    return "arrays" if isinstance(train, tuple) else type(train).__name__


def _refuse_samples_as_options(given: Mapping[str, Any]) -> None:
    """Explain the mistake of passing samples under keys, as in ``data={"x": x, "y": y}``."""
    for key, value in given.items():
        if key != "classes" and _holds_samples(value):
            raise ConfigError(f"data.{key} is not a key. Pass data=(x, y), or data={{'_target_': (x, y), ...options}}.")


def _holds_samples(value: Any) -> bool:
    """Whether ``value`` is, or lists, a collection that no config file could hold, such as an array or a Dataset."""
    if isinstance(value, dict):  # It may have numbers as keys, as data.replace does.
        return any(_holds_samples(item) for item in value.values())
    if isinstance(value, list):
        return any(_holds_samples(item) for item in value)
    return hasattr(value, "__len__") and not is_plain(value)
