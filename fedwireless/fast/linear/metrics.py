"""A linear task's metrics for many models at once. ``LinearTask.evaluate`` is the definition."""

import numpy as np

from fedwireless.fast.kernels import curves
from fedwireless.learning.algorithms.base import Algorithm
from fedwireless.learning.kernels import losses
from fedwireless.learning.linear_task import LinearTask
from fedwireless.learning.task import Penalty

Columns = dict[str, np.ndarray]

_NUMBERS_AT_ONCE = 1_000_000


def models_at_once(task: LinearTask) -> int:
    """How many models fit in memory together, with their scores."""
    outputs, features = task.shape
    return max(1, _NUMBERS_AT_ONCE // (outputs * (features + task.x.shape[0] + task.x_test.shape[0])))


def evaluate_each(task: LinearTask, models: np.ndarray) -> Columns:
    """The metrics of each row of ``models``."""
    count, (outputs, features) = len(models), task.shape
    held, test = _scores(task, models.reshape(-1, features))
    mean_losses = curves.mean_losses(task.samples, held, count)
    metrics = {"objective": mean_losses + _penalties(task.penalty, models)}
    test = test[:, : count * outputs].reshape(-1, count, outputs)
    if task.problem.dataset.classes is not None:
        metrics |= _class_metrics(test, task.problem.dataset.y_test)
    if task.samples.loss == losses.SQUARED:
        metrics |= _regression_metrics(test, task.y_test)
    return metrics


def _scores(task: LinearTask, weights: np.ndarray) -> list[np.ndarray]:
    """Of the held and the test samples, with a column for each row of ``weights``, and perhaps some more."""
    if isinstance(task.x, np.ndarray):
        panels = curves.in_panels(weights)
        return [curves.products(x, panels) for x in (task.x, task.x_test)]
    return [np.column_stack([x @ row for row in weights]) for x in (task.x, task.x_test)]


def etas_at(algorithm: Algorithm, decoded: np.ndarray, marks: np.ndarray) -> np.ndarray:
    """η after each of ``marks`` rows of ``decoded``, which ``algorithm`` has yet to count."""
    heard = algorithm.total_decoded + decoded.sum(axis=1).cumsum()[marks - 1]
    return heard / (algorithm.protocol.slots * (algorithm.aggregation + marks))


def squared_lengths(models: np.ndarray) -> np.ndarray:
    """‖w‖² of each row."""
    return np.square(models).sum(axis=1)


def _penalties(penalty: Penalty, models: np.ndarray) -> np.ndarray:
    if penalty.l1:
        return np.array([penalty.value(weights) for weights in models])
    return penalty.l2 * squared_lengths(models) / 2


def _class_metrics(scores: np.ndarray, labels: np.ndarray) -> Columns:
    """``scores`` has shape (n, models, outputs)."""
    predicted = scores[..., 0] > 0 if scores.shape[2] == 1 else scores.argmax(axis=2)
    is_right, sizes = predicted == labels[:, None], np.bincount(labels)
    hits = np.column_stack([is_right[labels == label].sum(axis=0) for label in np.flatnonzero(sizes)])
    recalls = hits / sizes[sizes > 0]
    return {
        "accuracy": hits.sum(axis=1) / len(labels),
        "balanced_accuracy": recalls.mean(axis=1),
        "lowest_recall": recalls.min(axis=1),
    }


def _regression_metrics(predictions: np.ndarray, targets: np.ndarray) -> Columns:
    misses = np.ascontiguousarray(predictions.swapaxes(0, 1) - targets)  # So that each model's sum has one order.
    errors = squared_lengths(misses.reshape(len(misses), -1)) / targets.size
    variance = float(targets.var(axis=0).mean())
    return {"mse": errors, "r2": 1 - errors / variance if variance else np.full(len(errors), np.nan)}
