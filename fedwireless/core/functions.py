"""Keys whose value is code: a function, a class or an object, in Python or by its import path."""

import functools
import inspect
import json
import pkgutil
from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import Any, NamedTuple

from fedwireless.core.checksums import code_checksum, object_checksum
from fedwireless.core.errors import ConfigError
from fedwireless.core.fingerprints import fingerprint
from fedwireless.core.objects import is_module, is_plain, placeholder, refuse_placeholder


class Function(NamedTuple):
    """A user's function.

    Attributes:
        stored: What a config keeps of it: an import path, a dict of ``_target_`` and arguments, or a placeholder.
        checksum: Tells it from an edited version.
    """

    call: Callable[..., Any]
    stored: Any
    checksum: str


def function_for(key: str, given: Any) -> Function:
    """A class is built, with the other entries of a dict as its arguments. A function gets them in every call."""
    arguments = dict(given) if isinstance(given, Mapping) else {"_target_": given}
    if "_target_" not in arguments:
        raise ConfigError(f"{key} has the entries {list(arguments)}, and no _target_ that names a function or class.")
    target = arguments.pop("_target_")
    found = _imported(key, target) if isinstance(target, str) else target
    if not callable(found):
        raise ConfigError(f"{key} must be a function, a class or an import path, not a {type(found).__name__}.")
    if not is_plain(arguments):
        raise ConfigError(f"The arguments in {key} must be numbers, text, lists or dicts. Or build it, and pass that.")
    try:
        call = found(**arguments) if isinstance(found, type) else _with_arguments(found, arguments)
    except (TypeError, ValueError) as error:
        raise ConfigError(
            f"Cannot build {key}={found.__name__}: {error}. Give its arguments as {key}={{_target_:PATH,NAME:VALUE}}."
        ) from None
    path = target if isinstance(target, str) else _path_of(found)
    stored = {"_target_": path, **json.loads(json.dumps(arguments))} if arguments else path
    return Function(call, stored, _checksum(found))


def _with_arguments(function: Callable[..., Any], arguments: Mapping[str, Any]) -> Callable[..., Any]:
    return functools.partial(function, **arguments) if arguments else function


def _imported(key: str, path: str) -> Any:
    refuse_placeholder(key, path)
    try:
        return pkgutil.resolve_name(path)
    except (ImportError, AttributeError, ValueError) as error:
        raise ConfigError(
            f"Cannot import {key}={path}: {error}. Write it as module.name, with the module in the current folder or "
            "on PYTHONPATH."
        ) from error


def _path_of(found: Any) -> str:
    path = f"{getattr(found, '__module__', None)}.{getattr(found, '__qualname__', '')}"
    with suppress(ImportError, AttributeError, ValueError):
        if pkgutil.resolve_name(path) is found:
            return path
    return placeholder(getattr(found, "__name__", type(found).__name__).strip("<>"))


def _checksum(found: Any) -> str:
    if getattr(found, "__name__", "") == "<lambda>":  # Its source would be the whole line that it stands in.
        return f"lambda-{fingerprint([found])}"
    if isinstance(found, type) or inspect.isroutine(found):
        return code_checksum(found)
    if hasattr(found, "reset") and hasattr(found, "clone"):  # A metric of torchmetrics holds the sums of its last use.
        found = found.clone()
        found.reset()
    if is_module(found) or isinstance(found, functools.partial):
        return object_checksum(found)
    return f"{code_checksum(type(found)).partition('-')[0]}-{fingerprint([found])}"
