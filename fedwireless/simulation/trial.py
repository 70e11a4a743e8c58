"""One trial: its components, its rounds in blocks, and its rows of metrics."""

import math
import time
from collections.abc import Iterator

import numpy as np

from fedwireless.core.errors import ConfigError
from fedwireless.core.stateful import Stateful, saves
from fedwireless.core.streams import Streams
from fedwireless.data import Dataset, Scaler
from fedwireless.devices.ledger import Ledger
from fedwireless.fast.training import with_fast_training
from fedwireless.learning.algorithms.base import Algorithm
from fedwireless.learning.learner import Learner
from fedwireless.learning.saved_model import Exported
from fedwireless.learning.task import Task
from fedwireless.simulation.assembly import assembled, problem_of
from fedwireless.simulation.config import Config
from fedwireless.simulation.engine import Engine, Played
from fedwireless.simulation.rows import Row, block_rows, present_row
from fedwireless.simulation.stopping import Stop
from fedwireless.simulation.timeline import Timeline

_BLOCK_SECONDS = 0.2  # About the longest that the loop goes without yielding to progress and signals.
_DIVERGED = 1e6  # Times the first objective.


@saves("engine", added=("timeline", "best", "stopped_as"), unsaved=("config", "index", "rows", "learner"))
class Trial(Stateful):
    """One layout, one split of the data and one model.

    Attributes:
        task: The model on the data of all UEs.
        rows: The metrics so far.
        timeline: The first rounds, for the first trial.
        best: The least validation loss in a regular row, and the exported model that had it.
        stopped_as: The reason, if a callback has ended the trial.

    Args:
        fast: If false, every round is the plain one. The tests compare the two.
    """

    def __init__(
        self, config: Config, dataset: Dataset, scaler: Scaler, index: int, threads: int = 1, fast: bool = True
    ) -> None:
        settings, parts = config.settings, config.lineup()
        streams, fast = Streams(settings.seed, index), fast and settings.fast
        problem = problem_of(config, parts, dataset, scaler, streams, threads)
        if fast:
            problem = with_fast_training(problem)
        self.task: Task = parts["model"].task(problem)
        self.engine, self.learner = assembled(config, parts, self.task, fast)
        self.timeline = Timeline(self.first_cell.fleet) if index == 0 else None
        self.stop: Stop = parts["stop"]
        self.best: tuple[float, Exported] | None = None
        self.stopped_as: str | None = None
        if config.stop.options.get("accuracy") and self.task.metric not in (None, "accuracy"):
            raise ConfigError("stop.accuracy needs classes, and these targets and outputs have none. Remove it.")
        self.config, self.index = config, index
        self.rows: list[Row] = []

    @property
    def algorithm(self) -> Algorithm:
        return self.learner.algorithm

    @property
    def first_cell(self) -> Engine:
        return self.engine.cells[0]

    @property
    def ledger(self) -> Ledger:
        return self.engine.ledger

    @property
    def round(self) -> int:
        """The rounds so far."""
        return self.first_cell.ledger.round

    def row(self) -> Row:
        """That of the present state."""
        return present_row(self.index, self.ledger, self.learner.metrics())

    def record_due_row(self) -> bool:
        """Returns whether one was due."""
        if is_due := self._lacks_row:
            self.rows.append(self.row())
            if self.round % self.config.settings.eval_every == 0:  # A longer run would not have any other row.
                self.best = self.best_so_far()
        return is_due

    def best_so_far(self) -> tuple[float, Exported] | None:
        """:attr:`best`, or the present model if its row is better."""
        loss = self.rows[-1].get("validation_loss", math.inf)
        return (loss, self.learner.exports()[0]) if loss < (self.best[0] if self.best else math.inf) else self.best

    @property
    def notes(self) -> list[str]:
        """What the user should know of the rounds so far."""
        return [*self.learner.notes, *self.engine.notes, *self.task.training_notes]

    def play_until(self, round: int) -> None:
        """Go on to ``round``, or until no UE can ever send again. It records no row."""
        while self.round < round and not self.engine.is_stranded:
            for played in self.engine.play(min(self.first_cell.radio.largest_block, round - self.round)):
                self._watch(played)
            self.learner.catch_up()

    def _watch(self, played: Played) -> None:
        if self.timeline:
            self.timeline.add(played, self.first_cell.fleet)

    def twin(self) -> "Trial":
        """The same trial at round 0."""
        problem = self.task.problem
        return Trial(self.config, problem.dataset, problem.scaler, self.index, problem.threads)

    def advance(self, in_step: bool = False) -> Iterator[list[Row]]:
        """Run to the last round in blocks, whose lengths change no result.

        It yields after each block and each evaluation, with the new rows. The state can be saved at any yield.

        Args:
            in_step: Whether to yield each row before the next round is played.
        """
        settings, block = self.config.settings, 1
        if self.rows and self.round % settings.eval_every and self.round < settings.rounds and not self.stopped_as:
            self.rows = [row for row in self.rows if row["round"] % settings.eval_every == 0]  # An earlier end.
        while True:
            if self.record_due_row():
                yield self.rows[-1:]
            if self.has_ended:
                return
            first_round, started = self.round, time.perf_counter()
            rows = self._play(min(block, settings.rounds - first_round, self.first_cell.radio.largest_block), in_step)
            rate = (self.round - first_round) / (time.perf_counter() - started + 1e-9)
            block = max(1, min(8 * block, int(rate * _BLOCK_SECONDS)))
            yield rows

    def _play(self, most: int, in_step: bool) -> list[Row]:
        """Play up to ``most`` rounds. Returns the rows that a fast path has recorded on the way."""
        settings = self.config.settings
        left = settings.rounds - self.round
        until_due = min(settings.eval_every - self.round % settings.eval_every, left)
        if most < until_due or not (self.engine.plays_blocks and self.learner.marks_at_once):
            self.play_until(self.round + min(most, until_due))
            return []
        marks = list(range(until_due, most + 1, settings.eval_every))
        if most == left and marks[-1] < left:
            marks.append(left)
        marks = marks[: 1 if in_step else self.learner.marks_at_once]
        assert isinstance(self.learner, Learner)
        before = self.ledger.copy()
        (played,) = self.engine.play(marks[-1])
        self._watch(played)
        rows = block_rows(
            self.index, before, played, np.array(marks), self.learner.catch_up_and_measure(np.array(marks))
        )
        limit, first = self._highest_objective, len(self.rows)
        for row in rows:
            is_sound = row["objective"] <= limit
            if is_sound:
                self.rows.append(row)
            if not is_sound or self.stop.reason(self.rows):
                self._go_back(int(row["round"]))
                break
        return self.rows[first:]

    def _go_back(self, round: int) -> None:
        """A trial ends in the round in which it diverged or met its stop, which a block may have passed."""
        if round < self.round:
            twin = self.twin()
            twin.play_until(round)
            self.engine, self.learner, self.timeline = twin.engine, twin.learner, twin.timeline
            self.task = twin.task

    @property
    def _lacks_row(self) -> bool:
        settings, round = self.config.settings, self.round
        is_due = round % settings.eval_every == 0 or round == settings.rounds or self.engine.is_stranded
        return is_due and not (self.rows and self.rows[-1]["round"] == round)

    @property
    def _highest_objective(self) -> float:
        return _DIVERGED * max(self.rows[0]["objective"], 1.0)

    @property
    def has_ended(self) -> bool:
        return self.ending is not None

    @property
    def ending(self) -> str | None:
        """Why it has ended, in words to follow "as"; or None."""
        if self.has_diverged:
            return "training diverged"
        if not self.rows or self.rows[-1]["round"] < self.round:
            return None
        if self.round == self.config.settings.rounds or self.stopped_as:
            return self.stopped_as or f"rounds={self.round}"
        return "no UE could ever send again" if self.engine.is_stranded else self.stop.reason(self.rows)

    @property
    def has_diverged(self) -> bool:
        if not self.rows:
            return False
        last = self.rows[-1]["objective"]
        return last == math.inf or last > self._highest_objective
