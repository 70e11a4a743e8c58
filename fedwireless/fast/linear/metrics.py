"""Computes a linear task's metrics for many models at once. ``LinearTask.evaluate`` is the plain form."""

import numpy as np

from fedwireless.fast.kernels import curves
from fedwireless.fast.linear.solver import kernel_samples
from fedwireless.learning.algorithms.base import Algorithm
from fedwireless.learning.kernels.linear_constants import SQUARED
from fedwireless.learning.linear_task import LinearTask
from fedwireless.learning.task import Penalty

Columns = dict[str, np.ndarray]
"""Each metric by name, with a value for each model."""

_NUMBERS_AT_ONCE = 1_000_000


def models_at_once(task: LinearTask) -> int:
    """Return how many models fit in memory together, with their scores."""
    outputs, features = task.shape
    numbers_per_model = outputs * (features + task.x.shape[0] + task.x_test.shape[0])
    return max(1, _NUMBERS_AT_ONCE // numbers_per_model)


def evaluate_each(task: LinearTask, models: np.ndarray) -> Columns:
    """Return the metrics of each row of ``models``, which is a flat vector of weights."""
    num_models = len(models)
    outputs, features = task.shape
    held_scores, test_scores = _scores(task, models.reshape(-1, features))
    mean_losses = curves.mean_losses(kernel_samples(task), held_scores, num_models)
    metrics = {"objective": mean_losses + _penalties(task.penalty, models)}
    test_scores = test_scores[:, : num_models * outputs].reshape(-1, num_models, outputs)
    if task.problem.dataset.classes is not None:
        metrics |= _class_metrics(test_scores, task.problem.dataset.y_test)
    if task.samples.loss == SQUARED:
        metrics |= _regression_metrics(test_scores, task.y_test)
    return metrics


def _scores(task: LinearTask, weights: np.ndarray) -> list[np.ndarray]:
    """Return the scores of the UEs' samples and those of the test samples.

    Both have a column for each row of ``weights``, which may be followed by columns of padding.
    """
    if isinstance(task.x, np.ndarray):
        panels = curves.in_panels(weights)
        return [curves.panel_scores(x, panels) for x in (task.x, task.x_test)]
    return [np.column_stack([x @ row for row in weights]) for x in (task.x, task.x_test)]


def etas_at(algorithm: Algorithm, decoded: np.ndarray, marks: np.ndarray) -> np.ndarray:
    """Return the algorithm's ``tracked_eta`` (η) as it will be after each of ``marks`` rows of ``decoded``.

    Call it before ``algorithm`` has counted those rows.
    """
    heard = algorithm.total_decoded + decoded.sum(axis=1).cumsum()[marks - 1]
    return heard / (algorithm.protocol.slots * (algorithm.aggregation + marks))


def squared_lengths(models: np.ndarray) -> np.ndarray:
    """Return ‖w‖² for each row of ``models``."""
    return np.square(models).sum(axis=1)


def _penalties(penalty: Penalty, models: np.ndarray) -> np.ndarray:
    """Return ξ·r(w) for each row of ``models``."""
    if penalty.l1:
        return np.array([penalty.value(weights) for weights in models])
    return penalty.l2 * squared_lengths(models) / 2


def _class_metrics(scores: np.ndarray, labels: np.ndarray) -> Columns:
    """Return the accuracies of each model from its ``scores``, which have shape (n, models, outputs)."""
    predicted = scores[..., 0] > 0 if scores.shape[2] == 1 else scores.argmax(axis=2)
    is_right = predicted == labels[:, None]
    sizes = np.bincount(labels)
    hits = np.column_stack([is_right[labels == label].sum(axis=0) for label in np.flatnonzero(sizes)])
    recalls = hits / sizes[sizes > 0]
    return {
        "accuracy": hits.sum(axis=1) / len(labels),
        "balanced_accuracy": recalls.mean(axis=1),
        "lowest_recall": recalls.min(axis=1),
    }


def _regression_metrics(predictions: np.ndarray, targets: np.ndarray) -> Columns:
    """Return the mean squared error and R² of each model. ``predictions`` has shape (n, models, outputs)."""
    # With each model's residuals side by side in memory, their sum has one order however many models there are.
    residuals = np.ascontiguousarray(predictions.swapaxes(0, 1) - targets)
    errors = squared_lengths(residuals.reshape(len(residuals), -1)) / targets.size
    variance = float(targets.var(axis=0).mean())
    return {"mse": errors, "r2": 1 - errors / variance if variance else np.full(len(errors), np.nan)}
