"""A process for each core, since many runs cannot use a second thread."""

import multiprocessing
import os
import signal
from collections.abc import Callable, Iterator
from concurrent.futures import Executor, ProcessPoolExecutor
from contextlib import contextmanager
from typing import Any

from fedwireless.simulation.settings import available_cores


@contextmanager
def workers() -> Iterator[Executor]:
    """After an error or a signal, the runs in progress save their work and no other starts."""
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with ProcessPoolExecutor(available_cores(), multiprocessing.get_context("spawn")) as pool:
        try:
            yield pool
        except BaseException:
            for worker in multiprocessing.active_children():
                worker.terminate()
            raise


def job(function: Callable[..., Any], *arguments: Any) -> Any:
    """Call ``function`` in a worker. An interrupted worker ends, since it would otherwise take the next job."""
    try:
        return function(*arguments)
    except KeyboardInterrupt:
        os._exit(130)
