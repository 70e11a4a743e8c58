"""What ``model=`` names: a task's builder, with the defaults that suit it."""

from typing import ClassVar

from fedwireless.core.needs import Part
from fedwireless.data import Target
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

    def task(self, problem: Problem) -> Task:
        raise NotImplementedError
