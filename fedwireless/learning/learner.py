"""Hands each round's uploads to the algorithm, when its aggregation is due."""

from typing import Any

import numpy as np

from fedwireless.core.air import AirSum
from fedwireless.core.errors import ConfigError, PluginError
from fedwireless.core.fast_paths import chosen, overrides
from fedwireless.core.workload import Workload
from fedwireless.learning.algorithm import Algorithm, Protocol
from fedwireless.learning.curves import Columns, models_at_once
from fedwireless.learning.linear import LinearTask
from fedwireless.learning.task import LocalSgd


class Learner:
    """The AP's side of learning.

    Uploads queue up until someone needs the model, and are then learned in one block. So read the model only
    through :attr:`algorithm`, which catches up first.

    Attributes:
        notes: What the user should know of how the algorithm met the radio.

    Args:
        fast: If false, every aggregation is a plain step.
    """

    def __init__(self, algorithm: Algorithm, protocol: Protocol, fast: bool = True) -> None:
        self._algorithm, self._period, self._slots = algorithm, protocol.rounds, protocol.slots // protocol.rounds
        self._learn_block = chosen(algorithm, "learn_block") if fast else None
        self._measure_block = chosen(algorithm, "measure_block") if fast and self._period == 1 else None
        self.waiting = (np.empty((0, self._slots), np.int64), np.empty((0, self._slots), bool))
        self._reception, self._name = protocol.reception, type(algorithm).__name__
        self.notes: list[str] = []
        if not (isinstance(getattr(algorithm, "sgd", None), LocalSgd) or overrides(algorithm, Algorithm, "workload")):
            self.notes.append(
                f"Algorithm {self._name} does not declare its local work, so seconds and joules count one call of "
                "task.train for each scheduled UE, with the LocalSgd last used. Declare it as the attribute sgd."
            )

    @property
    def algorithm(self) -> Algorithm:
        """The algorithm, with every aggregation done that is due."""
        self.catch_up()
        return self._algorithm

    @property
    def waiting(self) -> tuple[np.ndarray, np.ndarray]:
        """The scheduled UEs and the decoded mask of the rounds since the last aggregation."""
        self.catch_up()
        return self._ues[0], self._decoded[0]

    @waiting.setter
    def waiting(self, uploads: tuple[np.ndarray, np.ndarray]) -> None:
        self._ues, self._decoded = [uploads[0]], [uploads[1]]

    def learn(
        self, ues: np.ndarray, decoded: np.ndarray, probability: np.ndarray | None = None, air: AirSum | None = None
    ) -> None:
        """Take the scheduled UEs and the decoded mask of one round, or a row of each for many rounds."""
        if probability is not None:
            return self._learn_weighed(ues, decoded, probability, air)
        if air is not None:  # At once, since the UEs' power depends on their updates.
            return self._learn_now(np.atleast_2d(ues), np.atleast_2d(decoded), air, self._learn_block)
        if unused := self._slots - ues.shape[-1]:
            ues = np.concatenate([ues, np.full(unused, -1)])
            decoded = np.concatenate([decoded, np.zeros(unused, bool)])
        self._ues.append(ues.reshape(-1, self._slots))
        self._decoded.append(decoded.reshape(-1, self._slots))

    @property
    def learns_blocks(self) -> bool:
        return self._learn_block is not None

    @property
    def marks_at_once(self) -> int:
        """The most marks to give :meth:`learn_and_measure`; 0 if the algorithm has no such fast path."""
        task = self._algorithm.task
        return models_at_once(task) if self._measure_block and isinstance(task, LinearTask) else 0

    def learn_and_measure(self, ues: np.ndarray, decoded: np.ndarray, marks: np.ndarray) -> Columns:
        """Learn many rounds, and give the metrics after each of ``marks`` of them. The last mark is their number."""
        assert self._measure_block
        self.catch_up()
        with np.errstate(over="ignore", invalid="ignore"):
            return self._measure_block(np.ascontiguousarray(ues, np.int64), np.ascontiguousarray(decoded), marks)

    def metrics(self) -> dict[str, float]:
        """Those of the present model."""
        algorithm = self.algorithm
        with np.errstate(over="ignore", invalid="ignore"):
            metrics = algorithm.metrics()
            if "objective" not in metrics:  # A plug-in gave only its own columns.
                metrics = Algorithm.metrics(algorithm) | metrics
            if algorithm.protocol.is_summed:
                metrics = metrics | {"sum_error": np.divide(*algorithm.sum_errors)}
        return {name: float(value) for name, value in metrics.items()}

    @np.errstate(over="ignore", invalid="ignore")
    def _learn_now(self, ues: np.ndarray, decoded: np.ndarray, air: AirSum | None, learn_block: Any) -> None:
        reception = self._reception
        if air is None or learn_block:
            reception.air = air and air.in_rows()
            (learn_block or self._algorithm.learn)(np.ascontiguousarray(ues), np.ascontiguousarray(decoded))
            return
        for row, is_heard in enumerate(decoded):
            gains, noise, power, rng = air.in_rows().part(row)
            heard = AirSum(gains[is_heard], noise, power[is_heard], rng)
            reception.air = heard if is_heard.any() else None
            self._algorithm.learn(ues[row, None], is_heard[None])
            if reception.air is not None:
                raise PluginError(
                    f"Algorithm {self._name} took single updates, and over the air the AP hears only their sum. Pass "
                    "them through self.weighted_sum, or use another uplink."
                )
            power[is_heard] = heard.power

    def _learn_weighed(self, ues: np.ndarray, decoded: np.ndarray, probability: np.ndarray, air: AirSum | None) -> None:
        if self._period > 1:
            raise ConfigError("A policy that grants probabilities must aggregate in every round.")
        self.catch_up()
        reception = self._reception
        reception.chances, reception.was_weighed = np.ones(len(self.sizes)), False
        reception.chances[ues] = probability
        self._learn_now(ues[None], decoded[None], air, None)
        reception.chances = None
        note = (
            f"Algorithm {self._name} takes no average by self.shares, so the probabilities that the policy grants "
            "do not weigh its updates."
        )
        if decoded.any() and not reception.was_weighed and note not in self.notes:
            self.notes.append(note)

    @property
    def sizes(self) -> np.ndarray:
        return self._algorithm.task.sizes

    def workload(self, round: int) -> Workload:
        return self.algorithm.workload(round)

    def losses(self, ues: np.ndarray, rms: bool) -> np.ndarray:
        with np.errstate(over="ignore", invalid="ignore"):
            return self.algorithm.losses(ues, rms)

    def update_norms(self, ues: np.ndarray) -> np.ndarray:
        algorithm = self.algorithm
        algorithm.task.kept.is_keeping = True
        with np.errstate(over="ignore", invalid="ignore"):
            norms = [algorithm.update_norms(group) for group in algorithm.task.groups(ues)]
        algorithm.task.kept.is_keeping = False
        return np.concatenate(norms)

    def catch_up(self) -> None:
        """Do every aggregation that is due."""
        if len(self._ues) == 1:
            return
        ues, decoded = np.concatenate(self._ues), np.concatenate(self._decoded)
        due, width = len(ues) - len(ues) % self._period, self._period * self._slots
        self.waiting = (ues[due:], decoded[due:])
        if due:
            learn = self._learn_block or self._algorithm.learn
            with np.errstate(over="ignore", invalid="ignore"):
                learn(ues[:due].reshape(-1, width), decoded[:due].reshape(-1, width))
