"""Algorithm 2 for a neural model: FedAvg first, then a one-versus-rest SVM or ridge on the frozen features."""

import copy
from dataclasses import replace
from typing import Any

import numpy as np

from fedwireless.core.errors import ConfigError
from fedwireless.core.options import options_of
from fedwireless.core.state import saves
from fedwireless.core.streams import Streams
from fedwireless.core.uploads import Workload
from fedwireless.learning.algorithms.base import Algorithm, Protocol
from fedwireless.learning.algorithms.dual import DualAlgorithm
from fedwireless.learning.algorithms.fedavg import FedAvg
from fedwireless.learning.algorithms.sgd import SgdAlgorithm
from fedwireless.learning.algorithms.updates import Arrivals, Reception
from fedwireless.learning.compression.base import Compression
from fedwireless.learning.kernels.linear_constants import SQUARED, SQUARED_HINGE
from fedwireless.learning.linear_task import LinearTask, design_matrix
from fedwireless.learning.neural.label_task import LabelTask
from fedwireless.learning.task import Assessment, Penalty, Task


@saves("body", "head", "is_frozen", "feature_scale")
class DualHead(Algorithm):
    """Runs a dual algorithm on a network in two phases, and passes every call to the algorithm of the present phase.

    The features freeze at the first aggregation after the warm-up in which an upload is decoded, so the
    network is never given up for a head that has learned nothing. The penalty applies to the head alone.

    Attributes:
        body: The FedAvg that trains the whole network during the warm-up.
        head: The user's dual algorithm, which then trains a linear model on the network's features.
        is_frozen: Whether the warm-up is over.
    """

    def __init__(self, head: DualAlgorithm) -> None:
        self.body = FedAvg(**{name: getattr(head, name) for name in options_of(SgdAlgorithm)})
        self.head = head
        self.is_frozen = False

    def attach(self, task: Task, protocol: Protocol, compression: Compression, streams: Streams) -> None:
        if not isinstance(task, LabelTask):
            raise ConfigError("A dual algorithm trains a head for one label a sample, and these have more. Use fedavg.")
        if not callable(getattr(task.network.module, "features", None)):
            raise ConfigError(
                f"A dual algorithm trains a head on module.features(x), which {type(task.network.module).__name__} "
                "lacks. Give it a submodule or a method named features, or use algorithm=fedavg."
            )
        self.task = self.network_task = task
        self.protocol = protocol
        task.penalty = Penalty()
        self.body.attach(task, protocol, compression, streams)
        self.head.attach(self._head_task(), protocol, copy.copy(compression), streams)

    def _head_task(self) -> LinearTask:
        """Build the head's task on the present network's features, scaled to a mean squared length of 1."""
        task = self.network_task
        held, test = (features.astype(float) for features in task.features(self.body.weights))
        self.feature_scale = float(np.sqrt(np.square(held).sum(axis=1)[task.rows].mean())) or 1.0
        x, x_test = (design_matrix(features / self.feature_scale, bias=True) for features in (held, test))
        problem, data = task.problem, task.problem.dataset
        if data.classes is not None:
            return LinearTask(problem, SQUARED_HINGE, x, task.rows, x_test)
        # The head fits the network's standardised values, so that the objective keeps its scale.
        y_train, y_test = ((values - task.offset) / task.spread for values in (data.y_train, data.y_test))
        problem = replace(problem, dataset=replace(data, y_train=y_train, y_test=y_test), centre_targets=False)
        return LinearTask(problem, SQUARED, x, task.rows, x_test)

    @property
    def active(self) -> Algorithm:
        """The algorithm of the present phase."""
        return self.head if self.is_frozen else self.body

    @property
    def weights(self) -> np.ndarray:  # type: ignore[override]
        return self.active.weights

    @property
    def payload(self) -> float:
        """One threshold serves the whole run, so the larger of the two phases' fractions counts."""
        return max(self.body.payload, self.head.payload)

    def workload(self, round: int) -> Workload:
        first_round = round - round % self.protocol.rounds
        phase = self.head if first_round >= self.head.warmup else self.body
        return phase.workload(round)._replace(is_steady=False)

    @property
    def _users_algorithm(self) -> Algorithm:
        return self.head

    @property
    def _compressions(self) -> list[Compression]:
        return [self.body.compression, self.head.compression]

    @property
    def _measures_its_work(self) -> bool:
        return self.head._measures_its_work

    def losses(self, ues: np.ndarray, rms: bool) -> np.ndarray:
        return self.active.losses(ues, rms)

    def update_norms(self, ues: np.ndarray) -> np.ndarray:
        return self.active.update_norms(ues)

    def take_arrivals(self, arrivals: Arrivals) -> Reception:
        self.freeze_if_due(arrivals.decoded)
        return self.active.take_arrivals(arrivals)

    def freeze_if_due(self, decoded: np.ndarray) -> None:
        """Begin the head's phase, if the warm-up is over and the mask ``decoded`` has an upload for it."""
        body = self.body
        if not self.is_frozen and body.aggregation * body.protocol.rounds >= self.head.warmup and decoded.any():
            self.is_frozen = True
            self.head.task = self._head_task()
            self.head.start()
            self.head.aggregation, self.head.total_decoded = body.aggregation, body.total_decoded

    def load_state_dict(self, state: dict[str, Any]) -> None:
        super().load_state_dict(state)
        if self.is_frozen:
            self.head.task = self._head_task()

    def metrics(self) -> dict[str, float]:
        metrics = self.active.metrics()
        if self.is_frozen and "mse" in metrics:
            metrics["mse"] *= self.network_task.spread**2
        return metrics

    def final_assessment(self) -> Assessment:
        return self.active.final_assessment()

    def export(self) -> tuple[dict[str, np.ndarray], dict[str, Any]]:
        arrays, header = self.body.export()
        if self.is_frozen:
            arrays["weights"] = self.head.export()[0]["weights"] * self.network_task.spread
            header["feature_scale"] = self.feature_scale
        return arrays, header
