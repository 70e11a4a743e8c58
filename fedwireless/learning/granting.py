"""Carries out the learning side of a grant in one cell: each UE's local work, and the size of its upload."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

import numpy as np

from fedwireless.core.components import is_built_in
from fedwireless.core.errors import ConfigError, PluginError
from fedwireless.core.hooks import hook
from fedwireless.core.uploads import Uploads, Workload
from fedwireless.learning.ahead import TrainedAhead
from fedwireless.learning.algorithms.base import Algorithm
from fedwireless.learning.algorithms.updates import Arrivals, Reception, single_updates_error
from fedwireless.learning.compression.base import Compression, Lossy
from fedwireless.learning.task import GrantedWork, LocalSgd, amount_of_work

_MOST_CACHED_SIZES = 10_000


class GrantKeeper:
    """Follows one cell's grant from the policy's choice to the AP's step.

    Attributes:
        has_hooks: Whether the algorithm or the compression must hear of every grant, or see every update.
        applies_levels: Whether the compression is a built-in one whose bits or fraction a grant may set.
        is_active: Whether the present round has anything that the step must follow.

    Args:
        uplink_sees_updates: Whether the uplink writes ``superpose``.
    """

    def __init__(self, algorithm: Algorithm, uplink_sees_updates: bool) -> None:
        self._algorithm = algorithm
        self._compression = compression = algorithm._compressions[0]
        self._uplink_sees_updates = uplink_sees_updates
        self._algorithm_on_grant = hook(algorithm._users_algorithm, Algorithm, "on_grant")
        listeners = [
            self._algorithm_on_grant,
            *(hook(each, Compression, "on_grant") for each in algorithm._compressions),
        ]
        self._listeners = [listener for listener in listeners if listener]
        self._encode = hook(compression, Compression, "encode")
        self._on_delivery = hook(compression, Compression, "on_delivery") if self._encode else None
        self.has_hooks = bool(self._listeners or self._encode or uplink_sees_updates)
        self._lossy = [each for each in algorithm._compressions if isinstance(each, Lossy) and each._follows_grants]
        self.applies_levels = bool(self._lossy)
        self._sizes: dict[tuple[float, float], float] = {}
        self.is_active = False

    def announce(self, grant: Any) -> None:
        """Call ``on_grant`` of the algorithm and of the compression, where they have it."""
        for listener in self._listeners:
            listener(grant)

    def describe(self, uploads: Uploads, round: int) -> None:
        """Fill in the samples and the bits that follow from the grant. Train now if a part must see the updates."""
        algorithm, grant, workload = self._algorithm, uploads.grant, uploads.workload
        if (self._encode or self._uplink_sees_updates) and algorithm.protocol.rounds > 1:
            raise ConfigError(
                "A part that sees the updates before they are sent needs a policy that aggregates in every round."
            )
        if grant.steps is not None or grant.batch_size is not None:
            algorithm.task.granted = GrantedWork(uploads.ues, grant.steps, grant.batch_size, self._declared_work())
        uploads.levels = self.levels(grant)
        if uploads.levels is not None:
            uploads.bits = self.upload_bits(workload, round, uploads.levels)
        self.is_active = self._encode is not None or self._uplink_sees_updates or algorithm.task.granted is not None
        if self._encode or self._uplink_sees_updates:
            with np.errstate(over="ignore", invalid="ignore"):
                self._train_ahead(uploads, round)
            if not workload.is_steady:  # An algorithm may settle on its work only as it trains.
                uploads.workload = workload._replace(samples=algorithm.workload(round).samples)
        self.count_work(uploads, uploads.workload)

    def count_work(self, uploads: Uploads, workload: Workload) -> None:
        """Fill in the samples of any granted steps and batches, and whether those differ from the algorithm's."""
        grant = uploads.grant
        if grant.steps is None and grant.batch_size is None:
            return
        uploads.granted_samples = self.samples(workload, uploads.ues, grant.steps, grant.batch_size)
        if uploads.reports:  # Only then does it matter, as a UE may have done the algorithm's own work already.
            usual, sizes = self._algorithm._local_sgd(), self._algorithm.task.sizes[uploads.ues]
            has_other_work = np.zeros(len(sizes), bool)
            if grant.steps is not None:
                has_other_work |= (grant.steps != usual.steps) | bool(usual.epochs)
            if grant.batch_size is not None:
                has_other_work |= np.minimum(grant.batch_size, sizes) != np.minimum(usual.batch_size, sizes)
            uploads.has_other_work = has_other_work

    def samples(self, workload: Workload, ues: np.ndarray, steps: Any, batch_size: Any) -> np.ndarray:
        """The samples that each of ``ues`` processes with its own ``steps`` and ``batch_size``. Either may be None."""
        sgd, sizes = self._algorithm._local_sgd(), self._algorithm.task.sizes[ues]
        if steps is None and sgd.epochs:  # An epoch visits every sample, whatever the batches.
            return workload.samples[ues]
        granted = (sgd.steps if steps is None else steps) * np.minimum(
            sizes, sgd.batch_size if batch_size is None else batch_size
        )
        # A workload may count more than the declared SGD, and that part stays.
        return granted + np.maximum(workload.samples[ues] - sgd.samples_processed(sizes), 0)

    def upload_bits(self, workload: Workload, round: int, levels: np.ndarray) -> np.ndarray:
        """The size of an upload at each of ``levels``, which are values of the compression's bits or fraction."""
        if len(self._sizes) > _MOST_CACHED_SIZES or not workload.is_steady:
            self._sizes.clear()
        sizes = []
        for level in levels.tolist():
            if (level, workload.bits) not in self._sizes:
                with ExitStack() as stack:
                    for compression in self._lossy:
                        stack.enter_context(compression._at_level(level))
                    self._sizes[level, workload.bits] = self._algorithm.workload(round).bits
            sizes.append(self._sizes[level, workload.bits])
        return np.array(sizes, float)

    @contextmanager
    def during_step(
        self, uploads: Uploads, senders: np.ndarray, levels: np.ndarray | None, round: int
    ) -> Iterator[None]:
        """Have the step use what was granted and what was trained ahead. Afterwards, forget this round's grant.

        Args:
            senders, levels: The UE behind each update that the step may use, and any level that it was granted.
        """
        algorithm, ahead, granted = self._algorithm, self._algorithm._ahead, self._algorithm.task.granted
        with ExitStack() as stack:
            stack.callback(self._forget)
            if levels is not None:
                for compression in self._lossy:
                    stack.enter_context(compression._expecting(senders, levels))
            if ahead and uploads.superposed is not None:
                ahead.total = uploads.superposed
            if ahead and self._encode:
                algorithm.compression = ahead  # type: ignore[assignment]
                stack.callback(setattr, algorithm, "compression", self._compression)
            yield
        if ahead and ahead.is_for_a_sum and len(senders) and not ahead.has_given_sum:
            raise single_updates_error(type(algorithm).__name__)
        if self._on_delivery and len(uploads.ues):
            self._on_delivery(uploads.ues.copy(), np.array(uploads.decoded))
        if (
            granted
            and len(senders)
            and not (granted.was_used or self._algorithm_on_grant or is_built_in(type(algorithm)))
        ):
            raise PluginError(
                f"The policy granted steps or batch_size in round {round}, and algorithm {type(algorithm).__name__} "
                "did not train by task.train with its sgd, which would have followed them. Read them in on_grant."
            )

    def levels(self, grant: Any) -> np.ndarray | None:
        """The granted bits or fraction of each UE, if the engine must apply them to a built-in compression."""
        return getattr(grant, self._lossy[0]._granted_option) if self._lossy else None

    def _declared_work(self) -> tuple[int, int, int] | None:
        declared = getattr(self._algorithm, "sgd", None)
        return amount_of_work(declared) if isinstance(declared, LocalSgd) else None

    def _train_ahead(self, uploads: Uploads, round: int) -> None:
        algorithm, grant = self._algorithm, uploads.grant
        ahead = algorithm._ahead = TrainedAhead(algorithm, uploads.ues, self._uplink_sees_updates)
        if self._encode:
            # What is sent beside the update, such as BatchNorm's statistics, keeps its size.
            beside = uploads.workload.bits - self._compression.upload_bits(algorithm.task.num_trainable)
            uploads.bits = ahead.encode(self._encode, type(self._compression).__name__, round) + np.round(beside, 3)
        if self._uplink_sees_updates:
            everyone = np.ones(len(uploads.ues), bool)
            arrivals = Arrivals(uploads.ues, everyone, grant.probability, None, grant.normalise)
            algorithm._reception = Reception(arrivals, type(algorithm).__name__)
            uploads.shares = algorithm.shares(uploads.ues) if len(uploads.ues) else np.zeros(0)
            uploads.updates, ahead.shares = ahead.updates, uploads.shares
            del algorithm._reception

    def _forget(self) -> None:
        self._algorithm.task.granted = None
        vars(self._algorithm).pop("_ahead", None)
        self.is_active = False
