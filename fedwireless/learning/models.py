"""The models that ``model=`` names, with the defaults that suit each."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Literal

from fedwireless.core.components import Component
from fedwireless.core.options import option
from fedwireless.data import Target
from fedwireless.learning.kernels import losses
from fedwireless.learning.linear import KMeansTask, LinearTask, design_matrix, held_samples
from fedwireless.learning.task import LocalSgd, Problem, Task


class Model:
    """Base class. The class attributes are the defaults of the keys with the same names."""

    target: Target = "class"
    metric: str = "accuracy"
    algorithm: ClassVar[str] = "fedavg"
    xi: ClassVar[float] = 0.0
    trials: ClassVar[int] = 20
    samples_per_ue: ClassVar[int] = 5
    sgd: ClassVar[LocalSgd] = LocalSgd()

    def task(self, problem: Problem) -> Task:
        raise NotImplementedError


@dataclass
class LinearModel(Model):
    bias: bool = option(True, "Add a feature of 1. It is regularised like the others.")

    algorithm = "cocoa"
    xi = 0.01
    loss: ClassVar[int]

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


@dataclass
class KMeans(Model):
    """K-means clustering."""

    clusters: int = option(10, "Number of centres.", at_least=1)

    target = "none"
    metric = "inertia"
    sgd = LocalSgd(lr=0.1)

    def task(self, problem: Problem) -> Task:
        return KMeansTask(problem, self.clusters)


class NeuralModel(Model):
    """A torch module. Subclasses import torch only when they build one."""

    trials = 1
    samples_per_ue = 100
    sgd = LocalSgd(batch_size=10, steps=0, epochs=1)
    head_xi: ClassVar[float] = 1e-4
    """The default ξ of a head that is trained in the dual."""

    def module(self, input_shape: tuple[int, ...], num_classes: int) -> Any:
        """A new ``torch.nn.Module`` that maps a batch of ``input_shape`` to a score for each class, or one value."""
        raise NotImplementedError

    def task(self, problem: Problem) -> Task:
        from fedwireless.learning.neural.task import NeuralTask

        problem = replace(problem, dataset=problem.dataset.dense("A neural model", "Use a linear model."))
        return NeuralTask(problem, self.module, squared_loss=getattr(self, "loss", None) == "squared")


@dataclass
class Cnn(NeuralModel):
    """Two 5×5 convolutions of 10 and 20 channels, each pooled, then 50 hidden units."""

    def module(self, input_shape: tuple[int, ...], num_classes: int) -> Any:
        from fedwireless.learning.neural.networks import cnn

        return cnn(input_shape, num_classes)


@dataclass
class Mlp(NeuralModel):
    """A network with one hidden layer of ReLUs."""

    hidden: int = option(64, "Hidden units.", at_least=1, at_most=100_000)
    loss: Literal["cross_entropy", "squared"] = option(
        "cross_entropy", "cross_entropy, or squared for half the squared error from one-hot targets."
    )

    def module(self, input_shape: tuple[int, ...], num_classes: int) -> Any:
        from fedwireless.learning.neural.networks import mlp

        return mlp(input_shape, self.hidden, num_classes)


@dataclass
class OwnModule(NeuralModel):
    """A user's ``torch.nn.Module`` class, or a function that returns a module."""

    factory: Callable[..., Any]
    arguments: dict[str, Any]

    def module(self, input_shape: tuple[int, ...], num_classes: int) -> Any:
        from fedwireless.learning.neural.networks import own

        return own(self.factory, self.arguments, input_shape, num_classes)


def model_of(component: Component, regress: bool = False) -> Model:
    """The model that a config names. With ``regress``, a neural one predicts a value."""
    model = component.create() if component.derives_from(Model) else OwnModule(component.factory, component.options)
    if regress and isinstance(model, NeuralModel):
        model.target, model.metric = LinearRegression.target, LinearRegression.metric
    return model
