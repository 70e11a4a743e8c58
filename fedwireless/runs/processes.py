"""Trials in other processes, for rounds that run in Python.

The run itself goes through its trials in order, as ever. Workers take trials from the other end, and leave nothing but
checkpoints, which the run takes up when it gets there. So it reports in order, and whatever a worker could not finish,
an error included, happens in the run's own process.
"""

import os
import shutil
import signal
import tempfile
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import NamedTuple

from fedwireless.core.blas import one_blas_thread
from fedwireless.core.storage import trial_file
from fedwireless.data import Dataset, Scaler
from fedwireless.runs import folder as files
from fedwireless.runs.interrupts import STOP_SIGNALS, blocked_signals
from fedwireless.runs.training import train
from fedwireless.simulation.config import Config
from fedwireless.simulation.paths import new_trial

_POLL_SECONDS = 0.005


class _Board(NamedTuple):
    """A folder of empty files, by which the processes share out the trials. A process that dies blocks nobody.

    If someone deletes the folder, the run's lock goes with it. The workers then exit, and the run does the rest.
    """

    path: Path

    def claim(self, index: int) -> bool:
        """Take trial ``index`` for this process. Return False if another has it already, or may have."""
        try:
            (self.path / f"taken-{index}").touch(exist_ok=False)
        except OSError:
            return False
        return True

    def post(self, word: str) -> None:
        """Tell all processes ``word``: ``stop``, or ``left-N`` once a worker is done with trial N."""
        with suppress(OSError):
            (self.path / word).touch()

    def has(self, word: str) -> bool:
        return (self.path / word).exists()

    def left_trials(self) -> list[int]:
        """The trials that workers are done with."""
        try:
            return [int(word.removeprefix("left-")) for word in os.listdir(self.path) if word.startswith("left-")]
        except OSError:
            return []


class Workers:
    """``count`` processes that train the trials from number ``first`` on, beginning with the last.

    Attributes:
        folder: Where they leave their checkpoints: the run's, if it has one.
        fault: Why one of them gave up.
    """

    def __init__(self, config: Config, dataset: Dataset, scaler: Scaler, folder: Path | None, count: int, first: int):
        from filelock import FileLock
        from loky import ProcessPoolExecutor

        self._trials = config.settings.trials or 1
        self._first = first
        self._futures: list[Future[None]] = []
        self._taken: set[int] = set()
        with ExitStack() as stack:
            self._board = _Board(Path(tempfile.mkdtemp(prefix="fedwireless-")))
            stack.callback(shutil.rmtree, self._board.path, ignore_errors=True)
            stack.enter_context(FileLock(self._board.path / "alive"))
            self.folder = folder.absolute() if folder else self._board.path
            self._pool = ProcessPoolExecutor(count, initializer=_follow_the_run, initargs=(self._board,))
            stack.callback(self._pool.shutdown, kill_workers=True)
            with blocked_signals():
                job = (_work, config, dataset, scaler, self.folder, self._board, first)
                self._futures = [self._pool.submit(*job) for _ in range(count)]
            self._stack = stack.pop_all()

    @property
    def fault(self) -> BaseException | None:
        for future in self._futures:
            if future.done() and future.exception():
                return future.exception()
        return None

    def hand_over(self, index: int, is_stopped: Callable[[], bool]) -> None:
        """Claim trial ``index`` for the run. If a worker has it, wait until that has left its checkpoint."""
        self._taken.add(index)
        if not self._board.claim(index):
            self._wait_for(index, is_stopped)

    def ended_after(self, index: int) -> int:
        """How many trials after number ``index`` the workers have finished."""
        return sum(left > index for left in self._board.left_trials())

    def stop(self) -> list[int]:
        """Have the workers save their trials and stop. Return those trials, except any that were handed over."""
        self._board.post("stop")
        remaining = [index for index in range(self._first, self._trials) if index not in self._taken]
        theirs = [index for index in remaining if not self._board.claim(index)]
        self._taken |= set(range(self._trials))
        for index in theirs:
            self._wait_for(index, lambda: True)
        return [index for index in theirs if trial_file(self.folder, index, "checkpoint").exists()]

    def close(self) -> None:
        with self._stack:
            self.stop()

    def _wait_for(self, index: int, is_stopped: Callable[[], bool]) -> None:
        while not (self._board.has(f"left-{index}") or all(future.done() for future in self._futures)):
            if is_stopped() or self.fault:
                self._board.post("stop")
            time.sleep(_POLL_SECONDS)


def _follow_the_run(board: _Board) -> None:
    """Make a worker exit when the run does. It waits for the run's lock, which the system drops even after a kill."""
    from filelock import FileLock

    def watch() -> None:
        with suppress(OSError):
            FileLock(board.path / "alive").acquire()
        shutil.rmtree(board.path, ignore_errors=True)
        os._exit(1)

    for number in STOP_SIGNALS:  # They are for the run, which then tells its workers to save and stop.
        signal.signal(number, signal.SIG_IGN)
    threading.Thread(target=watch, daemon=True).start()


def _work(config: Config, dataset: Dataset, scaler: Scaler, folder: Path, board: _Board, first: int) -> None:
    """What a worker does: claim trials from the last one backwards, train each, and write its checkpoint."""
    with one_blas_thread():
        for index in range((config.settings.trials or 1) - 1, first - 1, -1):
            if board.has("stop") or not board.claim(index):
                continue
            try:
                trial = new_trial(config, dataset, scaler, index)
                files.restore(folder, trial)
                for _ in train(trial, folder, lambda: board.has("stop")):
                    pass
                files.write_checkpoint(folder, trial)
            finally:
                board.post(f"left-{index}")
