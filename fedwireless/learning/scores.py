"""From a model's outputs to predictions and test metrics."""

from typing import Any

import numpy as np


def predicted_classes(scores: np.ndarray) -> np.ndarray:
    """Class indices from scores of shape (n, classes), or (n, 1) for two classes."""
    return (scores[:, 0] > 0).astype(np.int64) if scores.shape[1] == 1 else scores.argmax(axis=1)


def class_metrics(scores: np.ndarray, labels: np.ndarray) -> dict[str, float]:
    """Accuracy, and the mean and the lowest recall of the classes that ``labels`` holds."""
    is_right = predicted_classes(scores) == labels
    sizes, hits = np.bincount(labels), np.bincount(labels, is_right)
    recalls = hits[sizes > 0] / sizes[sizes > 0]
    return {
        "accuracy": float(hits.sum() / len(labels)),
        "balanced_accuracy": float(recalls.mean()),
        "lowest_recall": float(recalls.min()),
    }


def one_versus_rest(labels: np.ndarray, num_classes: int) -> np.ndarray:
    """Targets of ±1, shape (n, classes), or (n, 1) for two classes."""
    columns = np.arange(num_classes) if num_classes > 2 else np.array([1])
    return np.where(labels[:, None] == columns, 1.0, -1.0)


def regression_metrics(predictions: np.ndarray, targets: np.ndarray) -> dict[str, float]:
    """Mean squared error, and R² where the targets vary."""
    error, variance = float(np.mean((predictions - targets) ** 2)), float(targets.var(axis=0).mean())
    return {"mse": error, "r2": 1 - error / variance if variance else np.nan}


def squared_distances(x: Any, centres: np.ndarray) -> np.ndarray:
    """Shape (n, centres). ``x`` may be a CSR array."""
    lengths = np.einsum("ij,ij->i", x, x) if isinstance(x, np.ndarray) else (x * x).sum(axis=1)
    norms = lengths[:, None] + np.einsum("ij,ij->i", centres, centres)
    return np.maximum(norms - 2 * x @ centres.T, 0)
