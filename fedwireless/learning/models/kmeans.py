"""K-means clustering."""

from dataclasses import dataclass

from fedwireless.core.options import option
from fedwireless.learning.linear_task import KMeansTask
from fedwireless.learning.models.base import Model
from fedwireless.learning.task import LocalSgd, Problem, Task


@dataclass
class KMeans(Model):
    """K-means clustering."""

    clusters: int = option(10, "Number of centres.", at_least=1)

    target = "none"
    metric = "inertia"
    sgd = LocalSgd(lr=0.1)

    def task(self, problem: Problem) -> Task:
        return KMeansTask(problem, self.clusters)
