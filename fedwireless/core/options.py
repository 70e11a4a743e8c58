"""Typed options: one dataclass field gives a key its default, its check and its line in ``--help``."""

import dataclasses
import difflib
import functools
import math
import numbers
import operator
import os
import textwrap
import types
import typing
from collections.abc import Iterable, Mapping
from contextlib import suppress
from typing import Any, Literal, TypeVar

from fedwireless.core.errors import ConfigError

T = TypeVar("T")

_BOUNDS = {"above": operator.gt, "at least": operator.ge, "below": operator.lt, "at most": operator.le}
_KINDS = {int: "a whole number", float: "a number", bool: "true or false", str: "text", type(None): "null"}


def option(
    default: Any,
    help: str,
    *,
    above: float | None = None,
    at_least: float | None = None,
    below: float | None = None,
    at_most: float | None = None,
    per_ue: bool = False,
) -> Any:
    """Declare a dataclass field as a config key. ``help`` gives its meaning and its unit.

    With ``per_ue``, a list must have an entry for each UE.
    """
    limits = zip(_BOUNDS, (above, at_least, below, at_most), strict=True)
    bounds = {word: limit for word, limit in limits if limit is not None}
    return dataclasses.field(default=default, metadata={"help": help, "bounds": bounds, "per_ue": per_ue})


def options_of(cls: type) -> dict[str, dataclasses.Field[Any]]:
    """The fields of ``cls`` that were declared with :func:`option`."""
    fields = dataclasses.fields(cls) if dataclasses.is_dataclass(cls) else ()
    return {field.name: field for field in fields if "help" in field.metadata}


_type_hints = functools.lru_cache(typing.get_type_hints)  # Every trial checks the options of all its parts.


def checked(cls: type, values: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    """Every option of ``cls``, from ``values`` or its default, converted to its declared type."""
    fields, hints = options_of(cls), _type_hints(cls)
    result = {name: field.default for name, field in fields.items()}
    for name, value in values.items():
        if name not in fields:
            raise unknown("key", f"{prefix}{name}", [prefix + known for known in fields])
        bounds = fields[name].metadata["bounds"]
        try:
            result[name] = _convert(value, hints[name], bounds)
        except (TypeError, OverflowError):
            shown = "null" if value is None else value
            raise ConfigError(
                f"{prefix}{name}={shown} is not allowed: {prefix}{name} must be "
                f"{_allowed(hints[name], bounds)}. ({fields[name].metadata['help']})"
            ) from None
    return result


def build(cls: type[T], values: Mapping[str, Any], prefix: str = "") -> T:
    """An instance of the dataclass ``cls`` from checked ``values``."""
    return cls(**checked(cls, values, prefix))


def unknown(kind: str, name: str, allowed: Iterable[str]) -> ConfigError:
    """The error for a name that is not among ``allowed``, with the nearest match."""
    by_lower_case = {known.lower(): known for known in allowed}
    close = difflib.get_close_matches(name.lower(), by_lower_case, n=1)
    hint = f" Did you mean '{by_lower_case[close[0]]}'?" if close else ""
    return ConfigError(f"Unknown {kind} '{name}'.{hint} Allowed: {', '.join(by_lower_case.values()) or 'none'}.")


def help_entry(name: str, field: dataclasses.Field[Any]) -> str:
    """The ``--help`` lines of one option."""
    default = field.default
    shown = "null" if default is None else str(default).lower() if isinstance(default, bool) else default
    return help_line(f"{name}={shown}", field.metadata["help"])


def help_line(usage: str, meaning: str) -> str:
    """Two columns. A ``usage`` that is too wide for the first gets a line of its own."""
    indent, left = " " * 34, f"  {usage} "
    right = textwrap.fill(meaning, 110, initial_indent=indent, subsequent_indent=indent)
    return left + right[len(left) :] if len(left) <= len(indent) else f"{left.rstrip()}\n{right}"


def _convert(value: Any, hint: Any, bounds: Mapping[str, float]) -> Any:
    """``value`` as the type ``hint``; TypeError if it is not one or is out of bounds."""
    origin, arguments = typing.get_origin(hint), typing.get_args(hint)
    if origin in (types.UnionType, typing.Union):
        if isinstance(value, str) and str in arguments:
            return value
        for member in arguments:
            try:
                return _convert(value, member, bounds)
            except TypeError:
                continue
    elif origin is Literal:
        if isinstance(value, str) and value in arguments:
            return value
    elif origin is list:
        if isinstance(value, list | tuple | range):
            return [_convert(item, arguments[0], bounds) for item in value]
    elif hint in (int, float):
        value = _unquoted(value)
        is_number = isinstance(value, numbers.Real) and not isinstance(value, bool) and math.isfinite(value)
        fits = is_number and (hint is float or value == int(value))
        if fits and all(_BOUNDS[word](value, limit) for word, limit in bounds.items()):
            return hint(value)
    elif hint is str:
        if isinstance(value, str | os.PathLike | numbers.Real) and not isinstance(value, bool):
            return str(value)
    elif hint is bool and value in ("true", "false"):
        return value == "true"
    elif isinstance(value, hint):
        return value
    raise TypeError


def _unquoted(value: Any) -> Any:
    """The number in a text, such as a quoted value or an environment variable gives."""
    for kind in (int, float) if isinstance(value, str) else ():
        with suppress(ValueError):
            return kind(value)
    return value


def _allowed(hint: Any, bounds: Mapping[str, float]) -> str:
    origin, arguments = typing.get_origin(hint), typing.get_args(hint)
    if origin in (types.UnionType, typing.Union):
        return ", or ".join(_allowed(member, bounds) for member in arguments)
    if origin is Literal:
        return "one of " + ", ".join(arguments)
    if origin is list:
        return f"a list, each entry {_allowed(arguments[0], bounds)}" if bounds else "a list such as [0,8]"
    limits = " and ".join(f"{word} {limit:,}" for word, limit in bounds.items())
    return f"{_KINDS[hint]}, {limits}" if limits and hint in (int, float) else _KINDS[hint]
