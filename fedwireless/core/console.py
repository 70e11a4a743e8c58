"""Output, error messages and exit statuses, as all the commands share them."""

import io
import os
import signal
import sys
from collections.abc import Callable
from typing import Any, TextIO, cast

from fedwireless.core.errors import FedWirelessError, Interrupted, StorageError, is_out_of_memory

_BAD_INPUT_STATUS = 2
_SIGNAL_STATUS_BASE = 128  # Shells report a process that signal n ended as 128 + n.
_TOO_LITTLE_MEMORY = "There is too little memory. Use a smaller file, K or threads, or allow the process more."


class _ForgivingStream:
    """A text stream that discards its output once a write fails, so that a closed pipe or a full disk ends no sweep.

    Attributes:
        fault: Why output was lost. It stays None if the reader merely closed the pipe, as ``| head`` does.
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
        """Call ``action``. If it fails, record why and send all further output to the null device."""
        try:
            action()
        except OSError as error:
            self.fault = None if isinstance(error, BrokenPipeError) else error.strerror
            os.dup2(os.open(os.devnull, os.O_WRONLY), self._stream.fileno())


def forgive_output() -> None:
    """Keep printing from raising errors. A character that the terminal lacks is escaped, and a closed pipe ignored."""
    for name in ("stdout", "stderr"):
        stream = getattr(sys, name)
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
            setattr(sys, name, cast(TextIO, _ForgivingStream(stream)))


def exit_status(command: Callable[[], int]) -> int:
    """Run ``command`` and return its exit status.

    Bad input or too little memory prints one message, with no traceback, and gives status 2. Signal n gives 128 + n.
    """
    original_streams = sys.stdout, sys.stderr
    forgive_output()
    try:
        status = command()
        sys.stdout.flush()
        fault = getattr(sys.stdout, "fault", None)
        if fault:
            raise StorageError(f"Cannot write the output: {fault}. Any run folder is whole.")
        return status
    except KeyboardInterrupt as stop:
        print(stop if isinstance(stop, Interrupted) else "Interrupted.", file=sys.stderr)
        return _SIGNAL_STATUS_BASE + getattr(stop, "signal_number", signal.SIGINT)
    except FedWirelessError as error:
        print(f"Error: {error}", file=sys.stderr)
        return _BAD_INPUT_STATUS
    except Exception as error:
        if not is_out_of_memory(error):
            raise
        print(f"Error: {_TOO_LITTLE_MEMORY}", *str(error).splitlines()[:1], file=sys.stderr)
        return _BAD_INPUT_STATUS
    finally:
        sys.stdout.flush()
        sys.stdout, sys.stderr = original_streams


def amount(value: float, digits: int = 4) -> str:
    """Format a number to ``digits`` significant digits, with no exponent below 10¹²: 1234567 gives "1,235,000"."""
    rounded = float(f"{value:.{digits}g}")
    return f"{rounded:,.12g}"
