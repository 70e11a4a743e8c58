"""A checksum of classes and functions as they are in memory, equal in every process of one Python version."""

import bisect
import dis
import functools
import inspect
import sys
import types
import zlib
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from typing import Any

import numpy as np

_HEAP_TYPE = 1 << 9
# These depend on the layout of the lines, or on whether a name was imported in the same cell.
_FILLERS = ("NOP", "PUSH_NULL", "EXTENDED_ARG")
_SYNONYMS = {"LOAD_METHOD": "LOAD_ATTR"}


def fingerprint(parts: Sequence[Any]) -> str:
    """Covers instructions, class attributes, default arguments and captured values, but no global names' values."""
    return f"{_Walk(parts).checksum(list(parts)):08x}"


def is_built_in(part: Any) -> bool:
    """Whether ``part`` is a class of the interpreter itself, such as ``object``."""
    return isinstance(part, type) and not part.__flags__ & _HEAP_TYPE


class _Walk:
    """Visits each object once, as a class and its methods refer to one another."""

    def __init__(self, roots: Sequence[Any]) -> None:
        self.roots = roots
        self.seen: dict[int, tuple[Any, int]] = {}  # It holds the objects, so that no id is used again.

    def checksum(self, value: Any) -> int:
        if value is None or isinstance(value, str | bytes | int | float | complex):
            return zlib.crc32(value if isinstance(value, bytes) else ascii(value).encode())
        if id(value) not in self.seen:
            self.seen[id(value)] = (value, 0)
            sums = [self.checksum(item) for item in self._contents(value)]
            if isinstance(value, set | frozenset):
                sums.sort()
            self.seen[id(value)] = (value, zlib.crc32(f"{type(value).__name__}{sums}".encode()))
        return self.seen[id(value)][1]

    def _contents(self, value: Any) -> list[Any]:
        if isinstance(value, list | tuple | set | frozenset):
            return list(value)
        if isinstance(value, Mapping):
            return list(value.items())
        if isinstance(value, types.ModuleType):
            return [value.__name__]
        if isinstance(value, types.CodeType):
            return _instructions(value)
        if isinstance(value, types.FunctionType):
            return [value.__code__, value.__defaults__, value.__kwdefaults__, _captured(value)]
        if isinstance(value, type):
            if _is_importable(value) and value not in self.roots:
                return [value.__name__]
            return [value.__bases__, _members(value)]
        return _state(value)


def _is_importable(cls: type) -> bool:
    in_file = cls.__module__ != "__main__" and hasattr(sys.modules.get(cls.__module__), "__file__")
    return is_built_in(cls) or (in_file and "<" not in cls.__qualname__)


def _members(cls: type) -> dict[str, Any]:
    """What the body of ``cls`` defines, without what Python, ``abc`` and ``dataclass`` add."""
    members = {}
    for name, member in sorted(vars(cls).items()):
        if name.startswith(("__", "_abc_")):
            code = getattr(inspect.unwrap(member), "__code__", None)
            if code is None or code.co_qualname.startswith("__create_fn__") or name == "__replace__":
                continue
        members[name] = member
    for name, field in vars(cls).get("__dataclass_fields__", {}).items():
        if callable(field.default_factory):
            members[name] = field.default_factory
    return members


def _captured(function: types.FunctionType) -> dict[str, Any]:
    values = {}
    for name, cell in zip(function.__code__.co_freevars, function.__closure__ or (), strict=True):
        with suppress(ValueError):  # It has no value yet.
            values[name] = cell.cell_contents
    return values


def _instructions(code: types.CodeType) -> list[Any]:
    """What ``code`` does, without its file and lines. Jumps are counted in instructions."""
    bytecode: Any = dis.Bytecode(code)
    steps = [step for step in bytecode if step.opname not in _FILLERS]
    place = functools.partial(bisect.bisect_left, [step.offset for step in steps])
    result: list[Any] = [code.co_varnames, code.co_argcount]
    for step in steps:
        if step.opcode in dis.hasconst:
            argument = code.co_consts[step.arg]
        else:
            argument = place(step.argval) if step.opcode in dis.hasjrel else step.argval
        result.append((_SYNONYMS.get(step.opname, step.opname), argument))
    return result + [(place(entry.start), place(entry.end)) for entry in bytecode.exception_entries]


def _state(value: Any) -> list[Any]:
    """The content of any other object, as it would be copied. A lock or an open file has none."""
    with suppress(Exception):  # Objects refuse to be copied with any kind of error.
        if isinstance(value, property):
            return [value.fget, value.fset]
        if isinstance(value, types.MethodType):
            return [value.__func__, value.__self__]
        if hasattr(value, "__wrapped__"):
            return [value.__wrapped__]
        if hasattr(value, "detach") and hasattr(value, "numpy"):  # A tensor's copy would name its address.
            tensor = value.detach().cpu()
            value = (tensor.float() if str(tensor.dtype) == "torch.bfloat16" else tensor).numpy()
        if isinstance(value, np.ndarray):
            return [value.dtype.str, value.shape, value.tolist() if value.dtype.hasobject else value.tobytes()]
        recipe = value.__reduce_ex__(4)
        if isinstance(recipe, str):
            return [recipe]
        return [list(item) if isinstance(item, Iterator) else item for item in recipe[1:]]
    return []
