"""Turns Ctrl-C and SIGTERM into a request to stop, so that a run can save its work first."""

import signal
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

# One request to stop may arrive twice, because tools such as `timeout` signal both a process and its group.
_MAX_DEFERRED_SIGNALS = 2


@contextmanager
def deferred_signals(
    on_signal: Callable[[], None] = lambda: None, numbers: Sequence[int] = (signal.SIGINT, signal.SIGTERM)
) -> Iterator[list[int]]:
    """Record signals during a ``with`` block, and let the block decide when to stop.

    A third signal raises KeyboardInterrupt at once. Outside the main thread nothing is recorded, because Python lets
    only that thread handle signals.

    Args:
        on_signal: Called after each signal that is deferred.
        numbers: The signals to defer.

    Yields:
        A list to which the number of each signal is appended as it arrives.
    """
    received: list[int] = []

    def handle(number: int, frame: Any) -> None:
        received.append(number)
        if len(received) > _MAX_DEFERRED_SIGNALS:
            raise KeyboardInterrupt
        on_signal()

    if threading.current_thread() is not threading.main_thread():
        numbers = ()
    previous_handlers = [signal.signal(number, handle) for number in numbers]
    try:
        yield received
    finally:
        for number, handler in zip(numbers, previous_handlers, strict=True):
            signal.signal(number, signal.SIG_DFL if handler is None else handler)
