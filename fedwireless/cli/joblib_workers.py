"""Ties the workers of Hydra's joblib launcher to the process that launches the sweep.

By itself, joblib leaves its workers running if that process is killed, and lets Ctrl-C hit them while they load.
"""

import os
import signal
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from joblib import register_parallel_backend
from joblib.parallel import BACKENDS, LokyBackend

from fedwireless.runs.interrupts import STOP_SIGNALS, blocked_signals

_POLL_SECONDS = 0.1


@contextmanager
def tied_workers() -> Iterator[None]:
    """Within the block, replace the joblib backend that Hydra's launcher always asks for. It needs a POSIX system."""
    original = BACKENDS["loky"]
    register_parallel_backend("loky", _TiedBackend)
    try:
        yield
    finally:
        register_parallel_backend("loky", original)


class _TiedBackend(LokyBackend):
    def configure(self, *arguments: Any, **options: Any) -> int:
        options |= {"initializer": _follow_the_sweep, "initargs": (os.getpid(),)}
        num_workers = super().configure(*arguments, **options)
        submit = getattr(self, "submit", None) or self.apply_async  # It has the second name before joblib 1.5.
        with blocked_signals():
            submit(os.getpid)  # Any first task starts all the workers.
        return num_workers


def _follow_the_sweep(launcher_id: int) -> None:
    """Make a worker exit when the launching process does. Its job can go on later from its last checkpoint."""

    def watch() -> None:
        while os.getppid() == launcher_id:  # The system gives an orphan another parent.
            time.sleep(_POLL_SECONDS)
        os._exit(1)

    # A job handles Ctrl-C while it trains. At any other time, the sweep's stop file tells the worker.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.pthread_sigmask(signal.SIG_UNBLOCK, STOP_SIGNALS)
    threading.Thread(target=watch, daemon=True).start()
