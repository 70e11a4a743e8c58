"""The contract of a training algorithm."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np

from fedwireless.core.air import AirSum
from fedwireless.core.errors import ConfigError, PluginError
from fedwireless.core.stateful import Fixed, Stateful, saves
from fedwireless.core.streams import Streams
from fedwireless.core.workload import Workload
from fedwireless.learning.compression import FULL_PRECISION, MAX_PER_UE_BYTES, Compression
from fedwireless.learning.task import Assessment, LocalSgd, Task


@dataclass
class Reception(Fixed):
    """What the AP knows of one aggregation's uploads, beyond who was decoded.

    Attributes:
        chances: Each scheduled UE's chance of having been picked, shape (K,), if the policy gave it.
        was_weighed: Whether the algorithm has asked for its shares.
        air: Over the air, the sum that has yet to be taken. For ``step`` it has an entry for each decoded UE.
    """

    chances: np.ndarray | None = None
    was_weighed: bool = False
    air: AirSum | None = None


@dataclass(frozen=True)
class Protocol(Fixed):
    """How uploads are collected.

    Attributes:
        slots: N in the algorithms' equations: the UEs scheduled for one aggregation.
        rounds: Rounds that one aggregation takes.
        reception: Changes with each aggregation.
        is_summed: Whether the AP hears only the sum of the updates.
    """

    slots: int
    rounds: int = 1
    reception: Reception = field(default_factory=Reception)
    is_summed: bool = False


@saves("compression", "rng", "weights", "aggregation", "total_decoded", added=("sum_errors",))
class Algorithm(Stateful):
    """Base class of algorithms. Write :meth:`step`, which updates ``self.weights``.

    Attributes:
        task: Trains and evaluates the model.
        weights: The AP's model, a flat vector.
        aggregation: t, the aggregations so far.
        rng: A generator of the algorithm's own.
        sum_errors: Over the air, the squared lengths of the errors and of the true sums, added over the rounds.
    """

    compresses: ClassVar[bool] = False
    """Set it if :meth:`step` passes the updates through ``self.compression.send``."""

    needs_only_sum: ClassVar[bool] = False
    """Set it if :meth:`step` takes the updates only through one :meth:`weighted_sum`. It then works over the air."""

    def attach(self, task: Task, protocol: Protocol, compression: Compression, streams: Streams) -> None:
        self.task, self.protocol, self.compression, self.rng = (task, protocol, compression, streams("algorithm"))
        self.weights, self.aggregation, self.total_decoded = task.initial.copy(), 0, 0
        compression.attach(len(task.sizes), task.num_trainable, streams("compression"))
        if protocol.is_summed:
            self.sum_errors = np.zeros(2)
        self.start()

    def start(self) -> None:
        """Set up one trial's state."""

    def step(self, decoded: np.ndarray) -> None:
        """One aggregation. ``decoded`` holds the indices of the UEs that were heard, and may be empty."""
        raise PluginError(f"Algorithm {type(self).__name__} needs a method step(self, decoded).")

    def shares(self, decoded: np.ndarray) -> np.ndarray:
        """The weight of each decoded update: by samples, or n_k/(n·p_k) where the policy granted a probability."""
        sizes, reception = self.task.sizes, self.protocol.reception
        reception.was_weighed = True
        if reception.chances is None:
            return sizes[decoded] / sizes[decoded].sum()
        return sizes[decoded] / (sizes.sum() * reception.chances[decoded])

    def weighted_sum(self, groups: Iterable[tuple[np.ndarray, np.ndarray, np.ndarray]]) -> np.ndarray:
        """What the AP receives of Σ share·update, after compression or over the air.

        Args:
            groups: The decoded UEs in their order and in any pieces, each with their shares and their updates.
        """
        reception, total = self.protocol.reception, np.zeros(self.task.num_trainable)
        if not self.protocol.is_summed:
            for ues, shares, updates in groups:
                received = self.compression.send(ues, updates)
                total += shares.astype(received.dtype) @ received  # Or NumPy would first copy them all to float64.
            return total
        air, reception.air = reception.air, None
        if air is None:
            raise PluginError(f"Over the air, {type(self).__name__} can take one weighted_sum in a round with uploads.")
        error, squares = np.zeros_like(total), list[float]()
        for ues, shares, updates in groups:
            total += shares.astype(updates.dtype) @ updates
            error += (shares * (air.gains[len(squares) :][: len(ues)] - 1)).astype(updates.dtype) @ updates
            squares.extend(shares**2 * np.einsum("kj,kj->k", updates, updates) / len(total))
        largest = max(squares)
        air.power[:] *= np.divide(squares, largest) if largest else 0
        error += math.sqrt(largest) * air.noise * air.rng.standard_normal(len(total))
        self.sum_errors += error @ error, total @ total
        return total + error

    def zeros_for_each_ue(self) -> np.ndarray:
        """State of shape (K, trainable weights), or an error if that is too large."""
        shape = len(self.task.sizes), self.task.num_trainable
        if 8 * shape[0] * shape[1] > MAX_PER_UE_BYTES:
            raise ConfigError(
                f"{type(self).__name__} keeps {shape[1]:,} numbers for each of K={shape[0]:,} UEs, which passes the "
                f"limit of {MAX_PER_UE_BYTES // 2**30} GB. Lower K, or use a smaller model or algorithm=fedavg."
            )
        return np.zeros(shape)

    def _local_sgd(self) -> LocalSgd:
        """The attribute ``sgd``, or else the last local training that the algorithm asked for."""
        declared = getattr(self, "sgd", None)
        return declared if isinstance(declared, LocalSgd) else self.task.last_sgd

    def workload(self, round: int) -> Workload:
        """What an upload asks of a UE."""
        task = self.task
        bits = float(np.round(FULL_PRECISION * task.initial.size * self.payload, 6))
        return Workload(bits, self._local_sgd().samples_processed(task.sizes), task.cycles_per_sample, is_steady=False)

    def losses(self, ues: np.ndarray, rms: bool) -> np.ndarray:
        """What ``ues`` report of the broadcast model's loss."""
        return self.task.losses(self.weights, ues, rms)

    def update_norms(self, ues: np.ndarray) -> np.ndarray:
        """The length of the update that each of ``ues`` would send. It changes no state."""
        models = self.task.train(self.weights, ues, self.aggregation, self._local_sgd())
        return self.task.distances(models, self.weights)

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

    def final_assessment(self) -> Assessment:
        """What ``ues.csv`` and ``classes.csv`` are made of. Override it if the model is not ``self.weights``."""
        return self.task.assess(self.weights)

    def export(self) -> tuple[dict[str, np.ndarray], dict[str, Any]]:
        """The arrays and the header of the saved model."""
        return self.task.export(self.weights)
