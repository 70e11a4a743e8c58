"""The decorators that compile a kernel with Numba, and the cache of the compiled code."""

import glob
import zlib
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.extending import overload

from fedwireless.learning.task import LocalSgd, Penalty

F = TypeVar("F", bound=Callable[..., Any])

# fastmath stays off. With it, a kernel from the cache could round differently from a freshly compiled one.
_SETTINGS: dict[str, Any] = {"error_model": "numpy", "nogil": True}

RECORDS = (LocalSgd, Penalty)
"""The only things that kernels may import from outside the two folders of kernels. They read fields by position."""

# Numba notices a change in a kernel's own file, but not in the kernels that it calls, or in the fields of a record.
# So the name of each cache entry includes a checksum of all of those.
_FOLDERS = (Path(__file__).parent, Path(__file__).parents[2] / "fast" / "kernels")
_FILES = b"".join(path.read_bytes() for folder in _FOLDERS for path in sorted(folder.glob("*.py")))
_FIELDS = repr([(record._fields, record._field_defaults) for record in RECORDS])
_CHECKSUM = zlib.crc32(_FILES + _FIELDS.encode())


class _Forgiving:
    """Makes Numba's cache compile again, instead of failing, when an entry is damaged or cannot be written.

    That cache is private to Numba and may change. So any arguments are passed on, and no error gets out.
    """

    def load_overload(self, *arguments: Any, **keywords: Any) -> Any:
        try:
            return cast(Any, super()).load_overload(*arguments, **keywords)
        except Exception:  # A truncated pickle can raise many kinds of error.
            self._forget()
            return None

    def save_overload(self, *arguments: Any, **keywords: Any) -> None:
        try:
            cast(Any, super()).save_overload(*arguments, **keywords)
        except Exception:
            self._forget()

    def _forget(self: Any) -> None:
        """Delete the kernel's index and its code. A new index could otherwise point to another signature's code."""
        with suppress(Exception):
            for path in Path(self.cache_path).glob(f"{glob.escape(self._impl.filename_base)}.*nb[ic]"):
                with suppress(OSError):
                    path.unlink()


def _cache_of(function: Callable[..., Any]) -> Any:
    """Build the cache of one kernel. It fails if there is nowhere to write, or if Numba's class has moved."""
    from numba.core.caching import FunctionCache

    class ForgivingCache(_Forgiving, FunctionCache):
        pass

    return ForgivingCache(function)


def compiled(function: F) -> F:
    """Compile ``function`` on first use, and cache the code if that is possible."""
    function.__qualname__ += f"_{_CHECKSUM:08x}"
    kernel: Any = numba.njit(**_SETTINGS)(function)
    with suppress(Exception):  # Without a cache, each process compiles the kernel anew.
        kernel._cache = _cache_of(function)
    return cast(F, kernel)


def inlined(function: F) -> F:
    """Compile ``function`` as a part of its caller.

    It shortens the compilation of a large kernel with one caller, which Numba would otherwise optimise twice.
    """
    return cast(F, numba.njit(inline="always", **_SETTINGS)(function))


def by_types(choose: Callable[..., Any]) -> Any:
    """Make a kernel whose body depends on the types of its arguments. Only other kernels can call it.

    Args:
        choose: Is called during compilation with the Numba types of the arguments, and returns the function to compile.
    """

    def kernel(*arguments: Any) -> Any:
        raise TypeError(f"{choose.__name__} runs only inside a kernel.")

    overload(kernel, jit_options=cast(Any, _SETTINGS))(choose)
    return kernel
