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
_TYPES_IN_WORDS = {int: "a whole number", float: "a number", bool: "true or false", str: "text", type(None): "null"}
_HELP_INDENT = 34  # The meaning of a key starts at this column of --help.
_HELP_WIDTH = 110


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
    """Declare a field of a dataclass as a config key, with a default, a meaning and bounds.

    A field ``exponent`` of a policy becomes the key ``policy.exponent``. A value for it is checked before the run
    starts: it is converted to the field's annotated type, and one of another type or out of bounds raises a
    :class:`ConfigError` that says what is allowed. The run's config records every option, also those left at their
    defaults. An option is not saved in checkpoints, so do not change it during a trial.

    The annotation may be ``int``, ``float``, ``bool``, ``str``, a ``Literal`` of strings, a ``list`` of one of these,
    a ``dict`` from ``str`` to one of these, or a union such as ``float | None``. Declare every argument of the class in
    this way. If the constructor has any other argument, only the names of the keys are checked.

    Args:
        default: The value if the user gives none. It is not checked, and cannot be a list or a dict.
        help: The key's meaning and its unit. Error messages quote it, as does ``--help`` for a built-in choice.
        above: A number must be greater than this. Each bound also applies to every entry of a list.
        at_least: A number must be this or greater.
        below: A number must be less than this.
        at_most: A number must be this or less.
        per_ue: Whether a list must have an entry for each UE. Annotate such a field as ``float | list[float]``.

    Example::

        import dataclasses

        @dataclasses.dataclass
        class NoisyBest(fedwireless.Policy):
            spread_db: float = fedwireless.option(3.0, "The noise on each UE's signal, in dB.", at_least=0)

            def select(self, view):
                noise_db = self.rng.normal(0, self.spread_db, self.cell.num_ues)
                return view.best(view.signal * 10 ** (noise_db / 10), self.cell.slots)

        fedwireless.run(policy={"_target_": NoisyBest, "spread_db": 6}, rounds=5, trials=1, plot=False)
    """
    limits = zip(_BOUNDS, (above, at_least, below, at_most), strict=True)
    bounds = {word: limit for word, limit in limits if limit is not None}
    return dataclasses.field(default=default, metadata={"help": help, "bounds": bounds, "per_ue": per_ue})


def options_of(cls: type) -> dict[str, dataclasses.Field[Any]]:
    """Return the fields of ``cls`` that were declared with :func:`option`."""
    fields = dataclasses.fields(cls) if dataclasses.is_dataclass(cls) else ()
    return {field.name: field for field in fields if "help" in field.metadata}


# The hints are cached because every trial checks the options of all its parts.
_type_hints = functools.lru_cache(typing.get_type_hints)


def checked(cls: type, values: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    """Return every option of ``cls``: its entry in ``values``, checked and converted to its type, or its default.

    Args:
        prefix: What error messages put before an option's name, such as ``"policy."``.
    """
    fields = options_of(cls)
    hints = _type_hints(cls) if fields else {}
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
                f"{_allowed_in_words(hints[name], bounds)}. ({fields[name].metadata['help']})"
            ) from None
    return result


def build(cls: type[T], values: Mapping[str, Any], prefix: str = "") -> T:
    """Check ``values``, and build an instance of the dataclass ``cls`` from them."""
    return cls(**checked(cls, values, prefix))


def unknown(kind: str, name: str, allowed: Iterable[str]) -> ConfigError:
    """Make the error for a name that is not among ``allowed``. It suggests the nearest match."""
    by_lower_case = {known.lower(): known for known in allowed}
    close = difflib.get_close_matches(name.lower(), by_lower_case, n=1)
    hint = f" Did you mean '{by_lower_case[close[0]]}'?" if close else ""
    return ConfigError(f"Unknown {kind} '{name}'.{hint} Allowed: {', '.join(by_lower_case.values()) or 'none'}.")


def help_entry(name: str, field: dataclasses.Field[Any]) -> str:
    """Format one option for ``--help``: ``name=default``, and its meaning."""
    if field.default is None:
        default = "null"
    elif isinstance(field.default, bool):
        default = str(field.default).lower()
    else:
        default = f"{field.default}"
    return help_line(f"{name}={default}", field.metadata["help"])


def help_line(usage: str, meaning: str) -> str:
    """Format one entry of ``--help`` in two columns. A ``usage`` that is too wide gets a line of its own."""
    indent = " " * _HELP_INDENT
    left = f"  {usage} "
    right = textwrap.fill(meaning, _HELP_WIDTH, initial_indent=indent, subsequent_indent=indent)
    if len(left) > _HELP_INDENT:
        return f"{left.rstrip()}\n{right}"
    return left + right[len(left) :]


def _convert(value: Any, hint: Any, bounds: Mapping[str, float]) -> Any:
    """Convert ``value`` to the type ``hint``. Raise a TypeError if it does not fit the type or the bounds."""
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
    elif origin is dict:
        if isinstance(value, Mapping):
            return {_key_as_text(key): _convert(item, arguments[1], bounds) for key, item in value.items()}
    elif hint in (int, float):
        value = _number_from_text(value)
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


def _key_as_text(key: Any) -> str:
    """Write a dict's key as text, which is all that a stored config can hold. 100 and 100.0 are the same key."""
    is_number = isinstance(key, numbers.Real) and not isinstance(key, bool)
    return number_as_text(float(key)) if is_number else str(key)


def number_as_text(number: float) -> str:
    """Write a number exactly, and a whole one without its ".0"."""
    return repr(number).removesuffix(".0")


def _number_from_text(value: Any) -> Any:
    """Read a number from text, as a quoted value or an environment variable gives it. Return anything else as it is."""
    if isinstance(value, str):
        for number_type in (int, float):
            with suppress(ValueError):
                return number_type(value)
    return value


def _allowed_in_words(hint: Any, bounds: Mapping[str, float]) -> str:
    """Describe the values that an option takes, such as "a whole number, at least 1"."""
    origin, arguments = typing.get_origin(hint), typing.get_args(hint)
    if origin in (types.UnionType, typing.Union):
        return ", or ".join(_allowed_in_words(member, bounds) for member in arguments)
    if origin is Literal:
        return "one of " + ", ".join(arguments)
    if origin is list:
        return f"a list, each entry {_allowed_in_words(arguments[0], bounds)}" if bounds else "a list such as [0,8]"
    if origin is dict:
        return f"a dict such as {{1:2}} (each value {_allowed_in_words(arguments[1], bounds)})"
    limits = " and ".join(f"{word} {limit:,}" for word, limit in bounds.items())
    return f"{_TYPES_IN_WORDS[hint]}, {limits}" if limits and hint in (int, float) else _TYPES_IN_WORDS[hint]
