"""The cloud above several cells that train."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from fedwireless.core.fast_paths import overrides
from fedwireless.core.needs import Part
from fedwireless.core.options import option
from fedwireless.core.stateful import Fixed
from fedwireless.learning.algorithms.base import Algorithm
from fedwireless.learning.learner import Learner
from fedwireless.learning.task import Assessment, Task


@dataclass
class Cloud(Part, Fixed):
    """With cells above 1, it averages the cells' models by their samples, and hands the result back."""

    period: int | None = option(1, "Rounds between its averages; with null, the cells never share.", at_least=1)
    seconds: float = option(0.0, "The time that one average takes.", at_least=0, at_most=1e15)

    def idle_keys(self) -> dict[str, str]:
        return {} if self.period else {"cloud.seconds": "with cloud.period=null, as the cells never share."}


class SeparateCells(Fixed):
    """The learning of cells that never share. It stands where one cell has its :class:`Learner`.

    Args:
        task: That of all the cells' UEs together.
    """

    marks_at_once = 0
    learns_blocks = False

    def __init__(self, learners: Sequence[Learner], task: Task) -> None:
        self.learners, self.task = learners, task

    @property
    def algorithm(self) -> Algorithm:
        """That of the first cell."""
        return self.learners[0].algorithm

    @property
    def weights(self) -> np.ndarray:
        return self.algorithm.weights

    @property
    def notes(self) -> list[str]:
        return [note for learner in self.learners for note in learner.notes]

    def catch_up(self) -> None:
        for learner in self.learners:
            learner.catch_up()

    def end_round(self, rounds: int) -> float:
        """What the cloud does once there have been so many ``rounds``. Returns the seconds that it takes."""
        return 0.0

    def metrics(self) -> dict[str, float]:
        """The means over the cells. A column that some lack, as in a warm-up, is NaN."""
        rows = [learner.metrics() for learner in self.learners]
        names = dict.fromkeys(name for row in rows for name in row)
        return {name: float(np.mean([row.get(name, np.nan) for row in rows])) for name in names}

    def assessments(self) -> list[Assessment]:
        return [learner.algorithm.final_assessment() for learner in self.learners]

    def exports(self) -> list[tuple[dict[str, np.ndarray], dict[str, Any]]]:
        return [learner.algorithm.export() for learner in self.learners]


class SharingCells(SeparateCells):
    """Cells under a cloud. What is measured and saved is the average of their models, taken afresh."""

    def __init__(self, learners: Sequence[Learner], task: Task, period: int, seconds: float) -> None:
        super().__init__(learners, task)
        self._period, self._seconds = period, seconds
        samples = np.array([learner.sizes.sum() for learner in learners])
        self._algorithms = [learner.algorithm for learner in learners]
        self._shares = samples / samples.sum()

    def end_round(self, rounds: int) -> float:
        if rounds % self._period:
            return 0.0
        average = self._average()
        for algorithm in self._algorithms:
            algorithm.weights = average.copy()
        return self._seconds

    @np.errstate(over="ignore", invalid="ignore")
    def metrics(self) -> dict[str, float]:
        metrics = {name: float(value) for name, value in self.task.evaluate(self._average()).items()}
        if overrides(self.algorithm, Algorithm, "metrics"):  # Its own columns are means over the cells.
            return super().metrics() | metrics
        return metrics | {"eta": float(np.mean([learner.algorithm.tracked_eta for learner in self.learners]))}

    @property
    def weights(self) -> np.ndarray:
        return self._average()

    def assessments(self) -> list[Assessment]:
        return [self.task.assess(self._average())]

    def exports(self) -> list[tuple[dict[str, np.ndarray], dict[str, Any]]]:
        return [self.task.export(self._average())]

    @np.errstate(over="ignore", invalid="ignore")
    def _average(self) -> np.ndarray:
        self.catch_up()
        models = np.array([algorithm.weights for algorithm in self._algorithms])
        return self._shares.astype(models.dtype) @ models
