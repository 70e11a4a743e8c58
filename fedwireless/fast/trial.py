"""A trial that takes every fast path that its parts allow. ``Trial`` is the definition.

A stretch is the rounds between two yields. A block is rounds that are computed in one call on arrays. A mark is a round
of a block after which metrics are due. A form is compiled code that stands in for an algorithm's step.
"""

import time
from collections.abc import Mapping
from typing import Any, Self

import numpy as np

from fedwireless.core.state import saves
from fedwireless.core.uploads import Uploads
from fedwireless.devices.ledger import COSTS
from fedwireless.fast.engine import FastEngine, first_rounds_of, running_totals
from fedwireless.fast.learner import FastLearner
from fedwireless.fast.training import with_fast_training
from fedwireless.learning.linear_task import MatrixTask
from fedwireless.learning.task import Problem, Task
from fedwireless.simulation import timeline
from fedwireless.simulation.learning_side import NoLearning
from fedwireless.simulation.trial import Row, Trial

_SECONDS_BETWEEN_YIELDS = 0.2  # About the longest that a trial goes without attending to progress and signals.


@saves()
class FastTrainingTrial(Trial):
    """Plays the plain rounds, with only the UEs' local training on a fast path."""

    def _make_task(self, model: Any, problem: Problem) -> Task:
        return model.task(with_fast_training(problem))


@saves()
class FastTrial(FastTrainingTrial):
    """Plays its rounds in stretches, whose lengths change no result. A stretch may hold many rows of metrics."""

    engine_class = FastEngine
    learner_class = FastLearner
    engine: FastEngine
    learner: FastLearner

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self._stretch = 1
        self._has_compiled_solver = isinstance(self.algorithm.task, MatrixTask)
        learns_blocks = self.learner.forms[0].learn_block is not None
        self.is_compiled = self._has_compiled_solver and self.engine.plays_blocks and learns_blocks

    @property
    def fast_paths(self) -> list[str]:
        paths = []
        if self.engine.plays_blocks:
            paths.append("rounds in blocks")
        elif self.engine.radios[0].draws_ahead:
            paths.append("the channel drawn ahead")
        if not self._has_compiled_solver:
            paths.append("the fast trainer for networks")
        if any(self.learner.forms[0]) and not self.learner.has_taken_plain_steps:
            paths.append("a compiled form of the algorithm")
        elif self._has_compiled_solver:
            paths.append("compiled local training")
        return paths

    def play_until(self, round: int) -> None:
        engine = self.engine
        while self.round < round and not engine.is_stranded:
            for _, tables in engine.play_rounds(min(engine.largest_block, round - self.round)):
                self._watch(tables)
                if engine.is_stranded:
                    break
            self.learner.catch_up()

    def twin_for_the_radio(self) -> Self:
        twin = self.twin()
        if twin.engine.plays_blocks:  # The schedule of a block never depends on the model.
            twin.engine.learner = NoLearning(twin.learner.workload(0, 0), twin.learner.payload(0))
        return twin

    def _play_on(self, pause_at_rows: bool) -> list[Row]:
        """Play one stretch, and make the next as long as fits in the time between two yields."""
        first_round, started = self.round, time.perf_counter()
        most = min(self._stretch, self.config.settings.rounds - first_round, self.engine.largest_block)
        rows = self._play_at_most(most, pause_at_rows)
        rounds_a_second = (self.round - first_round) / (time.perf_counter() - started + 1e-9)
        self._stretch = max(1, min(8 * self._stretch, int(rounds_a_second * _SECONDS_BETWEEN_YIELDS)))
        return rows

    def _play_at_most(self, most: int, pause_at_rows: bool) -> list[Row]:
        """Play up to the next row. If the algorithm can measure within a block, play on past rows, and return them."""
        settings = self.config.settings
        left = settings.rounds - self.round
        until_due = min(settings.eval_every - self.round % settings.eval_every, left)
        if most < until_due or not (self.engine.plays_blocks and self.learner.marks_at_once):
            self.play_until(self.round + min(most, until_due))
            return []

        # A mark is the number of rounds of the block after which a row is due.
        marks = list(range(until_due, most + 1, settings.eval_every))
        if most == left and marks[-1] < left:
            marks.append(left)
        marks = marks[: 1 if pause_at_rows else self.learner.marks_at_once]

        first, limit = len(self.rows), self._highest_objective
        for row in self._play_and_measure(np.array(marks)):
            is_sound = abs(row["objective"]) <= limit
            if is_sound:  # Otherwise the plain code records the row, once the trial is back in its round.
                self.rows.append(row)
            if not is_sound or self.stop.reason(self.rows):
                self._go_back(int(row["round"]))
                break
        return self.rows[first:]

    def _play_and_measure(self, marks: np.ndarray) -> list[Row]:
        """Play one block up to the last of ``marks``, and return what ``Trial.row`` would give at each."""
        ledger = self.ledger
        first_round, totals = ledger.round, ledger.totals
        scheduled, decoded = ledger.times_scheduled.sum(), ledger.times_decoded.copy()
        block = self.engine.play_block(int(marks[-1]))
        self._watch([block])

        heard = decoded + _times_decoded(block, marks, len(decoded))
        total_heard = heard.sum(axis=1)
        with np.errstate(invalid="ignore"):
            fairness = total_heard.astype(float) ** 2 / (len(decoded) * np.square(heard, dtype=float).sum(axis=1))
        return _as_rows(
            {
                "trial": np.full(len(marks), self.index),
                "round": first_round + marks,
                **self.learner.catch_up_and_measure(marks),
                "scheduled": scheduled + marks * block.ues.shape[1],
                "decoded": total_heard,
                "fairness": fairness,
                **dict(zip(COSTS, running_totals(totals, block)[marks].T, strict=True)),
            }
        )

    def _go_back(self, round: int) -> None:
        """A trial ends in the round in which it diverged or met its stop. If a block has passed that, play again."""
        if round < self.round:
            twin = self.twin()
            twin.play_until(round)
            self.task, self.engine, self.learner, self.timeline = twin.task, twin.engine, twin.learner, twin.timeline

    def _watch(self, tables: list[Uploads]) -> None:
        uploads = tables[0]
        if uploads.ues.ndim == 1:
            super()._watch(tables)
            return
        if not self.timeline:  # The log of uploads takes no block. It is filled by playing the trial again.
            return
        first_round = self.round - len(uploads.ues)
        for round, single in enumerate(first_rounds_of(uploads, timeline.ROUNDS - first_round), first_round):
            self.timeline.add(self.first_cell, single, round, single.begins_at + single.total_seconds)


def _times_decoded(block: Uploads, marks: np.ndarray, num_ues: int) -> np.ndarray:
    """How often each UE was decoded in ``block`` up to each of ``marks``, shape (marks, K)."""
    next_mark = np.searchsorted(marks, np.arange(len(block.ues)), side="right")
    bins = (next_mark[:, None] * num_ues + block.ues)[block.decoded]
    between_marks = np.bincount(bins, minlength=len(marks) * num_ues).reshape(len(marks), num_ues)
    return between_marks.cumsum(axis=0)


def _as_rows(columns: Mapping[str, np.ndarray]) -> list[Row]:
    rows = zip(*(column.tolist() for column in columns.values()), strict=True)
    return [dict(zip(columns, row, strict=False)) for row in rows]
