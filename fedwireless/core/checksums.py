"""Tells a plug-in from an edited version of it."""

import ast
import gc
import inspect
import textwrap
import threading
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any

from fedwireless.core.fingerprints import fingerprint, is_built_in
from fedwireless.core.objects import is_module

_PARSING = threading.Lock()


def code_checksum(factory: Callable[..., Any]) -> str:
    """The checksum of the source of ``factory`` and its bases. Comments, and what it calls, do not count.

    Source does not tell all about code from a notebook, a lambda or a closure. Then a hyphen follows, and the
    checksum of the code in memory.
    """
    sources: list[str] = []
    in_memory: list[Any] = []
    for part in factory.__mro__ if isinstance(factory, type) else [factory]:
        if (part.__module__ or "").partition(".")[0] in ("fedwireless", "torch") or is_built_in(part):
            continue
        source = _source(part)
        sources.append(source)
        if not source or "<" in part.__qualname__ or _is_namesake(part):
            in_memory.append(part)
        in_memory += map(object_checksum, _modules_used_by(part))
    checksum = f"{zlib.crc32(''.join(sources).encode()):08x}"
    return f"{checksum}-{fingerprint(in_memory)}" if in_memory else checksum


def object_checksum(value: Any) -> str:
    """Of a partial, or of a module instance: the code of all its parts, its attributes and its weights."""
    if is_module(value):
        codes = [code_checksum(kind) for kind in dict.fromkeys(type(part) for part in value.modules())]
        codes += [fingerprint([value.code])] if type(value).__name__ == "RecursiveScriptModule" else []
        is_trained = [tensor.requires_grad for tensor in value.parameters()]
        held = [value, list(value.parameters()), is_trained]
    else:
        codes = [code_checksum(value.func) if hasattr(value.func, "__qualname__") else fingerprint([value.func])]
        held = [
            (key, object_checksum(item) if is_module(item) else item) for key, item in sorted(value.keywords.items())
        ]
        held += [value.args, [code_checksum(item) for item in value.keywords.values() if isinstance(item, type)]]
    source = zlib.crc32("".join(map(of_source, codes)).encode())
    return f"{source:08x}-{fingerprint([codes, held])}"


def _modules_used_by(part: Any) -> list[Any]:
    """The instances that a function such as ``lambda: net`` refers to."""
    if not inspect.isfunction(part):
        return []
    values = [part.__globals__.get(name) for name in part.__code__.co_names]
    for cell in part.__closure__ or ():
        with suppress(ValueError):  # It has no value yet.
            values.append(cell.cell_contents)
    return list(filter(is_module, values))


def of_source(checksum: str) -> str:
    """The part of ``checksum`` that covers source. Release 0.1.0 stored no more."""
    return checksum.partition("-")[0]


@contextmanager
def _parsing_alone() -> Iterator[None]:
    """Python 3.11 can fail if two threads build a syntax tree at once. A garbage collection would let another in."""
    with _PARSING:
        was_enabled = gc.isenabled()
        gc.disable()
        try:
            yield
        finally:
            if was_enabled:
                gc.enable()


def _source(part: Any) -> str:
    try:
        with _parsing_alone():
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
