"""The neural models: cnn, mlp and a user's own module."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Literal

from fedwireless.core.errors import ConfigError
from fedwireless.core.needs import Feature
from fedwireless.core.options import option
from fedwireless.data import Dataset
from fedwireless.learning.models.base import Model
from fedwireless.learning.task import LocalSgd, Problem, Task

_SMALLEST_SIDE = 16


class NeuralModel(Model):
    """The base class of models that are torch modules. A subclass writes :meth:`module`.

    Torch is imported inside the methods, so that a run with a linear model does not need it.
    """

    trials = 1
    samples_per_ue = 100
    sgd = LocalSgd(batch_size=10, steps=0, epochs=1)
    head_xi: ClassVar[float] = 1e-4
    """The default weight ξ of the penalty, when a dual algorithm trains a linear head on the module's features."""

    def declare_offers(self) -> set[Feature]:
        return {Feature.CONVEX_LOSS}  # The loss of a linear head on its features is convex.

    def module(self, input_shape: tuple[int, ...], num_classes: int) -> Any:
        """Build a new ``torch.nn.Module`` that maps (samples, *input_shape) to (samples, num_classes).

        For regression, ``num_classes`` is 1.
        """
        raise NotImplementedError

    def check(self, dataset: Dataset) -> None:
        if dataset.train.targets is not None and self.target == "value":
            raise ConfigError(
                "regress=true is for one value a sample. For several, use loss=torch.nn.MSELoss in its place."
            )

    def task(self, problem: Problem) -> Task:
        from fedwireless.learning.neural.label_task import LabelTask
        from fedwireless.learning.neural.target_task import TargetTask

        problem = replace(problem, dataset=problem.dataset.dense("A neural model", "Use a linear model."))
        if problem.recipe.loss is not None or problem.dataset.train.targets is not None:
            return TargetTask(problem, self.module)
        return LabelTask(problem, self.module, squared_loss=getattr(self, "loss", None) == "squared")


@dataclass
class Cnn(NeuralModel):
    """Two 5×5 convolutions of 10 and 20 channels, each pooled, then 50 hidden units."""

    def suited(self, dataset: Dataset) -> Dataset:
        """Reshape flat samples into square images, if their length is a square number that is large enough."""
        if len(dataset.x_train.shape) != 2:
            return dataset
        count = dataset.x_train.shape[1]
        side = math.isqrt(count)
        if side**2 != count or side < _SMALLEST_SIDE:
            return dataset
        note = f"Each sample's {count} values are taken as an image of {side} × {side}, row by row; data.shape chooses."
        return replace(dataset.shaped((side, side)), notes=(*dataset.notes, note))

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
class UserModule(NeuralModel):
    """A user's ``torch.nn.Module`` class, or a function that returns a module.

    Attributes:
        factory: The class or the function.
        arguments: The keyword arguments that it is called with, from ``model.NAME=VALUE``.
    """

    factory: Callable[..., Any]
    arguments: dict[str, Any]

    def module(self, input_shape: tuple[int, ...], num_classes: int) -> Any:
        from fedwireless.learning.neural.networks import user_module

        return user_module(self.factory, self.arguments, input_shape, num_classes)
