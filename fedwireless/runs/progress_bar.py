"""The bar that ``Progress`` draws. It says when Numba compiles, and keeps that time out of its estimate."""

import threading
import time
from contextlib import ExitStack

from numba.core import event
from tqdm import tqdm

_COMPILING = "Compiling the kernels, which later runs load from a cache ..."


class ProgressBar(event.Listener):
    """A bar of ``total`` rounds on standard error. Any thread may start to compile, so a lock guards its state.

    Numba holds its compiler's lock both to compile and to load a kernel from the cache. Neither is time of the rounds.
    """

    def __init__(self, total: int) -> None:
        self.tqdm = tqdm(total=total, unit=" rounds", leave=False, mininterval=0.5)
        self._lock = threading.Lock()
        self._open_events = 0  # Events nest, as one kernel calls another.
        self._paused_at = 0.0
        self._stack = ExitStack()
        self._stack.callback(self.tqdm.close)
        if not self.tqdm.disable:
            for kind in ("numba:compiler_lock", "numba:compile"):
                self._stack.enter_context(event.install_listener(kind, self))

    def show(self, rounds_done: int) -> None:
        """Move the bar on to ``rounds_done``. While Numba is at work, that is left to a later call."""
        with self._lock:
            if not self._open_events:
                self.tqdm.bar_format = None
                self.tqdm.update(max(0, rounds_done - self.tqdm.n))

    def close(self) -> None:
        self._stack.close()

    def on_start(self, started: event.Event) -> None:
        """Stop the bar's clock. Numba calls this."""
        with self._lock:
            if not self._open_events:
                self._paused_at = time.time()
            self._open_events += 1
            if started.kind == "numba:compile" and self.tqdm.bar_format != _COMPILING:
                self.tqdm.bar_format = _COMPILING
                self.tqdm.refresh()

    def on_end(self, ended: event.Event) -> None:
        """Let the bar's clock go on, once the outermost event has ended. Numba calls this."""
        with self._lock:
            if self._open_events == 1:
                pause = time.time() - self._paused_at
                self.tqdm.start_t += pause
                self.tqdm.last_print_t += pause
            self._open_events = max(0, self._open_events - 1)  # An event may have begun before the bar did.
