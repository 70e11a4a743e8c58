"""Choices that are Python objects, which a config cannot store: a module instance, a partial, or data."""

import functools
import inspect
import sys
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from fedwireless.core.errors import ConfigError


def is_module(value: Any) -> bool:
    """Whether ``value`` is a ``torch.nn.Module``. It imports no torch."""
    torch = sys.modules.get("torch")
    return isinstance(value, getattr(getattr(torch, "nn", None), "Module", ()))


def is_plain(value: Any) -> bool:
    """Whether JSON gives ``value`` back as it is."""
    if type(value) is dict:
        return all(isinstance(key, str) and is_plain(item) for key, item in value.items())
    if type(value) is list:
        return all(map(is_plain, value))
    if type(value) is float:
        return abs(value) < float("inf")
    return value is None or type(value) in (str, int, bool)


def placeholder(kind: str) -> str:
    """What a stored config has in place of an object."""
    return f"<{kind} object>"


def refuse_placeholder(key: str, value: Any) -> None:
    if isinstance(value, str) and value.startswith("<") and value.endswith(" object>"):
        raise ConfigError(
            f"{key} was a Python object, {value}, which a run folder does not store. Pass the same one again, "
            f"as in fedwireless.run(resume=..., {key.partition('.')[0]}=...)."
        )


def unfolded(group: str, values: Mapping[str, Any]) -> dict[str, Any]:
    """A group's ``values``, with the arguments of a ``functools.partial`` as options.

    A network's builder keeps the arguments that JSON would change.
    """
    if group == "data" and "clients" in values and "_target_" not in values:
        parts = {key: values[key] for key in ("clients", "test") if key in values}
        return {**{key: value for key, value in values.items() if key not in parts}, "_target_": parts}
    target = values.get("_target_")
    if not isinstance(target, functools.partial):
        return dict(values)
    try:
        signature = inspect.signature(target.func)
        by_position = signature.bind_partial(*target.args).arguments
        signature.bind_partial(**by_position)
    except (TypeError, ValueError) as error:
        raise ConfigError(f"Give the arguments of the partial in {group}= by name ({error}).") from None
    given = {**by_position, **target.keywords}
    arguments = {key: value.item() if isinstance(value, np.generic) else value for key, value in given.items()}
    kept = {key: value for key, value in arguments.items() if key == "name" or not is_plain(value)}
    if group != "model":
        if "name" in kept:
            raise ConfigError(f"The partial in {group}= sets name, which is the key of its label. Rename the argument.")
        kept = {}
    options = {key: value for key, value in arguments.items() if key not in kept}
    return {**options, **values, "_target_": functools.partial(target.func, **kept) if kept else target.func}


def builder_of(value: Any) -> Callable[..., Any]:
    """A function with a name, for a module instance or a partial. Whoever trains the instance copies it first."""
    origin = type(value) if is_module(value) else value.func
    builder: Any = (lambda: value) if is_module(value) else functools.partial(value)
    builder.__name__ = getattr(origin, "__name__", type(origin).__name__)
    builder.__module__ = __name__ if is_module(value) else origin.__module__
    return builder
