"""The one way in which kernels are compiled."""

import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

F = TypeVar("F", bound=Callable[..., Any])

# No fastmath: it lets each copy of a kernel round in its own way, and a cached kernel is another copy than a fresh one.
_SETTINGS: dict[str, Any] = {"error_model": "numpy", "nogil": True}

# Numba notices a change in a kernel's own file but not in its callees'. Naming cache entries after
# all the files closes that gap.
_SOURCES = zlib.crc32(b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py"))))


def compiled(function: F) -> F:
    """Compile ``function`` on first use, and cache the code if there is anywhere to write it."""
    function.__qualname__ += f"_{_SOURCES:08x}"
    try:
        return cast(F, numba.njit(cache=True, **_SETTINGS)(function))
    except RuntimeError:
        return cast(F, numba.njit(**_SETTINGS)(function))
