"""What every command does with its output and its errors."""

import io
import os
import sys
from collections.abc import Callable
from typing import Any, TextIO, cast

from fedwireless.core.errors import FedWirelessError, Interrupted


class _Forgiving:
    """A stream that outlives its reader, so that ``| head`` neither fails nor ends a sweep."""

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
        except BrokenPipeError:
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
        return command()
    except KeyboardInterrupt as stop:
        print(stop if isinstance(stop, Interrupted) else "Interrupted.", file=sys.stderr)
        return 128 + getattr(stop, "signal_number", 2)
    except FedWirelessError as error:
        print(f"Error: {error}", file=sys.stderr)
        return 2
    finally:
        sys.stdout.flush()
        sys.stdout, sys.stderr = streams


def amount(value: float, digits: int = 4) -> str:
    """A few ``digits``, and no exponent for a large number."""
    return f"{float(f'{value:.{digits}g}'):,.12g}"
