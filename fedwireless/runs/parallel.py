"""Trains trials side by side on threads, if their rounds run in compiled code. ``processes.py`` serves the others.

The trials are built, announced and handed back in order, in the caller's thread.
"""

import contextvars
import itertools
import threading
from collections import deque
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path
from queue import SimpleQueue
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import issparse

from fedwireless.core.components import GROUPS
from fedwireless.core.geometry import NUM_NEIGHBOURS
from fedwireless.learning.linear_task import MatrixTask
from fedwireless.runs.callbacks import Callback, Progress
from fedwireless.runs.training import News, train
from fedwireless.simulation.trial import Trial

_MEMORY = 400 * 2**20  # Bytes for all the trials that exist at one time.
_WORKING_COPIES = 3  # A trial's peak, over the arrays that it keeps.
_CALLED_IN_ROUNDS = [group for group in GROUPS if group not in ("regulariser", "data", "partition")]


def workers_for(trial: Trial, threads: int) -> int:
    """How many trials like ``trial`` to train at once.

    Rounds that run in Python would only queue for its lock, and a plug-in may share state between its instances.
    """
    config = trial.config
    if not trial.is_compiled or any(getattr(config, group).target for group in _CALLED_IN_ROUNDS):
        return 1
    room = _MEMORY // (_WORKING_COPIES * kept_bytes(trial)) - 1  # One more waits for its turn.
    return max(1, min(threads, room, config.settings.trials or 1))


def kept_bytes(trial: Trial) -> int:
    """About how much memory a trial of a linear model holds between its rounds."""
    task = trial.algorithm.task
    assert isinstance(task, MatrixTask)
    owners = (trial.algorithm, task, trial.first_cell.radio.channel)
    values: list[Any] = [*task.samples[1:], *(value for owner in owners for value in vars(owner).values())]
    dense = sum(value.nbytes for value in values if isinstance(value, np.ndarray))
    sparse = sum(2 * value.data.nbytes for value in values if issparse(value))  # The indices take as much again.
    layout = 8 * NUM_NEIGHBOURS * trial.config.settings.K
    return (dense + sparse + layout) * trial.config.settings.cells


class _RunningTrial(NamedTuple):
    """A trial on its thread. None in its ``news`` says that it has ended, and ``outcome`` holds any error."""

    trial: Trial
    news: SimpleQueue[News | None]
    outcome: Future[None]


def side_by_side(
    trials: Iterator[Trial],
    folder: Path | None,
    callbacks: Sequence[Callback],
    is_stopped: Callable[[], bool],
    workers: int,
) -> Generator[Trial, None, None]:
    """Yield each trial once it has ended or is stopped. An error is raised in its trial's turn. Closing stops all."""
    stop = threading.Event()
    jobs = deque[_RunningTrial]()
    failure = None  # An error in building a trial waits until the earlier ones have ended.
    bars = [callback for callback in callbacks if isinstance(callback, Progress)]

    def work(trial: Trial, queue: SimpleQueue[News | None]) -> None:
        try:
            for news in train(trial, folder, stop.is_set):
                queue.put(news)
        finally:
            queue.put(None)

    def start(trial: Trial) -> _RunningTrial:
        queue = SimpleQueue[News | None]()
        return _RunningTrial(trial, queue, pool.submit(contextvars.copy_context().run, work, trial, queue))

    with ThreadPoolExecutor(workers, "fedwireless-trial") as pool:
        try:
            while True:
                if not (stop.is_set() or failure):
                    try:
                        jobs.extend(map(start, itertools.islice(trials, workers + 1 - len(jobs))))
                    except Exception as error:
                        failure = error
                if not jobs:
                    break
                for news in iter(jobs[0].news.get, None):
                    for bar in bars:
                        bar.ahead = sum(job.trial.round for job in itertools.islice(jobs, 1, None))
                    news.announce(callbacks)
                    if is_stopped():
                        stop.set()
                jobs[0].outcome.result()
                yield jobs.popleft().trial
        finally:
            stop.set()
    if failure and not is_stopped():
        raise failure
