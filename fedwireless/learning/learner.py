"""Hands each round's arrivals to the algorithm, when its aggregation is due."""

from typing import Any

import numpy as np

from fedwireless.core.errors import ConfigError
from fedwireless.core.fast_paths import overrides
from fedwireless.core.handover import Arrivals, Receipt, Workload
from fedwireless.core.stateful import Stateful, saves
from fedwireless.fast.compiled_forms import compiled_forms
from fedwireless.fast.linear.metrics import Columns, models_at_once
from fedwireless.learning.algorithms.base import Algorithm
from fedwireless.learning.linear_task import LinearTask
from fedwireless.learning.task import Assessment, LocalSgd


@saves("algorithm", "waiting", added=("last_sgd",))
class Learner(Stateful):
    """The AP's side of learning.

    Uploads queue up until someone needs the model, and are then learned in one block. So read the model only
    through :attr:`algorithm`, which catches up first.

    Attributes:
        notes: What the user should know of how the algorithm met the radio.

    Args:
        fast: If false, every aggregation is a plain step.
    """

    def __init__(self, algorithm: Algorithm, fast: bool = True) -> None:
        self._algorithm, self._name = algorithm, type(algorithm).__name__
        self.sizes, self.payload = algorithm.task.sizes, algorithm.payload
        self._period = algorithm.protocol.rounds
        self._slots = algorithm.protocol.slots // self._period
        self._learn_block = compiled_forms(algorithm).learn_block if fast else None
        self._measure_block = compiled_forms(algorithm).measure_block if fast and self._period == 1 else None
        self._queue = [Arrivals(np.empty((0, self._slots), np.int64), np.empty((0, self._slots), bool))]
        self._first_workload = algorithm.workload(0)
        self.notes: list[str] = []
        if not (isinstance(getattr(algorithm, "sgd", None), LocalSgd) or overrides(algorithm, Algorithm, "workload")):
            self._note(
                f"Algorithm {self._name} does not declare its local work, so seconds and joules count one call of "
                "task.train for each scheduled UE, with the LocalSgd last used. Declare it as the attribute sgd."
            )

    @property
    def algorithm(self) -> Algorithm:
        """The algorithm, with every aggregation done that is due."""
        self.catch_up()
        return self._algorithm

    def workload(self, round: int) -> Workload:
        """What an upload in ``round`` asks of a UE."""
        return self._first_workload if self._first_workload.is_steady else self.algorithm.workload(round)

    def hand_out(self, ues: np.ndarray, round: int) -> None:
        """``ues`` start on the present model, which stays until they have sent."""

    def label_counts(self) -> np.ndarray:
        """Each UE's samples of each class, shape (K, classes)."""
        problem = self._algorithm.task.problem
        classes, labels = problem.dataset.classes, problem.dataset.y_train[problem.shares.indices]
        if classes is None:
            raise ConfigError("The policy asks for clients.label_counts, and the labels of this run are not classes.")
        cells = np.repeat(np.arange(len(self.sizes)), self.sizes) * len(classes) + labels
        return np.bincount(cells, minlength=len(self.sizes) * len(classes)).reshape(-1, len(classes))

    def learn(self, arrivals: Arrivals, round: int) -> Receipt:
        """Take the arrivals of ``round``, or of a block of rounds that begins with it."""
        block = arrivals.part(None) if arrivals.ues.ndim == 1 else arrivals
        if block.probability is None and block.air is None:
            self._queue.append(self._filled(block))
            return Receipt(self.workload(round), None, (round + 1) % self._period == 0)
        if self._period > 1:
            raise ConfigError("A policy that grants probabilities must aggregate in every round.")
        self.catch_up()
        power = self._aggregate(block)  # At once, since over the air a UE's power depends on its update.
        return Receipt(self.workload(round), None if power is None else power.reshape(arrivals.ues.shape))

    def catch_up(self) -> None:
        """Do every aggregation that is due."""
        if len(self._queue) > 1 and len((due := self._take_due()).ues):
            self._aggregate(due)

    @property
    def learns_blocks(self) -> bool:
        return self._learn_block is not None

    @property
    def marks_at_once(self) -> int:
        """The most marks to give :meth:`catch_up_and_measure`; 0 if the algorithm has no such fast path."""
        task = self._algorithm.task
        return models_at_once(task) if self._measure_block and isinstance(task, LinearTask) else 0

    @np.errstate(over="ignore", invalid="ignore")
    def catch_up_and_measure(self, marks: np.ndarray) -> Columns:
        """The metrics after each of ``marks`` of the queued rounds. The last mark is their number."""
        assert self._measure_block
        due = self._take_due()
        return self._measure_block(due.ues, due.decoded, marks)

    @np.errstate(over="ignore", invalid="ignore")
    def metrics(self) -> dict[str, float]:
        """Those of the present model."""
        algorithm = self.algorithm
        metrics = algorithm.metrics()
        if "objective" not in metrics:  # A plug-in gave only its own columns.
            metrics = Algorithm.metrics(algorithm) | metrics
        if algorithm.protocol.is_summed:
            metrics = metrics | {"sum_error": np.divide(*algorithm.sum_errors)}
        return {name: float(value) for name, value in metrics.items()}

    @np.errstate(over="ignore", invalid="ignore")
    def losses(self, ues: np.ndarray, rms: bool) -> np.ndarray:
        return self.algorithm.losses(ues, rms)

    @np.errstate(over="ignore", invalid="ignore")
    def update_norms(self, ues: np.ndarray) -> np.ndarray:
        algorithm = self.algorithm
        with algorithm.task.rehearsal():
            return np.concatenate([algorithm.update_norms(group) for group in algorithm.task.groups(ues)])

    @property
    def weights(self) -> np.ndarray:
        return self.algorithm.weights

    def assessments(self) -> list[Assessment]:
        """Of each model that the trial ends with."""
        return [self.algorithm.final_assessment()]

    def exports(self) -> list[tuple[dict[str, np.ndarray], dict[str, Any]]]:
        return [self.algorithm.export()]

    def state_dict(self) -> dict[str, Any]:
        algorithm = self.algorithm
        return {"algorithm": algorithm, "waiting": self._queue[0][:2], "last_sgd": algorithm.task.last_sgd._asdict()}

    def load_state_dict(self, state: dict[str, Any]) -> None:
        self._queue = [Arrivals(*state["waiting"])]  # The algorithm is restored in place.
        if "last_sgd" in state:
            self._algorithm.task.last_sgd = LocalSgd(**state["last_sgd"])

    def _filled(self, block: Arrivals) -> Arrivals:
        """With every slot of a round."""
        if unused := self._slots - block.ues.shape[1]:
            ues, decoded = np.full((len(block.ues), unused), -1), np.zeros((len(block.ues), unused), bool)
            return Arrivals(np.hstack([block.ues, ues]), np.hstack([block.decoded, decoded]))
        return block

    def _take_due(self) -> Arrivals:
        """A row for each whole aggregation in the queue. The rounds after the last one stay."""
        if len(self._queue) == 2 and self._period == 1:
            block = self._queue.pop()
            return Arrivals(np.ascontiguousarray(block.ues, np.int64), np.ascontiguousarray(block.decoded))
        ues = np.concatenate([block.ues for block in self._queue])
        decoded = np.concatenate([block.decoded for block in self._queue])
        due, width = len(ues) - len(ues) % self._period, self._period * self._slots
        self._queue = [Arrivals(ues[due:], decoded[due:])]
        return Arrivals(ues[:due].reshape(-1, width), decoded[:due].reshape(-1, width))

    @np.errstate(over="ignore", invalid="ignore")
    def _aggregate(self, block: Arrivals) -> np.ndarray | None:
        """An aggregation for each row. Over the air, it returns the power of each upload."""
        if self._learn_block and block.probability is None:
            return self._learn_block(block)
        intakes = [self._algorithm.take_arrivals(block.part(row)) for row in range(len(block.ues))]
        if any(intake.left_chances_unused for intake in intakes):
            self._note(
                f"Algorithm {self._name} takes no average by self.shares, so the probabilities that the policy grants "
                "do not weigh its updates."
            )
        return block.air and np.array([intake.power for intake in intakes])

    def _note(self, note: str) -> None:
        if note not in self.notes:
            self.notes.append(note)
