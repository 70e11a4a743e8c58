"""Ctrl-C and SIGTERM as a request to stop at the next safe point."""

import signal
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any


@contextmanager
def deferred_signals(
    on_signal: Callable[[], None] = lambda: None, numbers: Sequence[int] = (signal.SIGINT, signal.SIGTERM)
) -> Iterator[list[int]]:
    """A list that receives the number of each signal. A third signal stops the program at once.

    The second is let pass because tools such as ``timeout`` signal both a process and its group.
    """
    received: list[int] = []

    def handle(number: int, frame: Any) -> None:
        received.append(number)
        if len(received) > 2:
            raise KeyboardInterrupt
        on_signal()

    numbers = numbers if threading.current_thread() is threading.main_thread() else ()
    before = [signal.signal(number, handle) for number in numbers]
    try:
        yield received
    finally:
        for number, handler in zip(numbers, before, strict=True):
            signal.signal(number, signal.SIG_DFL if handler is None else handler)
