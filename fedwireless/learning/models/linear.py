"""The linear models: svm, logreg and linreg."""

from dataclasses import dataclass, replace
from typing import ClassVar

from fedwireless.core.needs import Feature
from fedwireless.core.options import option
from fedwireless.learning.kernels.linear_constants import LOGISTIC, SQUARED, SQUARED_HINGE
from fedwireless.learning.linear_task import LinearTask, scaled_features
from fedwireless.learning.models.base import Model
from fedwireless.learning.task import Problem, Task


@dataclass
class LinearModel(Model):
    """Base class of the models whose scores are linear in the features.

    Attributes:
        loss: The number of its loss in ``learning/losses.py``.
    """

    bias: bool = option(True, "Add a feature of 1. It is regularised like the others.")

    algorithm = "cocoa"
    xi = 0.01
    loss: ClassVar[int]

    def declare_offers(self) -> set[Feature]:
        return {Feature.CONVEX_LOSS}

    def task(self, problem: Problem) -> Task:
        x, rows, x_test = scaled_features(problem, self.bias)
        # Centring the targets adds a constant to each prediction, which a model without a bias must not have.
        problem = replace(problem, centre_targets=problem.centre_targets and self.bias)
        return LinearTask(problem, self.loss, x, rows, x_test)


class Svm(LinearModel):
    """Support vector machine with the squared hinge loss."""

    loss = SQUARED_HINGE
    xi = 0.1


class LogisticRegression(LinearModel):
    """Logistic regression."""

    loss = LOGISTIC


class LinearRegression(LinearModel):
    """Least squares, on a file's label column or on ±1 codes of an image's class."""

    loss = SQUARED
    target = "value"
    metric = "mse"
