"""The contract of a training algorithm."""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from fedwireless.core.errors import PluginError
from fedwireless.core.stateful import Fixed, Stateful, saves
from fedwireless.core.streams import Streams
from fedwireless.learning.compression import FULL_PRECISION, Compression
from fedwireless.learning.task import Task


@dataclass(frozen=True)
class Protocol(Fixed):
    """How uploads are collected.

    Attributes:
        slots: N in the algorithms' equations: the UEs scheduled for one aggregation.
        rounds: Rounds that one aggregation takes.
    """

    slots: int
    rounds: int = 1


@saves("compression", "rng", "weights", "aggregation", "total_decoded")
class Algorithm(Stateful):
    """Base class of algorithms. Write :meth:`step`, which updates ``self.weights``.

    Attributes:
        task: Trains and evaluates the model.
        weights: The AP's model, a flat vector.
        aggregation: t, the aggregations so far.
        rng: A generator of the algorithm's own.
    """

    compresses: ClassVar[bool] = False
    """Set it if :meth:`step` passes the updates through ``self.compression.send``."""

    def attach(self, task: Task, protocol: Protocol, compression: Compression, streams: Streams) -> None:
        self.task, self.protocol, self.compression, self.rng = (task, protocol, compression, streams("algorithm"))
        self.weights, self.aggregation, self.total_decoded = task.initial.copy(), 0, 0
        compression.attach(len(task.sizes), task.num_trainable, streams("compression"))
        self.start()

    def start(self) -> None:
        """Set up one trial's state."""

    def step(self, decoded: np.ndarray) -> None:
        """One aggregation. ``decoded`` holds the indices of the UEs that were heard, and may be empty."""
        raise PluginError(f"Algorithm {type(self).__name__} needs a method step(self, decoded).")

    def learn(self, ues: np.ndarray, decoded: np.ndarray) -> None:
        """An aggregation for each row of scheduled ``ues`` and of the mask ``decoded``.

        A subclass may declare a fast path ``learn_block``, which takes the same arguments.
        """
        for scheduled, mask in zip(ues, decoded, strict=True):
            self.step(scheduled[mask])
            self._count(mask[None])

    def _count(self, decoded: np.ndarray) -> None:
        """Record the aggregations of the mask ``decoded`` as done."""
        self.aggregation += len(decoded)
        self.total_decoded += int(np.count_nonzero(decoded))

    @property
    def tracked_eta(self) -> float:
        """η^t. The recursion η^(t+1) = (t·η^t + S_t/N)/(t+1) makes it the share of uploads decoded so far."""
        return self.total_decoded / (self.protocol.slots * self.aggregation) if self.aggregation else 1.0

    @property
    def payload(self) -> float:
        """ρ: an upload's bits over those at full precision. Statistics are not compressed."""
        size, trainable = self.task.initial.size, self.task.num_trainable
        return (self.compression.upload_bits(trainable) / FULL_PRECISION + size - trainable) / size

    def metrics(self) -> dict[str, float]:
        """One row of ``metrics.csv``. A subclass may add columns."""
        return {**self.task.evaluate(self.weights), "eta": self.tracked_eta}

    def export(self) -> tuple[dict[str, np.ndarray], dict[str, Any]]:
        """The arrays and the header of the saved model."""
        return self.task.export(self.weights)
