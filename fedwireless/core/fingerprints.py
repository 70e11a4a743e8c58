"""Checksums of classes, functions and other objects as they are in memory.

They cover code whose source text is missing or incomplete, such as a class from a notebook. A fingerprint is the same
in every process of one Python version.
"""

import bisect
import dis
import inspect
import sys
import types
import zlib
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from typing import Any

import numpy as np

_HEAP_TYPE = 1 << 9  # CPython sets this flag, Py_TPFLAGS_HEAPTYPE, on every class that is made at run time.
_PICKLE_PROTOCOL = 4

# These instructions vary with the layout of the lines, or with whether a name was imported in the same notebook cell.
_IGNORED_INSTRUCTIONS = ("NOP", "PUSH_NULL", "EXTENDED_ARG")
_EQUIVALENT_INSTRUCTIONS = {"LOAD_METHOD": "LOAD_ATTR"}


def fingerprint(parts: Sequence[Any]) -> str:
    """Return a checksum of ``parts`` as eight hexadecimal digits.

    It covers bytecode, class attributes, default arguments and captured values, but not the values of global names.
    """
    return f"{_ObjectHasher(parts).checksum(list(parts)):08x}"


def is_interpreter_class(part: Any) -> bool:
    """Tell whether ``part`` is a class of the interpreter itself, such as ``object``."""
    return isinstance(part, type) and not part.__flags__ & _HEAP_TYPE


class _ObjectHasher:
    """Computes an object's checksum from the checksums of the objects that it contains.

    Each object is visited once, because a class and its methods refer to one another.
    """

    def __init__(self, roots: Sequence[Any]) -> None:
        self.roots = roots
        # Each id maps to its object and checksum. Keeping the object alive stops Python from reusing the id.
        self.seen: dict[int, tuple[Any, int]] = {}

    def checksum(self, value: Any) -> int:
        if value is None or isinstance(value, str | bytes | int | float | complex):
            return zlib.crc32(value if isinstance(value, bytes) else ascii(value).encode())
        if id(value) not in self.seen:
            self.seen[id(value)] = (value, 0)  # A reference back to an unfinished object counts as 0.
            sums = [self.checksum(item) for item in self._contents(value)]
            if isinstance(value, set | frozenset):
                sums.sort()
            self.seen[id(value)] = (value, zlib.crc32(f"{type(value).__name__}{sums}".encode()))
        return self.seen[id(value)][1]

    def _contents(self, value: Any) -> list[Any]:
        """Return the objects that make up ``value``. An importable class that is not a root counts by name alone."""
        if isinstance(value, list | tuple | set | frozenset):
            return list(value)
        if isinstance(value, Mapping):
            return list(value.items())
        if isinstance(value, types.ModuleType):
            return [value.__name__]
        if isinstance(value, types.CodeType):
            return _instructions(value)
        if isinstance(value, types.FunctionType):
            return [value.__code__, value.__defaults__, value.__kwdefaults__, _captured_values(value)]
        if isinstance(value, type):
            if _is_importable(value) and value not in self.roots:
                return [value.__name__]
            return [value.__bases__, _class_members(value)]
        return _object_state(value)


def _is_importable(cls: type) -> bool:
    """Tell whether another process could import ``cls``, unlike a class from a script, a notebook or a function."""
    in_file = cls.__module__ != "__main__" and hasattr(sys.modules.get(cls.__module__), "__file__")
    return is_interpreter_class(cls) or (in_file and "<" not in cls.__qualname__)


def _class_members(cls: type) -> dict[str, Any]:
    """Return what the body of ``cls`` defines, without what Python, ``abc`` and ``dataclass`` add."""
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


def _captured_values(function: types.FunctionType) -> dict[str, Any]:
    values = {}
    for name, cell in zip(function.__code__.co_freevars, function.__closure__ or (), strict=True):
        with suppress(ValueError):  # The captured variable has no value yet.
            values[name] = cell.cell_contents
    return values


def _instructions(code: types.CodeType) -> list[Any]:
    """Return the bytecode of ``code`` in a form that does not depend on its file or its line numbers."""
    bytecode: Any = dis.Bytecode(code)
    instructions = [instruction for instruction in bytecode if instruction.opname not in _IGNORED_INSTRUCTIONS]
    offsets = [instruction.offset for instruction in instructions]

    def position(offset: int) -> int:
        """Convert an offset in bytes to a count of instructions, which the ignored ones do not shift."""
        return bisect.bisect_left(offsets, offset)

    result: list[Any] = [code.co_varnames, code.co_argcount]
    for instruction in instructions:
        if instruction.opcode in dis.hasconst:
            argument = code.co_consts[instruction.arg]
        elif instruction.opcode in dis.hasjrel:
            argument = position(instruction.argval)
        else:
            argument = instruction.argval
        result.append((_EQUIVALENT_INSTRUCTIONS.get(instruction.opname, instruction.opname), argument))
    try_blocks = [(position(entry.start), position(entry.end)) for entry in bytecode.exception_entries]
    return result + try_blocks


def _object_state(value: Any) -> list[Any]:
    """Return the state of an ordinary object, as ``copy`` would read it. A lock or an open file has none."""
    with suppress(Exception):  # An object that cannot be copied may raise any kind of error.
        if isinstance(value, property):
            return [value.fget, value.fset]
        if isinstance(value, types.MethodType):
            return [value.__func__, value.__self__]
        if hasattr(value, "__wrapped__"):
            return [value.__wrapped__]
        if hasattr(value, "detach") and hasattr(value, "numpy"):
            # A tensor is read as an array, because its state for copying includes its address in memory.
            tensor = value.detach().cpu()
            if str(tensor.dtype) == "torch.bfloat16":  # NumPy has no such type.
                tensor = tensor.float()
            value = tensor.numpy()
        if isinstance(value, np.ndarray):
            return [value.dtype.str, value.shape, value.tolist() if value.dtype.hasobject else value.tobytes()]
        reduced = value.__reduce_ex__(_PICKLE_PROTOCOL)
        if isinstance(reduced, str):
            return [reduced]
        return [list(item) if isinstance(item, Iterator) else item for item in reduced[1:]]
    return []
