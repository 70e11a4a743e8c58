"""Handles choices that are Python objects, which a config cannot store: a network instance, a partial, or data."""

import functools
import inspect
import math
import sys
from collections.abc import Callable, Mapping
from typing import Any, Self

import numpy as np

from fedwireless.core.errors import ConfigError


def is_module(value: Any) -> bool:
    """Tell whether ``value`` is a ``torch.nn.Module``, without importing torch."""
    torch_nn = getattr(sys.modules.get("torch"), "nn", None)
    module_class = getattr(torch_nn, "Module", None)  # It is None until torch has been imported that far.
    return module_class is not None and isinstance(value, module_class)


def is_plain(value: Any) -> bool:
    """Tell whether ``value`` would be unchanged after being written as JSON and read back."""
    if type(value) is dict:
        return all(isinstance(key, str) and is_plain(item) for key, item in value.items())
    if type(value) is list:
        return all(map(is_plain, value))
    if type(value) is float:
        return math.isfinite(value)
    return value is None or type(value) in (str, int, bool)


def placeholder(kind: str) -> str:
    """Return the text that a stored config holds in place of a Python object."""
    return f"<{kind} object>"


def refuse_placeholder(key: str, value: Any) -> None:
    """Raise a ConfigError if ``value`` is a placeholder, which means that the user must pass the object again."""
    if isinstance(value, str) and value.startswith("<") and value.endswith(" object>"):
        raise ConfigError(
            f"{key} was a Python object, {value}, which a run folder does not store. Pass the same one again, "
            f"as in fedwireless.run(resume=..., {key.partition('.')[0]}=...)."
        )


def with_objects_as_target(group: str, values: Mapping[str, Any]) -> dict[str, Any]:
    """Return a group's ``values`` with any Python object in its standard place, ``_target_``.

    The arguments of a ``functools.partial`` become options, so that a config can store them. Data that is given as
    ``clients`` and ``test`` becomes one dict under ``_target_``.
    """
    if group == "data" and "clients" in values and "_target_" not in values:
        datasets = {key: values[key] for key in ("clients", "test") if key in values}
        options = {key: value for key, value in values.items() if key not in datasets}
        return {**options, "_target_": datasets}
    target = values.get("_target_")
    if not isinstance(target, functools.partial):
        return dict(values)

    arguments = _arguments_by_name(group, target)
    still_bound = {}
    if group == "model":
        # A network's partial keeps the arguments that cannot be options: `name`, and those that JSON would change.
        still_bound = {key: value for key, value in arguments.items() if key == "name" or not is_plain(value)}
    elif "name" in arguments:
        raise ConfigError(f"The partial in {group}= sets name, which is the key of its label. Rename the argument.")
    options = {key: value for key, value in arguments.items() if key not in still_bound}
    factory = functools.partial(target.func, **still_bound) if still_bound else target.func
    return {**options, **values, "_target_": factory}


def _arguments_by_name(group: str, partial: functools.partial[Any]) -> dict[str, Any]:
    """Return all the arguments of ``partial`` as keywords, with NumPy scalars as Python ones."""
    try:
        signature = inspect.signature(partial.func)
        by_position = signature.bind_partial(*partial.args).arguments
        signature.bind_partial(**by_position)  # This fails for an argument that can only be given by position.
    except (TypeError, ValueError) as error:
        raise ConfigError(f"Give the arguments of the partial in {group}= by name ({error}).") from None
    given = {**by_position, **partial.keywords}
    return {key: value.item() if isinstance(value, np.generic) else value for key, value in given.items()}


class _BuiltNetwork:
    """A callable that returns the user's network. Unlike a closure, it can be pickled."""

    def __init__(self, module: Any) -> None:
        self._module = module

    def __call__(self) -> Any:
        return self._module

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        return self  # The network is never changed, and a plain deep copy would lose the hooks on its parameters.


def network_builder(value: Any) -> Callable[..., Any]:
    """Wrap a network instance or a partial in a callable that returns the network and has a ``__name__``.

    An instance is returned as it is on every call, so whoever trains it must copy it first.
    """
    builder: Any
    if is_module(value):
        origin = type(value)
        builder = _BuiltNetwork(value)
    else:
        origin = value.func
        builder = functools.partial(value)
        builder.__module__ = origin.__module__
    builder.__name__ = getattr(origin, "__name__", type(origin).__name__)
    return builder
