"""The linear models: svm, logreg and linreg."""

from dataclasses import dataclass, replace
from typing import ClassVar

from fedwireless.core.needs import Feature
from fedwireless.core.options import option
from fedwireless.learning.kernels import losses
from fedwireless.learning.linear_task import LinearTask, design_matrix, held_samples
from fedwireless.learning.models.base import Model
from fedwireless.learning.task import Problem, Task


@dataclass
class LinearModel(Model):
    bias: bool = option(True, "Add a feature of 1. It is regularised like the others.")

    algorithm = "cocoa"
    xi = 0.01
    loss: ClassVar[int]

    def declare_offers(self) -> set[Feature]:
        return {Feature.CONVEX_LOSS}

    def task(self, problem: Problem) -> Task:
        raw, rows = held_samples(problem)
        x, x_test = (design_matrix(problem.scaler(part), self.bias) for part in (raw, problem.dataset.x_test))
        problem = replace(problem, centre_targets=problem.centre_targets and self.bias)
        return LinearTask(problem, self.loss, x, rows, x_test)


class Svm(LinearModel):
    """Support vector machine with the squared hinge loss."""

    loss = losses.SMOOTH_HINGE
    xi = 0.1


class LogisticRegression(LinearModel):
    """Logistic regression."""

    loss = losses.LOGISTIC


class LinearRegression(LinearModel):
    """Least squares, on a file's label column or on ±1 codes of an image's class."""

    loss = losses.SQUARED
    target = "value"
    metric = "mse"
