"""Checksums of a user's code, by which a resumed run notices that a plug-in was edited.

A checksum has the form ``SOURCE`` or ``SOURCE-MEMORY``. The first part covers the source text. The second is a
fingerprint of the objects in memory, for what the source text does not show.
"""

import ast
import gc
import inspect
import textwrap
import threading
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any

from fedwireless.core.fingerprints import fingerprint, is_interpreter_class
from fedwireless.core.objects import is_module

_LIBRARIES = ("fedwireless", "torch")  # Classes and functions of these packages are not the user's code.
_PARSING_LOCK = threading.Lock()


def code_checksum(factory: Callable[..., Any]) -> str:
    """Return the checksum of a function, or of a class and its bases.

    Comments do not count, and nor does the code that ``factory`` calls. The source text does not fully describe a
    lambda, a closure or code from a notebook, so their checksums also have the part for the code in memory.
    """
    definitions = factory.__mro__ if isinstance(factory, type) else [factory]
    sources: list[str] = []
    in_memory: list[Any] = []
    for definition in definitions:
        package = (definition.__module__ or "").partition(".")[0]
        if package in _LIBRARIES or is_interpreter_class(definition):
            continue
        source = _normalised_source(definition)
        sources.append(source)
        is_local = "<" in definition.__qualname__  # The name then holds <locals> or <lambda>.
        if not source or is_local or _has_source_of_another_class(definition):
            in_memory.append(definition)
        in_memory += [object_checksum(module) for module in _torch_modules_used_by(definition)]
    checksum = f"{zlib.crc32(''.join(sources).encode()):08x}"
    return f"{checksum}-{fingerprint(in_memory)}" if in_memory else checksum


def object_checksum(value: Any) -> str:
    """Return the checksum of a ``torch.nn.Module`` instance or a ``functools.partial``.

    It covers the code of all the object's parts, as well as its attributes, weights or arguments.
    """
    codes, contents = _parts_of_torch_module(value) if is_module(value) else _parts_of_partial(value)
    source = zlib.crc32("".join(map(source_part, codes)).encode())
    return f"{source:08x}-{fingerprint([codes, contents])}"


def source_part(checksum: str) -> str:
    """Return the part of ``checksum`` that covers the source text. Release 0.1.0 stored only this part."""
    return checksum.partition("-")[0]


def _parts_of_torch_module(module: Any) -> tuple[list[str], list[Any]]:
    """Return the checksums of a network's classes, and the values that the network holds."""
    classes = dict.fromkeys(type(layer) for layer in module.modules())
    codes = [code_checksum(cls) for cls in classes]
    if type(module).__name__ == "RecursiveScriptModule":  # TorchScript keeps the code on the instance.
        codes.append(fingerprint([module.code]))
    is_trained = [tensor.requires_grad for tensor in module.parameters()]
    return codes, [module, list(module.parameters()), is_trained]


def _parts_of_partial(partial: Any) -> tuple[list[str], list[Any]]:
    """Return the checksum of a partial's function in a list, and the arguments that the partial holds."""
    function = partial.func
    code = code_checksum(function) if hasattr(function, "__qualname__") else fingerprint([function])
    keywords = [
        (name, object_checksum(argument) if is_module(argument) else argument)
        for name, argument in sorted(partial.keywords.items())
    ]
    classes = [code_checksum(argument) for argument in partial.keywords.values() if isinstance(argument, type)]
    return [code], [*keywords, partial.args, classes]


def _torch_modules_used_by(definition: Any) -> list[Any]:
    """Return the network instances that a function such as ``lambda: net`` refers to."""
    if not inspect.isfunction(definition):
        return []
    values = [definition.__globals__.get(name) for name in definition.__code__.co_names]
    for cell in definition.__closure__ or ():
        with suppress(ValueError):  # The captured variable has no value yet.
            values.append(cell.cell_contents)
    return [value for value in values if is_module(value)]


@contextmanager
def _parsing_alone() -> Iterator[None]:
    """Keep other threads from building a syntax tree, as Python 3.11 can fail if two do so at once.

    The garbage collector is paused too, because a collection would let another thread in.
    """
    with _PARSING_LOCK:
        was_enabled = gc.isenabled()
        gc.disable()
        try:
            yield
        finally:
            if was_enabled:
                gc.enable()


def _normalised_source(definition: Any) -> str:
    """Return the source text without comments and in a standard layout, or "" if it cannot be found."""
    try:
        with _parsing_alone():
            return ast.unparse(ast.parse(textwrap.dedent(inspect.getsource(definition))))
    except (OSError, TypeError, SyntaxError):
        return ""


def _has_source_of_another_class(definition: Any) -> bool:
    """Tell whether ``inspect`` finds the source of a different class with the same name.

    It looks a class up by name in the module's file. So it is wrong if the methods were compiled from elsewhere.
    """
    if not isinstance(definition, type):
        return False
    codes = [member.__code__ for member in vars(definition).values() if inspect.isfunction(member)]
    files = {code.co_filename for code in codes if code.co_qualname.startswith(f"{definition.__qualname__}.")}
    return bool(files - {inspect.getfile(definition)})
