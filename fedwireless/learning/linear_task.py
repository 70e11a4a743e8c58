"""The tasks whose model is one matrix: linear models and k-means. Their training is in ``linear_solver.py``."""

from typing import Any

import numpy as np
from scipy import sparse

from fedwireless.core.errors import ConfigError
from fedwireless.learning import scores
from fedwireless.learning.kernels.linear_constants import NEAREST_CENTRE, SQUARED
from fedwireless.learning.linear_solver import PlainSolver, Samples
from fedwireless.learning.task import Assessment, LocalSgd, Problem, Task

_MOST_WEIGHTS = 2**26


def design_matrix(features: Any, bias: bool) -> np.ndarray:
    """Turn samples into the rows of a float64 matrix, with a last column of ones if there is a ``bias``.

    Sparse samples stay a CSR array.
    """
    if sparse.issparse(features):
        if not bias:
            return features
        ones = sparse.csr_array(np.ones((features.shape[0], 1)))
        return sparse.hstack([features, ones], format="csr")
    matrix = features.reshape(len(features), -1)
    if bias:
        matrix = np.hstack([matrix, np.ones((len(matrix), 1))])
    return np.ascontiguousarray(matrix, float)


def scaled_features(problem: Problem, bias: bool) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Scale the samples of ``problem``, and turn them into design matrices.

    Returns:
        The matrix of the distinct samples that the UEs hold; the row in it of each of the UEs' n samples; and the
        matrix of the test samples.
    """
    distinct, rows = np.unique(problem.shares.indices, return_inverse=True)
    x = design_matrix(problem.scaler(problem.dataset.x_train[distinct]), bias)
    x_test = design_matrix(problem.scaler(problem.dataset.x_test), bias)
    return x, rows, x_test


def _check_model_size(outputs: int, features: int) -> None:
    if outputs * features > _MOST_WEIGHTS:
        raise ConfigError(
            f"A model of {outputs:,} outputs and {features:,} features passes the limit of {_MOST_WEIGHTS:,} weights. "
            "Keep fewer classes, clusters or features."
        )


class MatrixTask(Task):
    """A task whose weights form a matrix, with a row for each output or centre.

    Attributes:
        shape: The shape of that matrix, (outputs, features).
        samples: The training samples that the UEs hold.
        x: Their distinct feature vectors, which is ``samples.x``.
        x_test: The test samples. Like ``x``, it is an array, or a CSR array for sparse data.
        solver: Does the arithmetic on ``samples``. It is a compiled one unless ``fast=false``.
    """

    def __init__(self, problem: Problem, samples: Samples, x_test: Any, initial: np.ndarray) -> None:
        super().__init__(problem)
        self._set_samples(samples)
        self.x_test = x_test
        self.shape = initial.shape
        self.initial = initial.ravel()
        self.num_trainable = initial.size
        self.cycles_per_sample = 4.0 * initial.size  # A product and a sum for each weight: once to score, once to step.

    def _set_samples(self, samples: Samples) -> None:
        make_solver = self.problem.make_solver or PlainSolver
        self.samples = samples
        self.x = samples.x
        self.solver: PlainSolver = make_solver(samples)

    def _keep_samples(self, samples: slice) -> None:
        distinct, rows = np.unique(self.samples.rows[samples], return_inverse=True)
        y = self.samples.y[samples]
        self._set_samples(Samples(self.x[distinct], rows, y, self.problem.shares.offsets, self.samples.loss))

    def _as_matrix(self, weights: np.ndarray) -> np.ndarray:
        """Return flat weights as the contiguous float64 matrix that a solver takes."""
        return np.ascontiguousarray(weights, float).reshape(self.shape)

    def _train(
        self, weights: np.ndarray, ues: np.ndarray, aggregation: int, sgd: LocalSgd, correction: np.ndarray | None
    ) -> np.ndarray:
        if correction is not None:
            correction = np.array(correction, float, order="C").reshape(-1, *self.shape)
        start = self._as_matrix(weights)
        models = self.solver.train(start, ues, self.key, aggregation, sgd, self.penalty, correction)
        return models.reshape(len(ues), self.initial.size)


class LinearTask(MatrixTask):
    """A linear model, whose loss depends on the scores xᵀw. More than two classes are learned one-versus-rest.

    Args:
        loss: The number of the loss, from ``kernels/linear_constants.py``.
        x: The distinct feature vectors that the UEs hold, shape (distinct, features).
        rows: The row of ``x`` that each of the UEs' n samples has.
        x_test: The test samples, in the form of ``x``.

    Attributes:
        offset: What is subtracted from a regression's targets to centre them, or else 0.
        y_test: The targets of the test samples, shape (test samples, outputs).
    """

    def __init__(self, problem: Problem, loss: int, x: np.ndarray, rows: np.ndarray, x_test: np.ndarray) -> None:
        dataset = problem.dataset
        labels = dataset.y_train[problem.shares.indices]
        if dataset.classes is None:
            num_classes = 0
            self.offset = float(labels.mean()) if problem.centre_targets else 0.0
            y = labels[:, None] - self.offset
            self.y_test = dataset.y_test[:, None] - self.offset
        else:
            num_classes = len(dataset.classes)
            self.offset = 0.0
            y = scores.one_versus_rest(labels, num_classes)
            self.y_test = scores.one_versus_rest(dataset.y_test, num_classes)
        shape = (y.shape[1], x.shape[1])
        _check_model_size(*shape)

        class_weights = problem.recipe.weights_of_classes(labels, num_classes)
        if class_weights is not None:
            y = y * class_weights[labels, None]  # The losses read a sample's weight from the size of its target.
        super().__init__(problem, Samples(x, rows, y, problem.shares.offsets, loss), x_test, np.zeros(shape))

    def sample_losses(self, weights: np.ndarray, samples: np.ndarray) -> np.ndarray:
        return self.solver.sample_losses(self._as_matrix(weights), samples)

    def evaluate(self, weights: np.ndarray) -> dict[str, float]:
        """Return the objective and the test metrics. It has a compiled form, which ``fast=false`` turns off."""
        matrix = weights.reshape(self.shape)
        held_scores = (self.x @ matrix.T)[self.samples.rows]
        mean_loss = self.solver.total_loss(held_scores) / len(held_scores)
        metrics = {"objective": mean_loss + self.penalty.value(weights)}

        test_scores = self.x_test @ matrix.T
        if self.problem.dataset.classes is not None:
            metrics |= scores.class_metrics(test_scores, self.problem.dataset.y_test)
        if self.samples.loss == SQUARED:
            metrics |= scores.regression_metrics(test_scores, self.y_test)
        return metrics

    def assess(self, weights: np.ndarray) -> Assessment:
        assessment = super().assess(weights)
        if self.problem.dataset.classes is None:
            return assessment
        matrix = weights.reshape(self.shape)
        held_classes = scores.predicted_classes(self.x @ matrix.T)[self.samples.rows]
        test_classes = scores.predicted_classes(self.x_test @ matrix.T)
        return Assessment(assessment.losses, held_classes, test_classes)

    def export(self, weights: np.ndarray) -> tuple[dict[str, np.ndarray], dict[str, Any]]:
        return {"weights": weights.reshape(self.shape)}, {"kind": "linear", "offset": self.offset}


class KMeansTask(MatrixTask):
    """K-means clustering, whose loss is half the squared distance to the nearest centre.

    The centres start from k-means++ seeding on the samples that the UEs hold.
    """

    def __init__(self, problem: Problem, clusters: int) -> None:
        from sklearn.cluster import kmeans_plusplus

        x, rows, x_test = scaled_features(problem, bias=False)
        if clusters > x.shape[0]:
            raise ConfigError(f"model.clusters={clusters} is more than the {x.shape[0]} samples that the UEs hold.")
        _check_model_size(clusters, x.shape[1])
        seed = int(problem.streams("model").integers(2**31))
        centres, _ = kmeans_plusplus(x, clusters, random_state=seed)
        no_targets = np.zeros((len(rows), 1))
        samples = Samples(x, rows, no_targets, problem.shares.offsets, NEAREST_CENTRE)
        super().__init__(problem, samples, x_test, centres)

    def sample_losses(self, weights: np.ndarray, samples: np.ndarray) -> np.ndarray:
        distinct, rows = np.unique(self.samples.rows[samples], return_inverse=True)
        distances = scores.squared_distances(self.x[distinct], weights.reshape(self.shape))
        return distances.min(axis=1)[rows] / 2

    def evaluate(self, weights: np.ndarray) -> dict[str, float]:
        centres = weights.reshape(self.shape)
        held_distances = scores.squared_distances(self.x, centres).min(axis=1)[self.samples.rows]
        test_distances = scores.squared_distances(self.x_test, centres)
        metrics = {
            "objective": held_distances.mean() / 2 + self.penalty.value(weights),
            "inertia": test_distances.min(axis=1).mean(),
        }
        dataset = self.problem.dataset
        if dataset.classes is not None:
            # Purity is the share of the test samples that have the commonest class of their cluster.
            counts = np.zeros((len(centres), len(dataset.classes)))
            np.add.at(counts, (test_distances.argmin(axis=1), dataset.y_test), 1)
            metrics["purity"] = counts.max(axis=1).sum() / len(test_distances)
        return metrics

    def export(self, weights: np.ndarray) -> tuple[dict[str, np.ndarray], dict[str, Any]]:
        return {"weights": weights.reshape(self.shape)}, {"kind": "kmeans"}
