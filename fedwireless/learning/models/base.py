"""The base class of the choices of ``model=``."""

from typing import ClassVar

from fedwireless.core.errors import ConfigError
from fedwireless.core.needs import Part
from fedwireless.data import Dataset, Target
from fedwireless.data.fields import has_fields
from fedwireless.learning.task import LocalSgd, Problem, Task


class Model(Part):
    """A kind of model. It builds the :class:`Task` that an algorithm trains, and sets the defaults that suit it.

    A subclass writes :meth:`task`, which is called at the start of each trial. Before that, a run passes its data
    through :meth:`suited` and :meth:`check`. A model holds only its options, so nothing of it is saved in a checkpoint.

    Attributes:
        target: What it needs of the labels: classes, values, nothing, or the targets as they are stored.
        metric: The column of ``metrics.csv`` by which a run is judged.
        algorithm, xi, trials, samples_per_ue: The defaults of the config keys with these names.
        sgd: The defaults of the algorithm's keys for local SGD.
    """

    target: Target = "class"
    metric: str = "accuracy"
    algorithm: ClassVar[str] = "fedavg"
    xi: ClassVar[float] = 0.0
    trials: ClassVar[int] = 20
    samples_per_ue: ClassVar[int] = 5
    sgd: ClassVar[LocalSgd] = LocalSgd()

    def check(self, dataset: Dataset) -> None:
        """Raise a ``ConfigError`` if the model cannot learn from ``dataset``."""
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
        """Return ``dataset`` in the form that the model takes, such as flat samples reshaped to images."""
        return dataset

    def task(self, problem: Problem) -> Task:
        """Build the model, with its first weights, on the data of one trial's UEs."""
        raise NotImplementedError
