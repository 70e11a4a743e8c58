"""The learning side of a round: what an upload asks of a UE, and the AP's step with the uploads that arrived."""

from collections.abc import Callable, Iterable, Sequence
from contextlib import nullcontext
from typing import Any

import numpy as np

from fedwireless.core.components import is_built_in
from fedwireless.core.errors import ConfigError
from fedwireless.core.uploads import Uploads, Workload
from fedwireless.learning.algorithms.base import Algorithm
from fedwireless.learning.algorithms.updates import Arrivals, Reception, UpdateGroup, Updates
from fedwireless.learning.algorithms.whole_step import writes_whole_step
from fedwireless.learning.bank import ModelBank
from fedwireless.learning.buffers import Buffer
from fedwireless.learning.granting import GrantKeeper
from fedwireless.learning.jobs import train_in_groups
from fedwireless.learning.task import LocalSgd, Task
from fedwireless.learning.work import WorkWatch


class Learner:
    """Trains the models of all the cells, under every kind of aggregation. The engine calls it in each round.

    Attributes:
        task: The model on the data of all the cells' UEs.
        algorithms: That of each cell. Its own ``task`` has only the data of that cell.
        bank: Every model that a UE may train from.
        buffers: For each cell, the uploads that wait for its AP's next step.
        has_cloud: Whether several cells average their models. The trial's result is then that average.

    Args:
        make_buffer: Builds a cell's buffer from the bank and the cell's number.
        uplink_sees_updates: Whether the uplink writes ``superpose``.
    """

    bank_class: type[ModelBank] = ModelBank

    def __init__(
        self,
        task: Task,
        algorithms: Sequence[Algorithm],
        make_buffer: Callable[[ModelBank, int], Buffer],
        has_cloud: bool = False,
        uplink_sees_updates: bool = False,
    ) -> None:
        self.task = task
        self.algorithms = algorithms
        self.has_cloud = has_cloud
        self.bank = self.bank_class(algorithms)
        self.buffers = [make_buffer(self.bank, cell) for cell in range(len(algorithms))]
        self._writes_whole_step = writes_whole_step(algorithms[0])
        self._is_built_in = is_built_in(type(algorithms[0]))
        self._first_workloads = [algorithm.workload(0) for algorithm in algorithms]
        self._sizes = [algorithm.task.sizes for algorithm in algorithms]
        self._watches = [WorkWatch(algorithm) for algorithm in algorithms]
        self._keepers = [GrantKeeper(algorithm, uplink_sees_updates) for algorithm in algorithms]
        self._notes: list[str] = []
        if not self._watches[0].declares_work:
            self._note(
                f"Algorithm {type(algorithms[0]).__name__} does not declare its local work, so seconds and joules "
                "count one call of task.train for each scheduled UE, with the LocalSgd last used. Declare it as "
                "the attribute sgd."
            )

    def workload(self, cell: int, round: int) -> Workload:
        """What an upload in ``round`` asks of a UE: its bits, and the samples to process for it."""
        first = self._first_workloads[cell]
        return first if first.is_steady else self.algorithms[cell].workload(round)

    def hand_out(self, cell: int, ues: np.ndarray, round: int) -> None:
        """Note that ``ues`` have received the AP's present model, and start to train it."""
        self.buffers[cell].hand_out(ues, round)

    def prepare(self, cell: int, uploads: Uploads, round: int) -> None:
        """Fill in what each upload asks of its UE, by the algorithm's workload and the policy's grant."""
        grant = uploads.grant
        is_about_learning = not (grant.steps is grant.batch_size is grant.bits is grant.fraction is None)
        keeper = self._keeper(cell) if is_about_learning or self._keepers[cell].has_hooks else None
        if keeper:
            keeper.announce(grant)
        uploads.workload = self.workload(cell, round)
        uploads.bits = uploads.workload.bits
        if keeper:
            keeper.describe(uploads, round)

    def learn(self, cell: int, uploads: Uploads, round: int) -> None:
        """Put a round's uploads in the cell's buffer, and aggregate if that is due."""
        buffer, watch, keeper = self.buffers[cell], self._watches[cell], self._keepers[cell]
        arrivals = buffer.collect(uploads)
        if arrivals is None:
            watch.must_price_again = False
            return
        levels = buffer.levels(uploads)
        is_steady = self._first_workloads[cell].is_steady
        if is_steady and levels is None and not keeper.is_active:
            power = self.aggregate(cell, arrivals)
        else:
            senders = buffer.senders(arrivals)
            watching = nullcontext() if is_steady else watch.watching(senders, _billed(uploads), type(buffer) is Buffer)
            with watching, keeper.during_step(uploads, senders, levels, round):
                power = self.aggregate(cell, arrivals)
            if watch.must_price_again and uploads.granted_samples is not None:
                keeper.count_work(uploads, self.workload(cell, round))
        if power is not None:  # Over the air, a UE's transmit power depends on the size of its update.
            uploads.watts = uploads.watts * power

    @np.errstate(over="ignore", invalid="ignore")  # A model that diverges is reported by the trial.
    def aggregate(self, cell: int, arrivals: Arrivals) -> np.ndarray | None:
        """Train the UEs that were decoded, and let the AP step. Over the air, return each upload's share of power."""
        algorithm = self.algorithms[cell]
        if self._writes_whole_step:
            reception = algorithm.take_arrivals(arrivals)
        else:
            reception = self._step(algorithm, self.buffers[cell], arrivals)

        if reception.has_ignored_probabilities:
            self._note(
                f"Algorithm {type(algorithm).__name__} takes no average by self.shares, so the probabilities that the "
                "policy grants do not weigh its updates."
            )
        return None if arrivals.air is None else reception.power

    def _step(self, algorithm: Algorithm, buffer: Buffer, arrivals: Arrivals) -> Reception:
        """Run the algorithm's two halves: ``train_ues`` at the UEs, and then ``combine_updates`` at the AP."""
        reception = algorithm._reception = Reception(arrivals, type(algorithm).__name__)
        jobs = buffer.take_jobs(arrivals)
        if jobs is not None:
            groups: Iterable[UpdateGroup] = train_in_groups(algorithm, algorithm.train_ues, jobs, self.bank)
            # The UEs train here and now. They train only as the AP asks for their updates if those do not fit in
            # memory together, or if the AP's half is a plug-in's, which may prepare something first.
            if self._is_built_in and len(jobs.ues) <= algorithm.task.group_size:
                groups = list(groups)
            algorithm.combine_updates(Updates(jobs.ues, groups, algorithm, jobs.staleness, jobs.discounts))
            algorithm.check_weights()
        del algorithm._reception
        algorithm._count(arrivals.decoded[None])
        return reception

    def measured_workload(self, cell: int, round: int) -> Workload | None:
        """The work that the round just learned really took, if that was not known before it; or else None."""
        return self.algorithms[cell].workload(round) if self._watches[cell].must_price_again else None

    def average_cells(self) -> None:
        """Give every cell the average of the cells' models, as the cloud does."""
        average = self.average()
        for algorithm in self.algorithms:
            algorithm.weights = average.copy()

    def average(self) -> np.ndarray:
        """The mean of the cells' models, weighted by their samples."""
        return self.bank.average()

    # The next methods answer the engine's and the policy's questions about a cell's UEs.

    def payload(self, cell: int) -> float:
        """ρ, the size of an upload as a fraction of a full-precision update."""
        return self.algorithms[cell].payload

    def hears_every_round(self, cell: int) -> bool:
        """Whether the algorithm or the compression must hear of each grant, or a part must see each update."""
        return self._keepers[cell].has_hooks

    def sizes(self, cell: int) -> np.ndarray:
        """n_k, the number of samples that each UE holds, shape (K,)."""
        return self._sizes[cell]

    def upload_bits(self, cell: int, round: int, levels: np.ndarray) -> np.ndarray | None:
        """The size of an upload at each of ``levels`` of bits or fraction; or None if only a plug-in could tell."""
        keeper = self._keeper(cell)
        return keeper.upload_bits(self.workload(cell, round), round, levels) if keeper.applies_levels else None

    def samples(self, cell: int, round: int, steps: Any, batch_size: Any) -> np.ndarray:
        """The samples that each of the K UEs would process if it were granted these ``steps`` and ``batch_size``."""
        everyone = np.arange(len(self._sizes[cell]))
        return self._keeper(cell).samples(self.workload(cell, round), everyone, steps, batch_size)

    def label_counts(self, cell: int) -> np.ndarray:
        """Each UE's samples of each class, shape (K, classes)."""
        task = self.algorithms[cell].task
        dataset = task.problem.dataset
        if dataset.classes is None:
            raise ConfigError("The policy asks for clients.label_counts, and the labels of this run are not classes.")
        owners = np.repeat(np.arange(len(task.sizes)), task.sizes)
        counts = np.zeros((len(task.sizes), len(dataset.classes)), np.int64)
        np.add.at(counts, (owners, dataset.y_train[task.problem.shares.indices]), 1)
        return counts

    @np.errstate(over="ignore", invalid="ignore")
    def losses(self, cell: int, ues: np.ndarray, rms: bool) -> np.ndarray:
        """The loss on the samples of each of ``ues``, at the model that it last received."""
        return self.buffers[cell].losses(ues, rms)

    @np.errstate(over="ignore", invalid="ignore")
    def update_norms(self, cell: int, ues: np.ndarray) -> np.ndarray:
        """The length of the update that each of ``ues`` would send."""
        return self.buffers[cell].update_norms(ues)

    @property
    def notes(self) -> list[str]:
        """What the user should know of how the algorithm met the radio."""
        notes = [*self._notes, *(note for buffer in self.buffers for note in buffer.notes)]
        if self.work_fault:
            notes.append(f"Warning: algorithm {type(self.algorithms[0]).__name__} {self.work_fault}")
        return notes

    @property
    def work_fault(self) -> str | None:
        """How the algorithm's training has differed from its bill, in words that follow its name; or None."""
        return next((watch.fault for watch in self._watches if watch.fault), None)

    def state_dict(self) -> dict[str, Any]:
        """All that changes from round to round, by the name that it has in a checkpoint. Lists go by cell."""
        return {
            "algorithm": list(self.algorithms),
            "buffer": self.buffers,
            "bank": self.bank,
            "last_sgd": [algorithm.task.last_sgd._asdict() for algorithm in self.algorithms],
        }

    def load_state_dict(self, state: dict[str, Any]) -> None:
        """Objects have been restored in place, so only plain values are left to set."""
        for algorithm, last_sgd in zip(self.algorithms, state.get("last_sgd", ()), strict=False):
            algorithm.task.last_sgd = LocalSgd(**last_sgd)

    def _keeper(self, cell: int) -> GrantKeeper:
        return self._keepers[cell]

    def _note(self, note: str) -> None:
        if note not in self._notes:
            self._notes.append(note)


def _billed(uploads: Uploads) -> Workload:
    """The round's workload, with the samples that any grant has set for the scheduled UEs."""
    if uploads.granted_samples is None:
        return uploads.workload
    samples = np.array(uploads.workload.samples, float)
    samples[uploads.ues] = uploads.granted_samples
    return uploads.workload._replace(samples=samples)
