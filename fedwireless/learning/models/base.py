"""What ``model=`` names: a task's builder, with the defaults that suit it."""

from typing import ClassVar

from fedwireless.core.errors import ConfigError
from fedwireless.core.needs import Part
from fedwireless.data import Dataset, Target
from fedwireless.data.fields import has_fields
from fedwireless.learning.task import LocalSgd, Problem, Task


class Model(Part):
    """Base class. The class attributes are the defaults of the keys with the same names."""

    target: Target = "class"
    metric: str = "accuracy"
    algorithm: ClassVar[str] = "fedavg"
    xi: ClassVar[float] = 0.0
    trials: ClassVar[int] = 20
    samples_per_ue: ClassVar[int] = 5
    sgd: ClassVar[LocalSgd] = LocalSgd()

    def check(self, dataset: Dataset) -> None:
        """Refuse data that it cannot learn from."""
        if has_fields(dataset.x_train):
            raise ConfigError(
                "A sample has several inputs, which only a module of your own can take. Pass it as model=."
            )
        if dataset.train.targets is not None and self.target != "none":
            raise ConfigError(
                f"The targets have the shape {dataset.train.targets.shape[1:]} for each sample, and this model takes "
                "one label or value. Use a neural model with loss=; or, if they are one-hot, pass their argmax."
            )

    def suited(self, dataset: Dataset) -> Dataset:
        """``dataset`` in the form that it takes."""
        return dataset

    def task(self, problem: Problem) -> Task:
        raise NotImplementedError
