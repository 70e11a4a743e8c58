"""One trial: its components, its rounds in blocks, and its rows of metrics."""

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
        protocol = Protocol(slots * period, period)
        algorithm.attach(model.task(problem), protocol, config.compression.create(), streams)
        self.learner = Learner(algorithm, protocol, fast)
        self.radio = Radio(settings, parts, index, algorithm.payload, self.learner, fast=fast)
        self.config, self.index = config, index
        self.rows: list[dict[str, float]] = []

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

    def advance(self) -> Iterator[dict[str, float] | None]:
        """Run to the last round in blocks, whose lengths change no result.

        It yields None after each block, and each new row of metrics. The state can be saved at any yield.
        """
        settings, radio, block = self.config.settings, self.radio, 1
        if self.rows and radio.round % settings.eval_every and radio.round < settings.rounds:
            self.rows = [row for row in self.rows if row["round"] % settings.eval_every == 0]  # An earlier end.
        while True:
            is_due = radio.round % settings.eval_every == 0 or radio.round == settings.rounds
            if is_due and not (self.rows and self.rows[-1]["round"] == radio.round):
                yield self._record()
            if radio.round == settings.rounds or self.has_diverged:
                return
            until_due = min(settings.eval_every - radio.round % settings.eval_every, settings.rounds - radio.round)
            rounds, started = min(block, until_due, radio.largest_block), time.perf_counter()
            play_rounds(radio, self.learner, rounds)
            block = max(1, min(8 * block, int(rounds * _BLOCK_SECONDS / (time.perf_counter() - started + 1e-9))))
            yield None

    def _record(self) -> dict[str, float]:
        with np.errstate(over="ignore", invalid="ignore"):
            metrics = self.algorithm.metrics()
            if "objective" not in metrics:  # A plug-in gave only its own columns.
                metrics = Algorithm.metrics(self.algorithm) | metrics
        metrics = {name: float(value) for name, value in metrics.items()}
        if not math.isfinite(metrics["objective"]):
            metrics = {"objective": math.inf}  # The other metrics of such a model mean nothing.
        heard = self.radio.times_decoded.astype(float)
        row = {
            "trial": self.index,
            "round": self.radio.round,
            **metrics,
            "scheduled": int(self.radio.times_scheduled.sum()),
            "decoded": int(heard.sum()),
            "fairness": float(heard.sum() ** 2 / (len(heard) * heard @ heard)) if heard.any() else math.nan,  # Jain
            **self.radio.costs,
        }
        self.rows.append(row)
        return row

    @property
    def has_diverged(self) -> bool:
        if not self.rows:
            return False
        first, last = self.rows[0]["objective"], self.rows[-1]["objective"]
        return last == math.inf or last > _DIVERGED * max(first, 1.0)
