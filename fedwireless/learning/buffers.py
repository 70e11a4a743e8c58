"""Where uploads wait until the AP steps with them. ``aggregation=`` picks one of the two buffers."""

import numpy as np

from fedwireless.core.errors import ConfigError
from fedwireless.core.state import Stateful, saves
from fedwireless.core.uploads import Uploads
from fedwireless.data.sampling import ranks_within
from fedwireless.learning.algorithms.updates import Arrivals
from fedwireless.learning.bank import ModelBank
from fedwireless.learning.jobs import Jobs, in_first_order, local_updates, places_by_value
from fedwireless.learning.task import JobTerms, LocalSgd, amount_of_work

# These are the columns of a table of jobs: the UE; the version, the round and the bank's row of the model that it got;
# and the batch size, steps and epochs for which it was billed. The last three are 0 if the work never changes.
UE, VERSION, ROUND, ROW = range(4)
WORK = slice(4, 7)


@saves("waiting", unsaved=("bank", "cell", "algorithm", "notes"))
class Buffer(Stateful):
    """The buffer of a synchronous cell. The AP steps at the end of each aggregation, which is usually one round.

    Attributes:
        waiting: The scheduled UEs and the mask of the decoded, for each round so far of an aggregation of several.
        notes: What the user should know of how the uploads were used.
    """

    def __init__(self, bank: ModelBank, cell: int) -> None:
        self.bank = bank
        self.cell = cell
        self.algorithm = bank.algorithms[cell]
        self.waiting: list[tuple[np.ndarray, np.ndarray]] = []
        self.notes: list[str] = []

    def hand_out(self, ues: np.ndarray, round: int) -> None:
        """Note that ``ues`` start jobs on the present model. Only buffered aggregation calls it."""

    def collect(self, uploads: Uploads) -> Arrivals | None:
        """Take one round's uploads. Return those of the whole aggregation if it is complete, and else None."""
        rounds = self.algorithm.protocol.rounds
        grant = uploads.grant
        if grant.probability is not None or uploads.air is not None:
            if rounds > 1:
                raise ConfigError("A policy that grants probabilities must aggregate in every round.")
            return Arrivals(uploads.ues, uploads.decoded, grant.probability, uploads.air, grant.normalise)

        ues, decoded = _padded(uploads.ues, uploads.decoded, self.algorithm.protocol.slots // rounds)
        if rounds == 1:
            return Arrivals(ues, decoded)
        self.waiting.append((ues, decoded))
        if len(self.waiting) < rounds:
            uploads.has_aggregated = False
            return None
        ues, decoded = (np.concatenate(column) for column in zip(*self.waiting, strict=True))
        self.waiting = []
        return Arrivals(ues, decoded)

    def take_jobs(self, arrivals: Arrivals) -> Jobs | None:
        """The jobs that the AP steps with now, or None if it takes no step."""
        heard = arrivals.ues[arrivals.decoded]
        return Jobs(heard, self.cell, self.algorithm.aggregation) if len(heard) else None

    def senders(self, arrivals: Arrivals) -> np.ndarray:
        """The UE behind each update that the next step would use."""
        return arrivals.ues[arrivals.decoded]

    def levels(self, uploads: Uploads) -> np.ndarray | None:
        """The granted bits or fraction of each of the :meth:`senders`, or None if there is no such grant."""
        return None if uploads.levels is None else uploads.levels[uploads.decoded]

    def losses(self, ues: np.ndarray, rms: bool) -> np.ndarray:
        """The loss that each of ``ues`` reports, at the model that it last received."""
        return self.algorithm.losses(ues, rms)

    def update_norms(self, ues: np.ndarray) -> np.ndarray:
        """The length of the update that each of ``ues`` makes of that model."""
        task = self.algorithm.task
        with task.rehearsal():
            return np.concatenate([self.algorithm.update_norms(group) for group in task.groups(ues)])

    def metrics(self) -> dict[str, float]:
        """Further columns of ``metrics.csv``."""
        return {}


@saves(
    "version",
    "row",
    "jobs",
    "arrived",
    "total_staleness",
    "total_joined",
    added=("arrived_levels",),
    unsaved=("size", "max_staleness", "decay", "work_may_change"),
)
class AsyncBuffer(Buffer):
    """The buffer of ``aggregation=buffered``. The AP steps as soon as ``size`` updates have arrived.

    An update is not computed when its UE starts. The buffer notes which model the UE got, and the bank keeps that
    model. The training happens only if the AP steps with the update.

    Attributes:
        version: The AP's steps so far.
        row: The row of the bank that keeps the present version, or None if nobody has received it yet.
        jobs: The table of each UE's last job, shape (K, 7).
        arrived: The table of the jobs whose updates wait for the next step.
        arrived_levels: The granted bits or fraction of each of those updates, with NaN for none; or None if none has.
        total_joined, total_staleness: How many updates have ever joined the buffer, and the sum of their stalenesses.
    """

    def __init__(self, bank: ModelBank, cell: int, size: int | None, max_staleness: int | None, decay: float) -> None:
        super().__init__(bank, cell)
        protocol, num_ues = self.algorithm.protocol, len(self.algorithm.task.sizes)
        self.size = size or protocol.slots // protocol.rounds
        self.max_staleness = max_staleness
        self.decay = decay
        declares_sgd = isinstance(getattr(self.algorithm, "sgd", None), LocalSgd)
        self.work_may_change = declares_sgd and not self.algorithm.workload(0).is_steady
        self.version = 0
        self.row: int | None = None
        self.jobs = np.zeros((num_ues, 7), np.int64)
        self.jobs[:, UE] = np.arange(num_ues)
        self.arrived = self.jobs[:0].copy()
        self.arrived_levels: np.ndarray | None = None
        self.total_joined = 0
        self.total_staleness = 0

    def hand_out(self, ues: np.ndarray, round: int) -> None:
        if self.row is None:
            self.row = self.bank.keep_version(self.cell)
        self.bank.add_users(self.row, len(ues))
        self.jobs[ues, VERSION : ROW + 1] = self.version, round, self.row
        if self.work_may_change:
            self.jobs[ues, WORK] = amount_of_work(self.algorithm._local_sgd())

    def collect(self, uploads: Uploads) -> Arrivals:
        """Add the decoded updates that are not too stale to the buffer, and drop the rest.

        It returns the round's arrivals in any case, since here the algorithm counts every round as an aggregation.
        """
        sent = self.jobs.take(uploads.ues, axis=0)
        joins = uploads.decoded
        if self.max_staleness is not None:
            joins = joins & (sent[:, VERSION] >= self.version - self.max_staleness)
        count = int(np.count_nonzero(joins))
        if count < len(sent):  # Updates that are lost or too stale are dropped.
            self.bank.release(sent[~joins, ROW])
            sent = sent[joins]
        if uploads.levels is not None or self.arrived_levels is not None:
            earlier = np.full(len(self.arrived), np.nan) if self.arrived_levels is None else self.arrived_levels
            new = np.full(count, np.nan) if uploads.levels is None else uploads.levels[joins]
            self.arrived_levels = np.concatenate([earlier, new])
        self.arrived = np.concatenate([self.arrived, sent]) if len(self.arrived) else sent
        self.total_staleness += count * self.version - sum(sent[:, VERSION].tolist())
        self.total_joined += count

        uploads.has_aggregated = len(self.arrived) >= self.size
        if uploads.grant.probability is not None:
            self.notes = [
                "Under aggregation=buffered, the probabilities that the policy grants do not weigh the updates."
            ]
        return Arrivals(uploads.ues, uploads.decoded)

    def take_jobs(self, arrivals: Arrivals) -> Jobs | None:
        if len(self.arrived) < self.size:
            return None
        version = self.version
        table = self.begin_next_version()
        repeats = ranks_within(table[:, UE])
        order = np.argsort(repeats, kind="stable")  # Every UE's first update comes before any UE's second.
        return self._as_jobs(table[order], version, repeats[order])

    def senders(self, arrivals: Arrivals) -> np.ndarray:
        return self.arrived[:, UE]

    def levels(self, uploads: Uploads) -> np.ndarray | None:
        return self.arrived_levels

    def _as_jobs(self, table: np.ndarray, version: int, repeats: np.ndarray) -> Jobs:
        """The jobs of a ``table``, for a step from the AP's ``version``."""
        staleness = version - table[:, VERSION]
        discounts = (1.0 + staleness) ** -self.decay
        present_work = amount_of_work(self.algorithm._local_sgd())
        terms = {job[ROUND]: JobTerms(job[VERSION], tuple(job[WORK]), present_work) for job in table.tolist()}
        return Jobs(table[:, UE], table[:, ROW], table[:, ROUND], staleness, discounts, repeats, terms)

    def begin_next_version(self) -> np.ndarray:
        """Empty the buffer, count a step of the AP, and return the table of the jobs for that step.

        Their rows of the bank are free from now on. They keep their models until the next :meth:`hand_out`.
        """
        table = self.arrived
        self.bank.release(table[:, ROW])
        self.arrived = table[:0]
        self.arrived_levels = None
        self.row = None
        self.version += 1
        return table

    def losses(self, ues: np.ndarray, rms: bool) -> np.ndarray:
        rows = self.jobs[ues, ROW]
        cohorts = places_by_value(rows)
        losses = [self.algorithm.task.losses(self.bank[rows[cohort[0]]], ues[cohort], rms) for cohort in cohorts]
        return in_first_order(losses, cohorts)

    def update_norms(self, ues: np.ndarray) -> np.ndarray:
        algorithm, norms = self.algorithm, []
        jobs = self._as_jobs(self.jobs[ues], self.version, np.zeros(len(ues), int))
        for group in algorithm.task.groups(np.arange(len(ues))):
            updates, _ = local_updates(algorithm, algorithm.train_ues, jobs, group, self.bank)
            norms.append(np.linalg.norm(updates, axis=1))
        return np.concatenate(norms)

    def metrics(self) -> dict[str, float]:
        return {"staleness": self.total_staleness / self.total_joined if self.total_joined else np.nan}


def _padded(ues: np.ndarray, decoded: np.ndarray, slots: int) -> tuple[np.ndarray, np.ndarray]:
    """Fill a round's unused slots with the UE −1, which is never decoded."""
    if ues.shape[-1] == slots:
        return ues, decoded
    unused = (*ues.shape[:-1], slots - ues.shape[-1])
    return np.concatenate([ues, np.full(unused, -1)], -1), np.concatenate([decoded, np.zeros(unused, bool)], -1)
