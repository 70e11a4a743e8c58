"""Turns Ctrl-C and SIGTERM into a request to stop, so that a run can save its work first."""

import signal
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM)

# One request to stop may arrive twice, because tools such as `timeout` signal both a process and its group.
_MAX_DEFERRED_SIGNALS = 2


@contextmanager
def deferred_signals(
    on_signal: Callable[[], None] = lambda: None, numbers: Sequence[int] = STOP_SIGNALS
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


@contextmanager
def blocked_signals() -> Iterator[None]:
    """Block Ctrl-C and SIGTERM. A process that starts meanwhile inherits that, so it is not hit while it loads."""
    if not hasattr(signal, "pthread_sigmask"):
        yield
        return
    from multiprocessing import resource_tracker

    # The first worker would start this helper process, and starting it unblocks both signals.
    resource_tracker.ensure_running()
    before = signal.pthread_sigmask(signal.SIG_BLOCK, STOP_SIGNALS)
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)
