"""Turns a model's outputs into predictions and test metrics."""

from typing import Any

import numpy as np


def predicted_classes(scores: np.ndarray) -> np.ndarray:
    """Return the index of each sample's predicted class.

    Args:
        scores: Shape (n, classes). For two classes it may be (n, 1), and a positive score then means class 1.
    """
    if scores.shape[1] == 1:
        return (scores[:, 0] > 0).astype(np.int64)
    return scores.argmax(axis=1)


def class_metrics(scores: np.ndarray, labels: np.ndarray) -> dict[str, float]:
    """Return the accuracy, and the mean and the lowest recall over the classes that occur in ``labels``."""
    is_right = predicted_classes(scores) == labels
    class_sizes = np.bincount(labels)
    hits = np.bincount(labels, weights=is_right)
    occurs = class_sizes > 0
    recalls = hits[occurs] / class_sizes[occurs]
    return {
        "accuracy": float(hits.sum() / len(labels)),
        "balanced_accuracy": float(recalls.mean()),
        "lowest_recall": float(recalls.min()),
    }


def one_versus_rest(labels: np.ndarray, num_classes: int) -> np.ndarray:
    """Code each label as +1 in the column of its class and −1 elsewhere, shape (n, classes).

    Two classes need only the column of class 1, so the shape is then (n, 1).
    """
    columns = np.arange(num_classes) if num_classes > 2 else np.array([1])
    return np.where(labels[:, None] == columns, 1.0, -1.0)


def regression_metrics(predictions: np.ndarray, targets: np.ndarray) -> dict[str, float]:
    """Return the mean squared error and R², which is NaN if the targets do not vary. Both arrays are (n, outputs)."""
    error = float(np.mean((predictions - targets) ** 2))
    variance = float(targets.var(axis=0).mean())
    return {"mse": error, "r2": 1 - error / variance if variance else np.nan}


def squared_distances(x: Any, centres: np.ndarray) -> np.ndarray:
    """Return the squared distance from each row of ``x`` to each centre, shape (n, centres). ``x`` may be sparse."""
    sample_squares = np.einsum("ij,ij->i", x, x) if isinstance(x, np.ndarray) else (x * x).sum(axis=1)
    centre_squares = np.einsum("ij,ij->i", centres, centres)
    distances = sample_squares[:, None] + centre_squares - 2 * x @ centres.T
    return np.maximum(distances, 0)  # Rounding can make one slightly negative.
