"""Tasks that run compiled: linear models and k-means."""

from typing import Any

import numpy as np
from scipy import sparse

from fedwireless.core.errors import ConfigError
from fedwireless.fast.kernels.samples import Samples, as_rows
from fedwireless.fast.kernels.sgd import linear_losses, train_each
from fedwireless.learning import scores
from fedwireless.learning.kernels import losses
from fedwireless.learning.task import Assessment, LocalSgd, Problem, Task

_MOST_WEIGHTS = 2**26


def design_matrix(features: Any, bias: bool) -> np.ndarray:
    """Flat float64 samples, with a last feature of 1 for the bias. Sparse ones stay a CSR array."""
    if sparse.issparse(features):
        ones = sparse.csr_array(np.ones((features.shape[0], 1)))
        return sparse.hstack([features, ones], format="csr") if bias else features
    flat = features.reshape(len(features), -1)
    return np.ascontiguousarray(np.hstack([flat, np.ones((len(flat), 1))]) if bias else flat, float)


def held_samples(problem: Problem) -> tuple[np.ndarray, np.ndarray]:
    """The distinct raw samples that the UEs hold, and the row of each UE's each sample among them."""
    distinct, rows = np.unique(problem.shares.indices, return_inverse=True)
    return problem.dataset.x_train[distinct], rows


def _check_weights(outputs: int, features: int) -> None:
    if outputs * features > _MOST_WEIGHTS:
        raise ConfigError(
            f"A model of {outputs:,} outputs and {features:,} features passes the limit of {_MOST_WEIGHTS:,} weights. "
            "Keep fewer classes, clusters or features."
        )


class CompiledTask(Task):
    """A task whose weights form a matrix of ``shape`` (outputs, features).

    Attributes:
        x, x_test: The distinct samples that the UEs hold, and the test samples; both arrays, or both CSR arrays.
    """

    def __init__(self, problem: Problem, samples: Samples, x: Any, x_test: Any, initial: np.ndarray) -> None:
        super().__init__(problem)
        self.samples, self.x, self.x_test = samples, x, x_test
        self.shape, self.initial, self.num_trainable = initial.shape, initial.ravel(), initial.size
        self.cycles_per_sample = 4.0 * initial.size  # A product and a sum for each weight: once to score, once to step.

    def _keep_samples(self, samples: slice) -> None:
        distinct, rows = np.unique(self.samples.rows[samples], return_inverse=True)
        self.x = self.x[distinct]
        self.samples = Samples(
            as_rows(self.x), rows, self.samples.y[samples], self.problem.shares.offsets, self.samples.loss
        )

    def _train(
        self, weights: np.ndarray, ues: np.ndarray, aggregation: int, sgd: LocalSgd, correction: np.ndarray | None
    ) -> np.ndarray:
        start = np.ascontiguousarray(weights, float).reshape(self.shape)
        corrections = np.array([] if correction is None else correction, float, order="C").reshape(-1, *self.shape)
        models = train_each(self.samples, ues, self.key, aggregation, sgd, self.penalty, start, corrections)
        return models.reshape(len(ues), self.initial.size)


