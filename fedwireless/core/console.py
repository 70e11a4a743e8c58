"""What every command does with its output and its errors."""

import io
import os
import sys
from collections.abc import Callable
from typing import Any, TextIO, cast

from fedwireless.core.errors import FedWirelessError, Interrupted, StorageError, is_out_of_memory

_TOO_LITTLE_MEMORY = "There is too little memory. Use a smaller file, K or threads, or allow the process more."


class _Forgiving:
    """A stream that outlives its reader or its disk, so that neither ends a sweep.

    Attributes:
        fault: Why output was lost, unless its reader just left, as ``| head`` does.
    """

    fault: str | None = None

    def __init__(self, stream: TextIO) -> None:
        self._stream = stream

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)

    def write(self, text: str) -> int:
        self._attempt(lambda: self._stream.write(text))
        return len(text)

    def flush(self) -> None:
        self._attempt(self._stream.flush)

    def _attempt(self, action: Callable[[], object]) -> None:
        try:
            action()
        except OSError as error:
            self.fault = None if isinstance(error, BrokenPipeError) else error.strerror
            os.dup2(os.open(os.devnull, os.O_WRONLY), self._stream.fileno())


def forgive_output() -> None:
    """From now on, a character that the terminal lacks is written as an escape, and a closed pipe is let be."""
    for name in ("stdout", "stderr"):
        if isinstance(stream := getattr(sys, name), io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
            setattr(sys, name, cast(TextIO, _Forgiving(stream)))


def exit_status(command: Callable[[], int]) -> int:
    """Run ``command``. Bad input gives one message and status 2, and signal n gives 128 + n."""
    streams = sys.stdout, sys.stderr
    forgive_output()
    try:
        status = command()
        sys.stdout.flush()
        if fault := getattr(sys.stdout, "fault", None):
            raise StorageError(f"Cannot write the output: {fault}. Any run folder is whole.")
        return status
    except KeyboardInterrupt as stop:
        print(stop if isinstance(stop, Interrupted) else "Interrupted.", file=sys.stderr)
        return 128 + getattr(stop, "signal_number", 2)
    except FedWirelessError as error:
        print(f"Error: {error}", file=sys.stderr)
        return 2
    except Exception as error:
        if not is_out_of_memory(error):
            raise
        print(f"Error: {_TOO_LITTLE_MEMORY}", *str(error).splitlines()[:1], file=sys.stderr)
        return 2
    finally:
        sys.stdout.flush()
        sys.stdout, sys.stderr = streams


def amount(value: float, digits: int = 4) -> str:
    """A few ``digits``, and no exponent for a large number."""
    return f"{float(f'{value:.{digits}g}'):,.12g}"
