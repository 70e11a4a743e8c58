"""A neural model that gives each sample one class, or one value."""

from typing import Any

import numpy as np
import torch

from fedwireless.data.dataset import Split
from fedwireless.learning import scores
from fedwireless.learning.model_cache import digest
from fedwireless.learning.neural.building import Builder
from fedwireless.learning.neural.criteria import LabelLoss
from fedwireless.learning.neural.inputs import Inputs
from fedwireless.learning.neural.repeatable import one_torch_thread
from fedwireless.learning.neural.task import NeuralTask
from fedwireless.learning.task import Assessment, Problem


class LabelTask(NeuralTask):
    """Classification with a neural model, or regression if the data has no classes.

    Args:
        squared_loss: Whether classes are learned by the squared error, and not by the cross-entropy.

    Attributes:
        offset, spread: In regression, the network learns (y − ``offset``)/``spread``.
    """

    _reports_test_loss = False

    def __init__(self, problem: Problem, build: Builder, squared_loss: bool = False) -> None:
        data = problem.dataset
        held_targets = data.y_train[problem.shares.indices]
        self.offset = 0.0
        self.spread = 1.0
        if data.classes is None and problem.centre_targets:
            self.offset = float(held_targets.mean())
            self.spread = float(held_targets.std()) or 1.0
        num_classes = len(data.classes or ())
        self._class_weights = problem.recipe.weights_of_classes(held_targets, num_classes)
        self.loss = LabelLoss(squared_loss, None if self._class_weights is None else torch.tensor(self._class_weights))
        self._cached_scores: dict[Inputs, tuple[bytes, np.ndarray]] = {}
        super().__init__(problem, build, self.loss, num_outputs=max(num_classes, 1), has_one_label=True)

    def _targets(self, split: Split, rows: np.ndarray | slice = slice(None)) -> torch.Tensor:
        targets = split.y[rows]
        if self.problem.dataset.classes is None:
            float_type = np.float64 if self.network.is_double else np.float32
            targets = ((targets - self.offset) / self.spread).astype(float_type)
        return torch.from_numpy(targets)

    def _keep_samples(self, samples: slice) -> None:
        super()._keep_samples(samples)
        self._cached_scores = {}

    def features(self, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the outputs of ``module.features`` on ``x`` and on the test set, each of shape (samples, features)."""
        return self.trainer.features(weights, self.x), self.trainer.features(weights, self.x_test)

    def _scores(self, weights: np.ndarray, x: Inputs) -> np.ndarray:
        """Return the scores of all of ``x``. The last ones are kept, as the final assessment asks for them again."""
        key = digest(weights)
        cached = self._cached_scores.get(x)
        if cached is None or cached[0] != key:
            cached = (key, self.trainer.scores(weights, x))
            self._cached_scores[x] = cached
        return cached[1]

    def _loss_per_sample(self, outputs: np.ndarray, targets: torch.Tensor) -> np.ndarray:
        with one_torch_thread():
            return self.loss.per_sample(torch.from_numpy(outputs), targets.cpu()).numpy()

    def _weighted_mean(self, losses: np.ndarray, labels: np.ndarray) -> float:
        """Average the samples' losses, with the weights of their classes if there are any."""
        if self._class_weights is None:
            return float(losses.mean(dtype=float))
        return float(np.average(losses, weights=self._class_weights[labels]))

    def sample_losses(self, weights: np.ndarray, samples: np.ndarray) -> np.ndarray:
        distinct, positions = np.unique(self.rows[samples], return_inverse=True)
        outputs = self.trainer.scores(weights, self.x, distinct)
        return self._loss_per_sample(outputs, self.y[distinct])[positions]

    def _training_loss(self, weights: np.ndarray) -> float:
        losses = self._loss_per_sample(self._scores(weights, self.x), self.y)
        return self._weighted_mean(losses[self.rows], self.y.cpu().numpy()[self.rows])

    def _test_metrics(self, weights: np.ndarray, x: Inputs, split: Split) -> dict[str, float]:
        outputs = self._scores(weights, x)
        loss = self._weighted_mean(self._loss_per_sample(outputs, self._targets(split)), split.y)
        if self.problem.dataset.classes is None:
            values = outputs * self.spread + self.offset
            metrics = scores.regression_metrics(values, split.y[:, None])
            predictions = values[:, 0].astype(float)
        else:
            metrics = scores.class_metrics(outputs, split.y)
            predictions = outputs
        user_metrics = self._user_metrics(torch.from_numpy(predictions), torch.from_numpy(split.y))
        return {"test_loss": loss, **metrics, **user_metrics}

    def assess(self, weights: np.ndarray) -> Assessment:
        data = self.problem.dataset
        held_scores = self._scores(weights, self.x)
        test_scores = self._scores(weights, self.x_test)
        assessment = Assessment(self._loss_per_sample(held_scores, self.y)[self.rows])
        if data.test_owners is not None:
            losses = self._loss_per_sample(test_scores, self._targets(data.test))
            assessment = assessment._replace(of_test_owners={"test_loss": data.mean_for_each_test_owner(losses)})
        if data.classes is None:
            return assessment
        return assessment._replace(
            held_classes=scores.predicted_classes(held_scores)[self.rows],
            test_classes=scores.predicted_classes(test_scores),
        )

    def export(self, weights: np.ndarray) -> tuple[dict[str, np.ndarray], dict[str, Any]]:
        arrays, header = super().export(weights)
        return arrays, header | {"offset": self.offset, "spread": self.spread}