class LinearTask(CompiledTask):
    """A loss of the scores xᵀw. More than two classes are one-versus-rest.

    Args:
        x, rows: As in :class:`Samples`.
        x_test: The test samples, in the form of ``x``.
    """

    def __init__(self, problem: Problem, loss: int, x: np.ndarray, rows: np.ndarray, x_test: np.ndarray) -> None:
        data = problem.dataset
        labels = data.y_train[problem.shares.indices]
        self.offset = float(labels.mean()) if data.classes is None and problem.centre_targets else 0.0
        y, self.y_test = (
            values[:, None] - self.offset if data.classes is None else scores.one_versus_rest(values, len(data.classes))
            for values in (labels, data.y_test)
        )
        _check_weights(y.shape[1], x.shape[1])
        if (class_weights := problem.recipe.weights_of_classes(labels, len(data.classes or ()))) is not None:
            y = y * class_weights[labels, None]  # See kernels/losses.py.
        samples = Samples(as_rows(x), rows, y, problem.shares.offsets, loss)
        super().__init__(problem, samples, x, x_test, np.zeros((y.shape[1], x.shape[1])))

    def sample_losses(self, weights: np.ndarray, samples: np.ndarray) -> np.ndarray:
        return linear_losses(self.samples, samples, np.ascontiguousarray(weights, float).reshape(self.shape))

    def evaluate(self, weights: np.ndarray) -> dict[str, float]:
        _, rows, y, _, loss = self.samples
        matrix = weights.reshape(self.shape).T
        mean_loss = losses.total_value(loss, (self.x @ matrix)[rows].ravel(), y.ravel()) / len(y)
        metrics, outputs = {"objective": mean_loss + self.penalty.value(weights)}, self.x_test @ matrix
        if self.problem.dataset.classes is not None:
            metrics |= scores.class_metrics(outputs, self.problem.dataset.y_test)
        if loss == losses.SQUARED:
            metrics |= scores.regression_metrics(outputs, self.y_test)
        return metrics

    def assess(self, weights: np.ndarray) -> Assessment:
        assessment, matrix = super().assess(weights), weights.reshape(self.shape).T
        if self.problem.dataset.classes is None:
            return assessment
        held, test = (scores.predicted_classes(x @ matrix) for x in (self.x, self.x_test))
        return Assessment(assessment.losses, held[self.samples.rows], test)

    def export(self, weights: np.ndarray) -> tuple[dict[str, np.ndarray], dict[str, Any]]:
        return {"weights": weights.reshape(self.shape)}, {"kind": "linear", "offset": self.offset}


class KMeansTask(CompiledTask):
    """Half the squared distance to the nearest centre. The centres start from k-means++ seeding."""

    def __init__(self, problem: Problem, clusters: int) -> None:
        from sklearn.cluster import kmeans_plusplus

        raw, rows = held_samples(problem)
        x, x_test = (design_matrix(problem.scaler(part), False) for part in (raw, problem.dataset.x_test))
        if clusters > x.shape[0]:
            raise ConfigError(f"model.clusters={clusters} is more than the {x.shape[0]} samples that the UEs hold.")
        _check_weights(clusters, x.shape[1])
        centres, _ = kmeans_plusplus(x, clusters, random_state=int(problem.streams("model").integers(2**31)))
        samples = Samples(as_rows(x), rows, np.zeros((len(rows), 1)), problem.shares.offsets, losses.NEAREST_CENTRE)
        super().__init__(problem, samples, x, x_test, centres)

    def sample_losses(self, weights: np.ndarray, samples: np.ndarray) -> np.ndarray:
        distinct, rows = np.unique(self.samples.rows[samples], return_inverse=True)
        return scores.squared_distances(self.x[distinct], weights.reshape(self.shape)).min(axis=1)[rows] / 2

    def evaluate(self, weights: np.ndarray) -> dict[str, float]:
        centres, data = weights.reshape(self.shape), self.problem.dataset
        held = scores.squared_distances(self.x, centres).min(axis=1)[self.samples.rows]
        test = scores.squared_distances(self.x_test, centres)
        metrics = {"objective": held.mean() / 2 + self.penalty.value(weights), "inertia": test.min(axis=1).mean()}
        if data.classes is not None:
            counts = np.zeros((len(centres), len(data.classes)))
            np.add.at(counts, (test.argmin(axis=1), data.y_test), 1)
            metrics["purity"] = counts.max(axis=1).sum() / len(test)
        return metrics

    def export(self, weights: np.ndarray) -> tuple[dict[str, np.ndarray], dict[str, Any]]:
        return {"weights": weights.reshape(self.shape)}, {"kind": "kmeans"}
