"""The one way in which kernels are compiled."""

import glob
import zlib
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core.caching import FunctionCache
from numba.extending import overload

from fedwireless.learning.task import LocalSgd, Penalty

F = TypeVar("F", bound=Callable[..., Any])

# No fastmath: it lets each copy of a kernel round in its own way, and a cached kernel is another copy than a fresh one.
_SETTINGS: dict[str, Any] = {"error_model": "numpy", "nogil": True}

RECORDS = (LocalSgd, Penalty)
"""All that kernels take from outside this folder. Compiled code finds their fields by position."""

# Numba notices a change in a kernel's own file, but not in its callees' or in the fields of a record.
# Naming cache entries after all of them closes that gap.
_FOLDERS = (Path(__file__).parent, Path(__file__).parents[2] / "fast" / "kernels")
_FILES = b"".join(path.read_bytes() for folder in _FOLDERS for path in sorted(folder.glob("*.py")))
_FIELDS = repr([(record._fields, record._field_defaults) for record in RECORDS])
_SOURCES = zlib.crc32(_FILES + _FIELDS.encode())


class _ForgivingCache(FunctionCache):
    """An entry that is damaged, or that cannot be written, only costs a compilation."""

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        try:
            return super().load_overload(sig, target_context)
        except Exception:  # A cut pickle raises many kinds.
            self._forget()
            return None

    def save_overload(self, sig: Any, data: Any) -> None:
        try:
            super().save_overload(sig, data)
        except Exception:
            self._forget()

    def _forget(self) -> None:
        """The code goes with the index, which might otherwise come to name that of another signature."""
        for path in Path(self.cache_path).glob(f"{glob.escape(self._impl.filename_base)}.*nb[ic]"):
            with suppress(OSError):
                path.unlink()


def compiled(function: F) -> F:
    """Compile ``function`` on first use, and cache the code if there is anywhere to write it."""
    function.__qualname__ += f"_{_SOURCES:08x}"
    kernel: Any = numba.njit(**_SETTINGS)(function)
    with suppress(RuntimeError):
        kernel._cache = _ForgivingCache(function)
    return cast(F, kernel)


def inlined(function: F) -> F:
    """For a large kernel with one caller. Numba optimises a kernel again within each kernel above it."""
    return cast(F, numba.njit(inline="always", **_SETTINGS)(function))


def by_types(choose: Callable[..., Any]) -> Any:
    """A kernel that only kernels can call. ``choose`` gets the types of its arguments, and returns its body."""

    def kernel(*arguments: Any) -> Any:
        raise TypeError(f"{choose.__name__} runs only inside a kernel.")

    overload(kernel, jit_options=cast(Any, _SETTINGS))(choose)
    return kernel
