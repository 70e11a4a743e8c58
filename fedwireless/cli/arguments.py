"""Parses the command line as Hydra does, but allows flags in any order, and text values without quotes."""

import argparse
from collections.abc import Sequence
from typing import NoReturn

from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import Override, Quote, QuotedString
from hydra.errors import HydraException

from fedwireless.cli.hydra_internals import get_args_parser
from fedwireless.core.errors import ConfigError

FOLDER_KEYS = ("resume", "hydra.sweep.dir", "hydra.run.dir")
"""The keys whose value is the folder of a run or a sweep."""

_SYNTAX = "write key=value, with no dashes or spaces, as in K=50. See --help."
_QUOTES_AND_BRACKETS = "'\"\\()[]{}"


def parse(words: Sequence[str]) -> argparse.Namespace:
    """Read Hydra's flags from the command line. The ``key=value`` words go into the result's ``overrides``."""
    parser = get_args_parser()
    parser.allow_abbrev = False
    parser.usage = "python -m fedwireless.train [-m] [key=value ...]"
    parser.error = _raise_config_error  # type: ignore[method-assign, assignment]
    arguments, unread = parser.parse_known_intermixed_args(words)
    if unread:
        raise ConfigError(f"Cannot read '{unread[0]}': {_SYNTAX}")
    if arguments.experimental_rerun:
        raise ConfigError("--experimental-rerun would unpickle a file. Use resume=DIR, or a saved --cfg job.")
    if arguments.run and arguments.multirun:
        raise ConfigError("--run and -m exclude each other. Give one of them.")
    if (arguments.resolve or arguments.package) and not arguments.cfg:
        raise ConfigError("--resolve and --package go with --cfg. Add --cfg job.")
    arguments.overrides = [_as_override(word) for word in arguments.overrides]
    return arguments


def parse_overrides(words: Sequence[str]) -> list[Override]:
    """Parse ``key=value`` words as the training command does, for a command that composes no config."""
    return OverridesParser.create().parse_overrides([_as_override(word) for word in words])


def quoted(text: object) -> str:
    """Quote ``text``, so that Hydra reads it as one string."""
    return QuotedString(str(text), Quote.single).with_quotes()


def _raise_config_error(message: str) -> NoReturn:
    raise ConfigError(f"{message}. See --help.")


def _as_override(word: str) -> str:
    """Rewrite a ``key=value`` word in Hydra's grammar, with quotes around a value that Hydra would misread."""
    name, equals, text = word.partition("=")
    if name.startswith("~") and _is_valid_override(word):  # ~key deletes a key, and needs no value.
        return word
    if not (equals and name) or name.startswith("-"):
        raise ConfigError(f"Cannot read '{word}': {_SYNTAX}")

    key = name.lstrip("+")
    is_unquoted_folder = key in FOLDER_KEYS and not text.startswith(("'", '"'))
    if is_unquoted_folder or not _is_valid_override(word):
        # A folder is meant literally. So is text that the grammar rejects, for an accent, an "=" or a stray bracket.
        text = quoted(text)
    elif key == "name" and text != "null" and set(text).isdisjoint(_QUOTES_AND_BRACKETS):
        # A name such as 1.10 must not become a number. Commas still separate the names of a sweep.
        text = ",".join(map(quoted, text.split(",")))
    if not _is_valid_override(f"{name}={text}"):
        raise ConfigError(f"Cannot read '{word}': '{name}' is not a key. See --help.")
    return f"{name}={text}"


def _is_valid_override(word: str) -> bool:
    try:
        OverridesParser.create().parse_override(word)
    except HydraException:
        return False
    return True
