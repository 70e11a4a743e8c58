"""Reads the keys whose value is code, such as ``loss``: a function, a class or an object, or its import path."""

import functools
import inspect
import json
import pkgutil
from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import Any, NamedTuple

from fedwireless.core.checksums import code_checksum, object_checksum, source_part
from fedwireless.core.errors import ConfigError
from fedwireless.core.fingerprints import fingerprint
from fedwireless.core.objects import is_module, is_plain, placeholder, refuse_placeholder


class Function(NamedTuple):
    """A user's function, with what a run folder records about it.

    Attributes:
        call: The function itself, with any arguments from the config already bound.
        stored: Its value in a stored config: an import path, a dict of ``_target_`` and arguments, or a placeholder.
        checksum: A checksum of its code, by which a resumed run notices an edit.
    """

    call: Callable[..., Any]
    stored: Any
    checksum: str


def function_for(key: str, given: Any) -> Function:
    """Turn the value that was ``given`` for ``key`` into a function.

    The value is a callable, its import path, or a dict with either as ``_target_`` and arguments as its other entries.
    A class is instantiated once with those arguments. A function gets them in every call.
    """
    arguments = dict(given) if isinstance(given, Mapping) else {"_target_": given}
    if "_target_" not in arguments:
        raise ConfigError(f"{key} has the entries {list(arguments)}, and no _target_ that names a function or class.")
    target = arguments.pop("_target_")
    found = _import_callable(key, target) if isinstance(target, str) else target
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
    path = target if isinstance(target, str) else _import_path_or_placeholder(found)
    stored = {"_target_": path, **json.loads(json.dumps(arguments))} if arguments else path
    return Function(call, stored, _callable_checksum(found))


def _with_arguments(function: Callable[..., Any], arguments: Mapping[str, Any]) -> Callable[..., Any]:
    return functools.partial(function, **arguments) if arguments else function


def _import_callable(key: str, path: str) -> Any:
    refuse_placeholder(key, path)
    try:
        return pkgutil.resolve_name(path)
    except (ImportError, AttributeError, ValueError) as error:
        raise ConfigError(
            f"Cannot import {key}={path}: {error}. Write it as module.name, with the module in the current folder or "
            "on PYTHONPATH."
        ) from error


def _import_path_or_placeholder(found: Any) -> str:
    """Return the import path that leads back to ``found``, or a placeholder if there is none."""
    path = f"{getattr(found, '__module__', None)}.{getattr(found, '__qualname__', '')}"
    with suppress(ImportError, AttributeError, ValueError):
        if pkgutil.resolve_name(path) is found:
            return path
    return placeholder(getattr(found, "__name__", type(found).__name__).strip("<>"))


def _callable_checksum(found: Any) -> str:
    if getattr(found, "__name__", "") == "<lambda>":
        # The source text of a lambda would be the whole line that it stands in, so only its bytecode counts.
        return f"lambda-{fingerprint([found])}"
    if isinstance(found, type) or inspect.isroutine(found):
        return code_checksum(found)
    if hasattr(found, "reset") and hasattr(found, "clone"):
        # A metric of torchmetrics holds the sums of its last use, which must not count.
        found = found.clone()
        found.reset()
    if is_module(found) or isinstance(found, functools.partial):
        return object_checksum(found)
    return f"{source_part(code_checksum(type(found)))}-{fingerprint([found])}"
