"""Decides, while a run goes on, whether other processes should help with its later trials."""

import logging
import time
from collections.abc import Callable, Generator, Sequence
from pathlib import Path

from scipy.sparse import issparse

from fedwireless.core.components import GROUPS
from fedwireless.learning.linear_task import MatrixTask
from fedwireless.runs import folder as files
from fedwireless.runs.callbacks import Callback, Progress, TensorBoard, holds_trials
from fedwireless.runs.parallel import kept_bytes
from fedwireless.runs.processes import Workers
from fedwireless.runs.training import News, one_by_one
from fedwireless.simulation.trial import Trial

WORTH_WORKERS_SECONDS = 2.5  # Workers start if the later trials would take longer. One needs most of that to load.
WORTH_A_HINT_SECONDS = 20.0  # From here on, a run that may not start workers by itself says how to allow them.
_MEASURED_SECONDS = 0.1  # The speed of the rounds is measured for this long.
_MEMORY = 4 * 2**30  # The bytes for all workers together.
_A_PROCESS = 250 * 2**20  # The bytes of a worker before it has any data.
_WORKING_COPIES = 3  # A trial's peak memory, over that of the arrays that it keeps.
_HINT = (
    "The trials of this run go one at a time. Add processes=True to use every core, unless your plug-in or callback "
    "shares anything with your program, such as a global variable."
)


class Pacer(Callback):
    """Trains the trials in turn, measures their speed as a callback, and starts workers if that would save time.

    Args:
        build: Builds the trial with a given number, at its checkpoint in the run's ``folder``.
        rounds_before: For each trial, the round of the last row that it had when the run was resumed.
        is_command: Whether the run comes from the command line, so that no plug-in shares state with a program.
        note: Adds notes to the run.
    """

    def __init__(
        self,
        build: Callable[[int], Trial],
        folder: Path | None,
        rounds_before: dict[int, int],
        callbacks: Sequence[Callback],
        threads: int,
        is_command: bool,
        note: Callable[[Sequence[str]], None],
    ) -> None:
        self._build = build
        self._folder = folder
        self._rounds_before = rounds_before
        self._callbacks = callbacks
        self._threads = threads
        self._is_command = is_command
        self._note = note
        self._workers: Workers | None = None
        self._start: tuple[float, int] | None = None  # The time and the rounds done when the measuring began.
        self._is_decided = False

    def trained(
        self, first: Trial, is_stopped: Callable[[], bool], pause_at_rows: bool
    ) -> Generator[Trial, None, None]:
        """Yield each trial once it has ended. After a stop, also yield those that workers have begun."""
        self._config = first.config
        self._data = (first.task.problem.dataset, first.task.problem.scaler)
        self._is_asked = first.config.settings.processes
        self._count = self._room_beside(first)
        self._is_decided = self._count < 1

        def trials() -> Generator[Trial, None, None]:
            yield first
            for index in range(1, self._config.settings.trials or 1):
                if self._workers:
                    self._workers.hand_over(index, is_stopped)
                yield self._taken_up(index)

        in_turn = one_by_one(trials(), self._folder, [self, *self._callbacks], is_stopped, pause_at_rows)
        try:
            yield from in_turn
            yield from map(self._restored, self._workers.stop() if self._workers else ())
            if self._workers and self._workers.fault:
                self._gave_up(self._workers.fault)
        finally:
            if self._workers:
                self._workers.close()

    def on_progress(self, trial: int, round: int) -> None:
        settings, now = self._config.settings, time.perf_counter()
        if self._is_decided:
            return
        done = trial * settings.rounds + round
        if self._start is None:  # The first round may have loaded compiled code.
            self._start = now, done
        elif now - self._start[0] >= _MEASURED_SECONDS:
            started_at, done_at_start = self._start
            later_rounds = ((settings.trials or 1) - trial - 1) * settings.rounds
            self._decide(trial + 1, later_rounds * (now - started_at) / (done - done_at_start))

    def _decide(self, first: int, seconds: float) -> None:
        """Start workers on the trials from ``first`` on, if those would take enough ``seconds`` and it is safe."""
        if self._is_asked or self._is_command or not self._has_users_code():
            if seconds >= WORTH_WORKERS_SECONDS:
                self._is_decided = True
                try:
                    self._workers = Workers(self._config, *self._data, self._folder, self._count, first)
                except (OSError, AssertionError, RuntimeError, ImportError) as error:  # As in a daemon.
                    self._gave_up(error)
        elif seconds >= WORTH_A_HINT_SECONDS:
            self._is_decided = True
            self._note([_HINT])
            logging.getLogger("fedwireless").warning(_HINT)

    def _has_users_code(self) -> bool:
        plug_ins = (getattr(self._config, group).target for group in GROUPS if group != "data")
        return any(plug_ins) or any(type(callback) not in (Progress, TensorBoard) for callback in self._callbacks)

    def _room_beside(self, trial: Trial) -> int:
        """How many workers the cores, the trials and the memory allow."""
        settings, x = self._config.settings, self._data[0].x_train
        reason = None
        if not isinstance(trial.task, MatrixTask):
            reason = "on a neural model, whose clients use the threads"
        elif any(map(holds_trials, self._callbacks)):
            reason = "beside a callback with on_trial, which needs each trial in its hands"
        if reason and settings.processes:
            self._note([f"processes has no effect {reason}."])
        if reason or settings.processes is False:
            return 0
        bytes_of_each = _A_PROCESS + 2 * (x.data if issparse(x) else x).nbytes + _WORKING_COPIES * kept_bytes(trial)
        return min(self._threads - 1, (settings.trials or 1) - 1, _MEMORY // bytes_of_each)

    def _restored(self, index: int) -> Trial:
        """Build a trial at its checkpoint. Without a run folder, the workers leave theirs in a temporary one."""
        trial = self._build(index)
        if self._workers and not self._folder:
            files.restore(self._workers.folder, trial)
        return trial

    def _taken_up(self, index: int) -> Trial:
        """Build a trial at its checkpoint, and tell the callbacks what a worker has done of it in this run."""
        trial = self._restored(index)
        known = self._rounds_before.get(index, -1)
        if self._workers:
            for bar in (callback for callback in self._callbacks if isinstance(callback, Progress)):
                bar.ahead = self._workers.ended_after(index) * self._config.settings.rounds
            rows = [row for row in trial.rows if row["round"] > known]
            News(index, max(known, 0), trial.round, rows).announce(self._callbacks)
        return trial

    def _gave_up(self, error: BaseException) -> None:
        if self._is_asked:
            cause = str(error).partition("\n")[0]
            self._note([f"processes=true could not be used throughout, so this process did the rest: {cause}"])
