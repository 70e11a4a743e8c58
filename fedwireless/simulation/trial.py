"""One trial: its components, its rounds in blocks, and its rows of metrics."""

import itertools
import math
import time
from collections.abc import Iterator
from typing import Any

import numpy as np

from fedwireless.core.stateful import Stateful, saves
from fedwireless.core.streams import Streams
from fedwireless.data import Dataset, Scaler
from fedwireless.learning.algorithm import Algorithm, Protocol
from fedwireless.learning.dual import DualAlgorithm
from fedwireless.learning.learner import Learner
from fedwireless.learning.models import NeuralModel, model_of
from fedwireless.learning.task import LocalSgd, Problem
from fedwireless.radio.radio import Radio
from fedwireless.simulation.config import Config
from fedwireless.simulation.round import play_rounds
from fedwireless.simulation.rows import Row, play_and_record, present_row

_BLOCK_SECONDS = 0.2  # About the longest that the loop goes without yielding to progress and signals.
_DIVERGED = 1e6  # Times the first objective.


@saves("algorithm", "radio", "waiting", added=("last_sgd",))
class Trial(Stateful):
    """One layout, one split of the data and one model.

    Attributes:
        rows: The metrics so far.

    Args:
        fast: If false, every round is the plain one. The tests compare the two.
    """

    def __init__(
        self, config: Config, dataset: Dataset, scaler: Scaler, index: int, threads: int = 1, fast: bool = True
    ) -> None:
        settings, source, parts = config.settings, config.data.create(), config.radio_parts()
        streams, model = Streams(settings.seed, index), model_of(config.model)
        shares = config.partition.create().split(dataset, settings.K, source.samples_per_ue, streams("data"))
        penalty = config.regulariser.create().penalty(settings.xi)
        problem = Problem(
            dataset,
            scaler,
            shares,
            penalty,
            streams,
            source.scale != "none",
            settings.device,
            threads,
            model.sgd,
            settings.precision,
            source.scale,
        )

        algorithm: Algorithm = config.algorithm.create()
        if isinstance(model, NeuralModel) and isinstance(algorithm, DualAlgorithm):
            from fedwireless.learning.neural.head import DualHead

            algorithm = DualHead(algorithm)
        slots, period = parts.cell(settings).slots, parts.policy.rounds_per_aggregation
        protocol = Protocol(slots * period, period, is_summed=parts.uplink.sums)
        algorithm.attach(model.task(problem), protocol, config.compression.create(), streams)
        self.learner = Learner(algorithm, protocol, fast)
        self.radio = Radio(settings, parts, index, algorithm.payload, self.learner, fast=fast)
        self.config, self.index = config, index
        self.rows: list[Row] = []

    @property
    def algorithm(self) -> Algorithm:
        return self.learner.algorithm

    def state_dict(self) -> dict[str, Any]:
        last_sgd = self.algorithm.task.last_sgd._asdict()
        return {"algorithm": self.algorithm, "radio": self.radio, "waiting": self.learner.waiting, "last_sgd": last_sgd}

    def load_state_dict(self, state: dict[str, Any]) -> None:
        self.learner.waiting = state["waiting"]  # The algorithm and the radio are restored in place.
        self.algorithm.task.last_sgd = LocalSgd(**state.get("last_sgd", self.algorithm.task.last_sgd._asdict()))

    def twin(self) -> "Trial":
        """The same trial at round 0."""
        problem = self.algorithm.task.problem
        return Trial(self.config, problem.dataset, problem.scaler, self.index, problem.threads)

    def advance(self, in_step: bool = False) -> Iterator[list[Row]]:
        """Run to the last round in blocks, whose lengths change no result.

        It yields after each block and each evaluation, with the new rows. The state can be saved at any yield.

        Args:
            in_step: Whether to yield each row before the next round is played.
        """
        settings, block = self.config.settings, 1
        if self.rows and self.radio.round % settings.eval_every and self.radio.round < settings.rounds:
            self.rows = [row for row in self.rows if row["round"] % settings.eval_every == 0]  # An earlier end.
        while True:
            if self._lacks_row:
                self.rows.append(present_row(self.index, self.radio, self.learner))
                yield self.rows[-1:]
            if self.has_ended:
                return
            first_round, started = self.radio.round, time.perf_counter()
            rows = self._play(min(block, settings.rounds - first_round, self.radio.largest_block), in_step)
            rate = (self.radio.round - first_round) / (time.perf_counter() - started + 1e-9)
            block = max(1, min(8 * block, int(rate * _BLOCK_SECONDS)))
            yield rows

    def _play(self, most: int, in_step: bool) -> list[Row]:
        """Play up to ``most`` rounds. Returns the rows that a fast path has recorded on the way."""
        settings, radio = self.config.settings, self.radio
        left = settings.rounds - radio.round
        until_due = min(settings.eval_every - radio.round % settings.eval_every, left)
        if most < until_due or not (radio.schedules_blocks and self.learner.marks_at_once):
            play_rounds(radio, self.learner, min(most, until_due))
            return []
        marks = list(range(until_due, most + 1, settings.eval_every))
        if most == left and marks[-1] < left:
            marks.append(left)
        marks = marks[: 1 if in_step else self.learner.marks_at_once]
        rows = play_and_record(self.index, radio, self.learner, np.array(marks))
        limit = self._highest_objective
        sound = list(itertools.takewhile(lambda row: row["objective"] <= limit, rows))
        self.rows += sound
        if len(sound) < len(rows):
            self._go_back(int(rows[len(sound)]["round"]))
        return sound

    def _go_back(self, round: int) -> None:
        """A trial ends in the round in which it diverged, which a block may have passed."""
        if round < self.radio.round:
            twin = self.twin()
            while twin.radio.round < round:
                play_rounds(twin.radio, twin.learner, min(twin.radio.largest_block, round - twin.radio.round))
            self.radio, self.learner = twin.radio, twin.learner

    @property
    def _lacks_row(self) -> bool:
        settings, round = self.config.settings, self.radio.round
        is_due = round % settings.eval_every == 0 or round == settings.rounds
        return is_due and not (self.rows and self.rows[-1]["round"] == round)

    @property
    def _highest_objective(self) -> float:
        return _DIVERGED * max(self.rows[0]["objective"], 1.0)

    @property
    def has_ended(self) -> bool:
        return self.has_diverged or (self.radio.round == self.config.settings.rounds and not self._lacks_row)

    @property
    def has_diverged(self) -> bool:
        if not self.rows:
            return False
        last = self.rows[-1]["objective"]
        return last == math.inf or last > self._highest_objective
