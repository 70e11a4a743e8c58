"""Tells a plug-in from an edited version of it."""

import ast
import inspect
import textwrap
import zlib
from collections.abc import Callable
from typing import Any

from fedwireless.core.fingerprints import fingerprint, is_built_in


def code_checksum(factory: Callable[..., Any]) -> str:
    """The checksum of the source of ``factory`` and its bases. Comments, and what it calls, do not count.

    Source does not tell all about code from a notebook, a lambda or a closure. Then a hyphen follows, and the
    checksum of the code in memory.
    """
    sources, in_memory = [], []
    for part in factory.__mro__ if isinstance(factory, type) else [factory]:
        if (part.__module__ or "").partition(".")[0] in ("fedwireless", "torch") or is_built_in(part):
            continue
        source = _source(part)
        sources.append(source)
        if not source or "<" in part.__qualname__ or _is_namesake(part):
            in_memory.append(part)
    checksum = f"{zlib.crc32(''.join(sources).encode()):08x}"
    return f"{checksum}-{fingerprint(in_memory)}" if in_memory else checksum


def of_source(checksum: str) -> str:
    """The part of ``checksum`` that covers source. Release 0.1.0 stored no more."""
    return checksum.partition("-")[0]


def _source(part: Any) -> str:
    try:
        return ast.unparse(ast.parse(textwrap.dedent(inspect.getsource(part))))
    except (OSError, TypeError, SyntaxError):
        return ""


def _is_namesake(part: Any) -> bool:
    """Whether the source that was found is that of another class. It is looked up by name in the module's file."""
    if not isinstance(part, type):
        return False
    codes = [member.__code__ for member in vars(part).values() if inspect.isfunction(member)]
    files = {code.co_filename for code in codes if code.co_qualname.startswith(f"{part.__qualname__}.")}
    return bool(files - {inspect.getfile(part)})
