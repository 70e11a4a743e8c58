"""The one way in which kernels are compiled."""

import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.extending import overload

from fedwireless.learning.task import LocalSgd, Penalty

F = TypeVar("F", bound=Callable[..., Any])

# No fastmath: it lets each copy of a kernel round in its own way, and a cached kernel is another copy than a fresh one.
_SETTINGS: dict[str, Any] = {"error_model": "numpy", "nogil": True}

RECORDS = (LocalSgd, Penalty)
"""All that kernels take from outside this folder. Compiled code finds their fields by position."""

# Numba notices a change in a kernel's own file, but not in its callees' or in the fields of a record.
# Naming cache entries after all of them closes that gap.
_FILES = b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py")))
_FIELDS = repr([(record._fields, record._field_defaults) for record in RECORDS])
_SOURCES = zlib.crc32(_FILES + _FIELDS.encode())


def compiled(function: F) -> F:
    """Compile ``function`` on first use, and cache the code if there is anywhere to write it."""
    function.__qualname__ += f"_{_SOURCES:08x}"
    try:
        return cast(F, numba.njit(cache=True, **_SETTINGS)(function))
    except RuntimeError:
        return cast(F, numba.njit(**_SETTINGS)(function))


def by_types(choose: Callable[..., Any]) -> Any:
    """A kernel that only kernels can call. ``choose`` gets the types of its arguments, and returns its body."""

    def kernel(*arguments: Any) -> Any:
        raise TypeError(f"{choose.__name__} runs only inside a kernel.")

    overload(kernel, jit_options=cast(Any, _SETTINGS))(choose)
    return kernel
