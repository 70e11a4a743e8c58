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
from fedwireless.learning.neural.task import NeuralTask, Traits
from fedwireless.learning.neural.workers import one_torch_thread
from fedwireless.learning.task import Assessment, Problem


class LabelTask(NeuralTask):
    """It classifies, or regresses where the data has no classes. Values are learned as (y − ``offset``)/``spread``."""

    _shows_test_loss = False

    def __init__(self, problem: Problem, build: Builder, squared_loss: bool = False) -> None:
        data, self.offset, self.spread = problem.dataset, 0.0, 1.0
        held = data.y_train[problem.shares.indices]
        if data.classes is None and problem.centre_targets:
            self.offset, self.spread = float(held.mean()), float(held.std()) or 1.0
        self._class_weights = problem.recipe.weights_of_classes(held, len(data.classes or ()))
        self.loss = LabelLoss(squared_loss, None if self._class_weights is None else torch.tensor(self._class_weights))
        allows = {"stack", "kernel"} if data.classes and not squared_loss else {"stack"}
        allows = allows if self._class_weights is None else set()
        self._last_outputs: dict[int, tuple[bytes, np.ndarray]] = {}
        super().__init__(problem, build, Traits(self.loss, len(data.classes or [None]), True, frozenset(allows)))

    def _targets(self, split: Split, rows: np.ndarray | slice = slice(None)) -> torch.Tensor:
        targets = split.y[rows]
        if self.problem.dataset.classes is None:
            targets = ((targets - self.offset) / self.spread).astype(
                np.float64 if self.network.is_double else np.float32
            )
        return torch.from_numpy(targets)

    def _keep_samples(self, samples: slice) -> None:
        super()._keep_samples(samples)
        self._last_outputs = {}

    def features(self, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Outputs of ``module.features`` on ``x`` and on the test set."""
        held, test = (self.trainer.outputs(weights, x, part="features") for x in (self.x, self.x_test))
        return held, test

    def _outputs(self, weights: np.ndarray, x: Inputs) -> np.ndarray:
        """Those of the last evaluation serve the assessment."""
        key = digest(weights)
        if self._last_outputs.get(id(x), [None])[0] != key:
            self._last_outputs[id(x)] = key, self.trainer.outputs(weights, x)
        return self._last_outputs[id(x)][1]

    def _each_loss(self, outputs: np.ndarray, targets: torch.Tensor) -> np.ndarray:
        with one_torch_thread():
            return self.loss.each(torch.from_numpy(outputs), targets.cpu()).numpy()

    def _mean(self, losses: np.ndarray, labels: np.ndarray) -> float:
        if self._class_weights is None:
            return float(losses.mean(dtype=float))
        return float(np.average(losses, weights=self._class_weights[labels]))

    def sample_losses(self, weights: np.ndarray, samples: np.ndarray) -> np.ndarray:
        distinct, rows = np.unique(self.rows[samples], return_inverse=True)
        return self._each_loss(self.trainer.outputs(weights, self.x, distinct), self.y[distinct])[rows]

    def _training_loss(self, weights: np.ndarray) -> float:
        losses = self._each_loss(self._outputs(weights, self.x), self.y)
        return self._mean(losses[self.rows], self.y.cpu().numpy()[self.rows])

    def _tested(self, weights: np.ndarray, x: Inputs, split: Split) -> dict[str, float]:
        outputs = self._outputs(weights, x)
        loss = self._mean(self._each_loss(outputs, self._targets(split)), split.y)
        if self.problem.dataset.classes is None:
            values = outputs * self.spread + self.offset
            metrics, given = scores.regression_metrics(values, split.y[:, None]), values[:, 0].astype(float)
        else:
            metrics, given = scores.class_metrics(outputs, split.y), outputs
        return {"test_loss": loss, **metrics, **self._users_metrics(torch.from_numpy(given), torch.from_numpy(split.y))}

    def assess(self, weights: np.ndarray) -> Assessment:
        data, held, test = self.problem.dataset, self._outputs(weights, self.x), self._outputs(weights, self.x_test)
        assessment = Assessment(self._each_loss(held, self.y)[self.rows])
        if data.test_owners is not None:
            losses = self._each_loss(test, self._targets(data.test))
            assessment = assessment._replace(of_test_owners={"test_loss": data.mean_for_each_test_owner(losses)})
        if data.classes is None:
            return assessment
        return assessment._replace(
            held_classes=scores.predicted_classes(held)[self.rows], test_classes=scores.predicted_classes(test)
        )

    def export(self, weights: np.ndarray) -> tuple[dict[str, np.ndarray], dict[str, Any]]:
        arrays, header = super().export(weights)
        return arrays, header | {"offset": self.offset, "spread": self.spread}
