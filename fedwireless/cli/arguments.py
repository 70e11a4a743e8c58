"""Hydra's own command line, with flags in any order and text that needs no quotes."""

import argparse
from collections.abc import Sequence
from typing import NoReturn

from hydra._internal.utils import get_args_parser
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import Quote, QuotedString
from hydra.errors import HydraException

from fedwireless.core.errors import ConfigError

FOLDER_KEYS = ("resume", "hydra.sweep.dir", "hydra.run.dir")

_SYNTAX = "write key=value, with no dashes or spaces, as in K=50. See --help."


def parse(words: Sequence[str]) -> argparse.Namespace:
    """The flags and ``overrides`` that Hydra would read from ``words``."""
    parser = get_args_parser()
    parser.allow_abbrev, parser.usage = False, "python -m fedwireless.train [-m] [key=value ...]"
    parser.error = _refuse  # type: ignore[method-assign, assignment]
    arguments, unread = parser.parse_known_intermixed_args(words)
    if unread:
        raise ConfigError(f"Cannot read '{unread[0]}': {_SYNTAX}")
    if arguments.experimental_rerun:
        raise ConfigError("--experimental-rerun would unpickle a file. Use resume=DIR, or a saved --cfg job.")
    if arguments.run and arguments.multirun:
        raise ConfigError("--run and -m exclude each other. Give one of them.")
    if (arguments.resolve or arguments.package) and not arguments.cfg:
        raise ConfigError("--resolve and --package go with --cfg. Add --cfg job.")
    arguments.overrides = [as_override(word) for word in arguments.overrides]
    return arguments


def quoted(text: object) -> str:
    """``text`` as one value in Hydra's grammar."""
    return QuotedString(str(text), Quote.single).with_quotes()


def _refuse(message: str) -> NoReturn:
    raise ConfigError(f"{message}. See --help.")


def as_override(word: str) -> str:
    name, equals, text = word.partition("=")
    if name.startswith("~") and _is_override(word):
        return word
    if not (equals and name) or name.startswith("-"):
        raise ConfigError(f"Cannot read '{word}': {_SYNTAX}")
    key = name.lstrip("+")
    if not _is_override(word) or (key in FOLDER_KEYS and not text.startswith(("'", '"'))):
        # Hydra's grammar has no room for this text (an accent, "=" or a bracket), so it is meant literally.
        text = quoted(text)
    elif key == "name" and text != "null" and not set(text) & set("'\"\\()[]{}"):  # So that 1.10 is not a number.
        text = ",".join(map(quoted, text.split(",")))
    if not _is_override(f"{name}={text}"):
        raise ConfigError(f"Cannot read '{word}': '{name}' is not a key. See --help.")
    return f"{name}={text}"


def _is_override(word: str) -> bool:
    try:
        OverridesParser.create().parse_override(word)
    except HydraException:
        return False
    return True
