"""What a trial reports of its models: the metrics, the losses of each UE, and the model to save.

One cell reports its AP's model. Cells under a cloud report the average of their models, taken afresh. Cells that never
share report each its own model, and the means of their metrics.
"""

from typing import Any

import numpy as np

from fedwireless.core.components import overrides
from fedwireless.learning.algorithms.base import Algorithm
from fedwireless.learning.learner import Learner
from fedwireless.learning.task import Assessment


def weights_of(learner: Learner) -> np.ndarray:
    """The trial's model as a flat vector. For cells that never share, it is that of the first."""
    return learner.average() if learner.has_cloud else learner.algorithms[0].weights


@np.errstate(over="ignore", invalid="ignore")
def metrics_of(learner: Learner) -> dict[str, float]:
    """The model's columns of ``metrics.csv``."""
    algorithms = learner.algorithms
    if len(algorithms) == 1:
        return _metrics_of_cell(learner, 0)
    if not learner.has_cloud:
        return _means_over_cells(learner)

    metrics = {name: float(value) for name, value in learner.task.evaluate(weights_of(learner)).items()}
    if overrides(algorithms[0], Algorithm, "metrics"):  # The algorithm's own columns are means over the cells.
        return _means_over_cells(learner) | metrics
    return metrics | {"eta": float(np.mean([algorithm.tracked_eta for algorithm in algorithms]))}


def assessments_of(learner: Learner) -> list[Assessment]:
    """How each model that the trial ends with does on every sample."""
    if learner.has_cloud:
        return [learner.task.assess(weights_of(learner))]
    return [algorithm.final_assessment() for algorithm in learner.algorithms]


def exports_of(learner: Learner) -> list[tuple[dict[str, np.ndarray], dict[str, Any]]]:
    """The arrays and the header of the file of each such model."""
    if learner.has_cloud:
        return [learner.task.export(weights_of(learner))]
    return [algorithm.export() for algorithm in learner.algorithms]


def _metrics_of_cell(learner: Learner, cell: int) -> dict[str, float]:
    algorithm = learner.algorithms[cell]
    metrics = algorithm.metrics()
    if "objective" not in metrics:  # A plug-in gave only its own columns.
        metrics = Algorithm.metrics(algorithm) | metrics
    if algorithm.protocol.is_summed:
        squared_error, squared_sum = algorithm.sum_errors
        metrics = metrics | {"sum_error": np.divide(squared_error, squared_sum)}
    return {name: float(value) for name, value in metrics.items()} | learner.buffers[cell].metrics()


def _means_over_cells(learner: Learner) -> dict[str, float]:
    """A column that some cells lack, as during a warm-up, is NaN."""
    rows = [_metrics_of_cell(learner, cell) for cell in range(len(learner.algorithms))]
    names = dict.fromkeys(name for row in rows for name in row)
    return {name: float(np.mean([row.get(name, np.nan) for row in rows])) for name in names}
