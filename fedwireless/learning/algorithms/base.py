"""The contract of a training algorithm."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from fedwireless.core.components import is_built_in
from fedwireless.core.errors import ConfigError, PluginError
from fedwireless.core.fast_paths import overrides
from fedwireless.core.handover import Arrivals, Workload
from fedwireless.core.needs import Feature, Need, Part
from fedwireless.core.stateful import Fixed, Stateful, saves
from fedwireless.core.streams import Streams
from fedwireless.learning.algorithms.intake import Groups, Intake, Updates
from fedwireless.learning.compression.base import FULL_PRECISION, MAX_PER_UE_BYTES, Compression
from fedwireless.learning.task import Assessment, LocalSgd, Task


@dataclass(frozen=True)
class Protocol(Fixed):
    """How uploads are collected.

    Attributes:
        slots: N in the algorithms' equations: the UEs scheduled for one aggregation.
        rounds: Rounds that one aggregation takes.
        is_summed: Whether the AP hears only the sum of the updates.
    """

    slots: int
    rounds: int = 1
    is_summed: bool = False


@saves("compression", "rng", "weights", "aggregation", "total_decoded", added=("sum_errors",))
class Algorithm(Part, Stateful):
    """Base class of algorithms. It has two halves: :meth:`train_ues` and :meth:`combine_updates`.

    The engine decides when each runs. An algorithm that cannot be split overrides :meth:`step` in their place.

    Attributes:
        task: Trains and evaluates the model.
        weights: The AP's model, a flat vector.
        aggregation: t, the aggregations so far; under ``aggregation=buffered``, the rounds.
        rng: A generator of the algorithm's own.
        sum_errors: Over the air, the squared lengths of the errors and of the true sums, added over the rounds.
    """

    compresses: ClassVar[bool] = False
    """Set it if a :meth:`step` of your own passes the updates through ``self.compression.send``."""

    needs_only_sum: ClassVar[bool] = False
    """Set it if it takes only ``updates.sum()``, or one :meth:`weighted_sum`. It then works over the air."""

    _intake: Intake | None = None

    def declare_needs(self) -> Iterator[Need]:
        if not self.needs_only_sum:
            own = "" if is_built_in(type(self)) else ", or take only their sum and set needs_only_sum = True"
            yield Need(Feature.SINGLE_UPDATES, "needs each single update as it was sent", f"Use algorithm=fedavg{own}.")

    def declare_offers(self) -> set[Feature]:
        offers = {Feature.AVERAGING}
        if self.compresses or self.has_two_halves:
            offers.add(Feature.COMPRESSION)
        if self.has_two_halves and not overrides(self, Algorithm, "local_models", "trained", "shares"):
            offers.add(Feature.TWO_HALVES)
        return offers

    @property
    def has_two_halves(self) -> bool:
        """Whether a step is nothing but :meth:`train_ues` and :meth:`combine_updates`."""
        return overrides(self, Algorithm, "combine_updates") and not overrides(self, Algorithm, "step", "learn")

    def attach(self, task: Task, protocol: Protocol, compression: Compression, streams: Streams) -> None:
        self.task, self.protocol, self.compression, self.rng = (task, protocol, compression, streams("algorithm"))
        self.weights, self.aggregation, self.total_decoded = task.initial.copy(), 0, 0
        compression.attach(len(task.sizes), task.num_trainable, streams("compression"))
        if protocol.is_summed:
            self.sum_errors = np.zeros(2)
        self.start()

    def start(self) -> None:
        """Set up one trial's state."""

    def train_ues(self, ues: np.ndarray, weights: np.ndarray, round: int) -> np.ndarray:
        """The UEs' half: the local models that ``ues`` make of ``weights``, one a row. ``round`` seeds the batches."""
        return self.task.train(weights, ues, round, self._local_sgd())

    def combine_updates(self, updates: Updates) -> None:
        """The AP's half: move ``self.weights`` by the updates that arrived. There is at least one."""
        raise PluginError(
            f"Algorithm {type(self).__name__} needs a method combine_updates(self, updates), or step(self, decoded)."
        )

    def step(self, decoded: np.ndarray) -> None:
        """Both halves of one aggregation. ``decoded`` holds the UEs that were heard, and may be empty."""
        if len(decoded):
            self.combine_updates(Updates(decoded, self.trained(decoded), self))

    def local_models(self, ues: np.ndarray) -> np.ndarray:
        """The models that ``ues`` train from the broadcast one, one a row."""
        return self.train_ues(ues, self.weights, self.aggregation)

    def trained(self, decoded: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
        """Train the decoded UEs in groups that fit in memory, and yield each group's UEs, shares and updates.

        An update covers the trainable weights. After the last group, the others become their mean over the UEs.
        """
        trainable, sizes = self.task.num_trainable, self.task.sizes
        shares, samples = self.shares(decoded), sizes[decoded].sum()
        statistics = np.zeros(self.weights.size - trainable)
        is_ours = (
            not overrides(self, Algorithm, "train_ues", "local_models")
            and self.weights.dtype == self.task.initial.dtype
        )
        for slots in self.task.groups(np.arange(len(decoded))):
            ues = decoded[slots]
            models = self.checked_models(self.local_models(ues), len(ues))
            statistics += sizes[ues] / samples @ models[:, trainable:]
            updates = models[:, :trainable]
            yield ues, shares[slots], np.subtract(updates, self.weights[:trainable], out=updates if is_ours else None)
        self.weights[trainable:] = statistics

    def shares(self, decoded: np.ndarray) -> np.ndarray:
        """The weight of each decoded update: by samples, or n_k/(n·p_k) where the policy granted a probability."""
        sizes, chances = self.task.sizes, self._granted_chances(decoded)
        if chances is None:
            return sizes[decoded] / sizes[decoded].sum()
        shares = sizes[decoded] / (sizes.sum() * chances)
        return shares / shares.sum() if self._intake and self._intake.arrivals.normalise else shares

    def _granted_chances(self, ues: np.ndarray) -> np.ndarray | None:
        return self._intake.chances(ues, len(self.task.sizes)) if self._intake else None

    def weighted_sum(self, groups: Groups) -> np.ndarray:
        """What the AP receives of Σ share·update, after compression or over the air.

        Args:
            groups: The decoded UEs in their order and in any pieces, each with their shares and their updates.
        """
        if self.protocol.is_summed and self._intake:
            total, error = self._intake.sum_over_the_air(groups, self.task.num_trainable)
            self.sum_errors += error @ error, total @ total
            return total + error
        total = np.zeros(self.task.num_trainable)
        for ues, shares, updates in groups:
            received = self.compression.send(ues, updates)
            total += shares.astype(received.dtype) @ received  # Or NumPy would first copy them all to float64.
        return total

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
        bits = float(np.round(FULL_PRECISION * task.num_sent * self.payload, 6))
        samples, broadcast_bits = self._local_sgd().samples_processed(task.sizes), FULL_PRECISION * self.broadcast_size
        return Workload(bits, samples, task.cycles_per_sample, is_steady=False, broadcast_bits=broadcast_bits)

    @property
    def broadcast_size(self) -> int:
        """The numbers that the UEs need of the AP. Override it if that is more than the model."""
        return self.task.num_sent

    def losses(self, ues: np.ndarray, rms: bool) -> np.ndarray:
        """What ``ues`` report of the broadcast model's loss."""
        return self.task.losses(self.weights, ues, rms)

    def update_norms(self, ues: np.ndarray) -> np.ndarray:
        """The length of the update that each of ``ues`` would send. It changes no state."""
        models = self.local_models(ues) if self.has_two_halves else Algorithm.local_models(self, ues)
        return self.task.distances(models, self.weights)

    def take_arrivals(self, arrivals: Arrivals) -> Intake:
        """One aggregation. A subclass may declare a fast path ``learn_block`` for the arrivals of many."""
        intake = self._intake = Intake(arrivals, type(self).__name__)
        self.learn(arrivals.ues[None], arrivals.decoded[None])
        del self._intake
        self.check_weights()
        return intake

    def checked_models(self, models: np.ndarray, count: int) -> np.ndarray:
        if np.shape(models) != (shape := (count, self.task.initial.size)):
            raise PluginError(
                f"Algorithm {type(self).__name__} must train a model for each UE, of shape {shape} here, but gave "
                f"shape {np.shape(models)}."
            )
        return models

    def check_weights(self) -> None:
        if np.shape(self.weights) != self.task.initial.shape:
            raise PluginError(
                f"Algorithm {type(self).__name__} must keep self.weights a flat vector of shape "
                f"{self.task.initial.shape}, but gave it the shape {np.shape(self.weights)}."
            )

    def learn(self, ues: np.ndarray, decoded: np.ndarray) -> None:
        """A step for each row of scheduled ``ues`` and of the mask ``decoded``."""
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
        size, trainable = self.task.num_sent, self.task.num_trainable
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
