"""The contract of a training algorithm."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from fedwireless.core.components import is_built_in, overrides
from fedwireless.core.errors import ConfigError, PluginError
from fedwireless.core.needs import Feature, Need, Part
from fedwireless.core.state import Fixed, Stateful, saves
from fedwireless.core.streams import Streams
from fedwireless.core.uploads import Workload
from fedwireless.learning.ahead import TrainedAhead
from fedwireless.learning.algorithms.updates import UpdateGroup, Updates
from fedwireless.learning.algorithms.whole_step import WholeStep
from fedwireless.learning.compression.base import FULL_PRECISION, MAX_PER_UE_BYTES, Compression, Lossy
from fedwireless.learning.task import Assessment, LocalSgd, Task


@dataclass(frozen=True)
class Protocol(Fixed):
    """How the AP collects the uploads of one aggregation. An algorithm has it as ``self.protocol``.

    Attributes:
        slots: The places for UEs in one aggregation, which are not time slots. It is N in the algorithms' equations.
        rounds: The rounds that one aggregation takes.
        is_summed: Whether the AP hears only the sum of the updates, over the air.
    """

    slots: int
    rounds: int = 1
    is_summed: bool = False


@saves("compression", "rng", "weights", "aggregation", "total_decoded", added=("sum_errors",))
class Algorithm(WholeStep, Part, Stateful):
    """Base class of training algorithms, for ``algorithm=``.

    An algorithm has two halves. :meth:`train_ues` is what the UEs compute, and is local SGD unless you override it.
    :meth:`combine_updates` is what the AP does with the updates that were decoded, and you must write it. The engine
    decides when each half runs, so a class that writes only these works with every policy, compression and kind of
    aggregation. A method that does not split in this way overrides :meth:`step` instead.

    Declare the local training as the attribute ``sgd``, from which the seconds and joules follow. Set up state in
    :meth:`start`, and keep it in attributes, which checkpoints save. Draw random numbers from ``self.rng`` only.
    Derive from :class:`SgdAlgorithm` instead to get keys such as ``algorithm.lr``. On the command line, name your
    class as ``algorithm._target_=mine.Median``.

    Example::

        class Median(fedwireless.Algorithm):
            sgd = fedwireless.LocalSgd(lr=0.01, steps=5)

            def combine_updates(self, updates):
                self.weights[: self.task.num_trainable] += np.median(updates.rows, axis=0)

        fedwireless.check(Median)

    Attributes:
        task: The model on the UEs' data. It trains and evaluates any weights.
        weights: The AP's model, as a flat vector.
        aggregation: t, the aggregations so far. An aggregation is the rounds whose uploads the AP combines, usually
            one. Under ``aggregation=buffered``, every round counts as one.
        total_decoded: The uploads that were decoded in them.
        protocol: How the uploads are collected.
        compression: What each update passes through on its way to the AP.
        rng: A generator of the algorithm's own.
        sum_errors: Over the air, the squared lengths of the errors and of the true sums, added over the rounds.
    """

    compresses: ClassVar[bool] = False
    """Set it if a :meth:`step` of your own passes the updates through ``self.compression.send``."""

    needs_only_sum: ClassVar[bool] = False
    """Set it if the AP takes only ``updates.sum()``, or one :meth:`weighted_sum`. It then works over the air."""

    _ahead: TrainedAhead | None = None  # It is set during a round in which all the scheduled UEs have trained first.

    # These are the methods to write.

    def start(self) -> None:
        """Set up one trial's state. ``self.task``, ``self.weights`` and ``self.rng`` are ready."""

    def train_ues(self, ues: np.ndarray, weights: np.ndarray, round: int) -> np.ndarray:
        """The UEs' half: train a local model at each of ``ues``.

        It runs for the UEs that were decoded, and also for any UE whose update norm a policy asks for. So change your
        state in :meth:`combine_updates`, and not here.

        Args:
            weights: The model that they received, as a flat vector. Do not write into it. Under
                ``aggregation=buffered`` it may be older than ``self.weights``.
            round: The aggregation in which they received it. It seeds their batches.

        Returns:
            Their local models, shape (len(ues), len(weights)).
        """
        return self.task.train(weights, ues, round, self._local_sgd())

    def combine_updates(self, updates: Updates) -> None:
        """The AP's half: move ``self.weights`` by the ``updates`` that arrived. There is at least one.

        Read the updates before you change ``self.weights``: the UEs train from it at the moment that you ask.
        """
        raise PluginError(
            f"Algorithm {type(self).__name__} needs a method combine_updates(self, updates), or step(self, decoded)."
        )

    def on_grant(self, grant: Any) -> None:
        """Take note of the policy's checked :class:`Grant` for this round, before any UE trains.

        It is optional. ``task.train`` follows granted steps and batch sizes by itself.
        """

    # These say how the updates are weighed and added up.

    def shares(self, decoded: np.ndarray) -> np.ndarray:
        """The weight of the update of each of the ``decoded`` UEs in the average, shape (len(decoded),).

        It is the UE's share of their samples. Where the policy granted a probability p_k, it is n_k/(n·p_k).
        Overriding this method rules out ``aggregation=buffered``, which weighs by samples and staleness.
        """
        sizes = self.task.sizes
        probabilities = self._granted_probabilities(decoded)
        if probabilities is None:
            return sizes[decoded] / sizes[decoded].sum()
        shares = sizes[decoded] / (sizes.sum() * probabilities)
        if self._reception and self._reception.arrivals.normalise:
            return shares / shares.sum()
        return shares

    def weighted_sum(self, groups: Iterable[UpdateGroup]) -> np.ndarray:
        """What the AP receives of Σ share·update, after compression or over the air, shape (trainable weights,).

        Args:
            groups: The decoded UEs in their order, cut into any groups. A group is its UEs, their shares and their
                updates.
        """
        if self._ahead is not None and self._ahead.is_for_a_sum:  # The uplink has formed the sum already.
            total, exact = self._ahead.take_sum(groups)
            self.sum_errors += (total - exact) @ (total - exact), exact @ exact
            return total
        if self.protocol.is_summed and self._reception:
            total, error = self._reception.sum_over_the_air(groups, self.task.num_trainable)
            self.sum_errors += error @ error, total @ total
            return total + error
        total = np.zeros(self.task.num_trainable)
        for ues, shares, updates in groups:
            received = self.compression.send(ues, updates)
            total += shares.astype(received.dtype) @ received  # Without the cast, NumPy copies all rows to float64.
        return total

    def zeros_for_each_ue(self) -> np.ndarray:
        """Allocate state of shape (K, trainable weights), or raise a clear error if that is too large."""
        num_ues, size = len(self.task.sizes), self.task.num_trainable
        if 8 * self.task.total_ues * size > MAX_PER_UE_BYTES:
            raise ConfigError(
                f"{type(self).__name__} keeps {size:,} numbers for each of {self.task.total_ues:,} UEs, which passes "
                f"the limit of {MAX_PER_UE_BYTES // 2**30} GB. Lower K or cells, or use a smaller model or "
                "algorithm=fedavg."
            )
        return np.zeros((num_ues, size))

    # These say what an upload costs.

    def workload(self, round: int) -> Workload:
        """What an upload in ``round`` asks of a UE. By default it follows from ``sgd`` and from :attr:`payload`."""
        task = self.task
        return Workload(
            bits=float(np.round(FULL_PRECISION * task.num_sent * self.payload, 6)),
            samples=self._local_sgd().samples_processed(task.sizes),
            cycles_per_sample=task.cycles_per_sample,
            is_steady=False,
            broadcast_bits=FULL_PRECISION * self.broadcast_size,
        )

    @property
    def payload(self) -> float:
        """ρ, an upload's bits over those of a full-precision update. Statistics are not compressed."""
        size, trainable = self.task.num_sent, self.task.num_trainable
        return (self.compression.upload_bits(trainable) / FULL_PRECISION + size - trainable) / size

    @property
    def broadcast_size(self) -> int:
        """How many numbers the AP sends to the UEs. Override it if that is more than the model."""
        return self.task.num_sent

    # These answer a policy that asks for reports. Under aggregation=buffered, the buffer answers in their place.

    def losses(self, ues: np.ndarray, rms: bool) -> np.ndarray:
        """The mean loss of the AP's model on the samples of each of ``ues``; with ``rms``, its root mean square."""
        return self.task.losses(self.weights, ues, rms)

    def update_norms(self, ues: np.ndarray) -> np.ndarray:
        """The length of the update that each of ``ues`` would send. It must change no state."""
        models = self.local_models(ues) if self.has_two_halves else Algorithm.local_models(self, ues)
        return self.task.distances(models, self.weights)

    # These give the results.

    def metrics(self) -> dict[str, float]:
        """The model's columns in one row of ``metrics.csv``. A subclass may add its own."""
        return {**self.task.evaluate(self.weights), "eta": self.tracked_eta}

    @property
    def tracked_eta(self) -> float:
        """η^t, the share of the slots so far whose upload was decoded. It solves η^(t+1) = (t·η^t + S_t/N)/(t+1)."""
        return self.total_decoded / (self.protocol.slots * self.aggregation) if self.aggregation else 1.0

    def final_assessment(self) -> Assessment:
        """What ``ues.csv`` and ``classes.csv`` are made of. Override it if the model is not ``self.weights``."""
        return self.task.assess(self.weights)

    def export(self) -> tuple[dict[str, np.ndarray], dict[str, Any]]:
        """The arrays and the header of the saved model."""
        return self.task.export(self.weights)

    # The framework calls the rest.

    def attach(self, task: Task, protocol: Protocol, compression: Compression, streams: Streams) -> None:
        """Join a trial: set the attributes above, and call :meth:`start`."""
        self.task = task
        self.protocol = protocol
        self.compression = compression
        self.rng = streams("algorithm")
        self.weights = task.initial.copy()
        self.aggregation = 0
        self.total_decoded = 0
        if isinstance(compression, Lossy):
            compression._check_memory(task.total_ues, task.num_trainable)
        compression.attach(len(task.sizes), task.num_trainable, streams("compression"))
        if protocol.is_summed:
            self.sum_errors = np.zeros(2)
        self.start()

    def declare_needs(self) -> Iterator[Need]:
        if not self.needs_only_sum:
            fix = "Use algorithm=fedavg, or take only their sum and set needs_only_sum = True."
            if is_built_in(type(self)):
                fix = "Use algorithm=fedavg."
            yield Need(Feature.SINGLE_UPDATES, "needs each single update as it was sent", fix)

    def declare_offers(self) -> set[Feature]:
        offers = {Feature.AVERAGING, Feature.LOCAL_SGD}
        if self.has_two_halves and not overrides(self, Algorithm, "trained", "take_arrivals"):
            offers.add(Feature.UPDATES_AHEAD)
        if self.compresses or self.has_two_halves:
            offers.add(Feature.COMPRESSION)
        if self.has_two_halves and not overrides(self, Algorithm, "local_models", "trained", "shares"):
            offers.add(Feature.TWO_HALVES)
        return offers

    @property
    def has_two_halves(self) -> bool:
        """Whether a step is nothing but :meth:`train_ues` and :meth:`combine_updates`."""
        return overrides(self, Algorithm, "combine_updates") and not overrides(self, Algorithm, "step", "learn")

    def checked_models(self, models: np.ndarray, count: int) -> np.ndarray:
        """Return ``models``, or raise an error unless they are ``count`` whole local models."""
        shape = (count, self.task.initial.size)
        if np.shape(models) != shape:
            raise PluginError(
                f"Algorithm {type(self).__name__} must train a model for each UE, of shape {shape} here, but gave "
                f"shape {np.shape(models)}."
            )
        return models

    def check_weights(self) -> None:
        """Raise an error if a step has changed the shape of ``self.weights``."""
        if np.shape(self.weights) != self.task.initial.shape:
            raise PluginError(
                f"Algorithm {type(self).__name__} must keep self.weights a flat vector of shape "
                f"{self.task.initial.shape}, but gave it the shape {np.shape(self.weights)}."
            )

    def _count(self, decoded: np.ndarray) -> None:
        """Count an aggregation as done for each row of the mask ``decoded``."""
        self.aggregation += len(decoded)
        self.total_decoded += int(np.count_nonzero(decoded))

    def _local_sgd(self) -> LocalSgd:
        """The attribute ``sgd``, or else the last local training that the algorithm asked for."""
        declared = getattr(self, "sgd", None)
        return declared if isinstance(declared, LocalSgd) else self.task.last_sgd

    def _granted_probabilities(self, ues: np.ndarray) -> np.ndarray | None:
        return self._reception.probabilities(ues, len(self.task.sizes)) if self._reception else None

    @property
    def _users_algorithm(self) -> "Algorithm":
        """The algorithm that the config names, where this one only wraps it."""
        return self

    @property
    def _compressions(self) -> list[Compression]:
        """The compression of each phase of the training. Most algorithms have one phase."""
        return [self.compression]

    @property
    def _measures_its_work(self) -> bool:
        """Whether the UEs' work is known only after a step, as with a solver that runs until it meets an error."""
        return False

    @property
    def _returns_new_models(self) -> bool:
        """Whether local models surely come in an array that nobody else holds."""
        return not overrides(self, Algorithm, "train_ues", "local_models")
