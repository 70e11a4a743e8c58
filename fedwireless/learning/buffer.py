"""Learning from updates that were computed on older models."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from fedwireless.core.errors import ConfigError
from fedwireless.core.fast_paths import chosen
from fedwireless.core.handover import Arrivals, Receipt
from fedwireless.core.stateful import saves
from fedwireless.data.sampling import ranks_within
from fedwireless.learning.algorithms.base import Algorithm
from fedwireless.learning.algorithms.intake import Updates
from fedwireless.learning.compression.base import MAX_PER_UE_BYTES
from fedwireless.learning.learner import Learner

_UE, _VERSION, _ROUND = range(3)  # The columns of a job.
_STATE = ("version", "models", "users", "jobs", "buffer", "staleness")


@saves(*_STATE)
class BufferedLearner(Learner):
    """It keeps one model for each version in flight, and trains an update only when the AP steps with it.

    Attributes:
        version: The AP's steps so far.
        models, users: By version, the weights, and how many jobs and buffered updates still need them.
        jobs: A row for each UE: its number, and the version and the round of its last job.
        buffer: Such rows for the updates that wait.
        staleness: The sum and the number of the stalenesses of all updates that joined the buffer.
    """

    def __init__(
        self, algorithm: Algorithm, size: int | None, max_staleness: int | None, decay: float, fast: bool
    ) -> None:
        super().__init__(algorithm, fast=False)
        self._size = size or self._slots
        self._max_staleness = np.inf if max_staleness is None else max_staleness
        self._decay = decay
        self._train_jobs = (chosen(algorithm, "train_jobs") if fast else None) or self._train_round_by_round
        self.version = 0
        self.models: dict[int, np.ndarray] = {}
        self.users: dict[int, int] = {}
        self.jobs = np.zeros((len(self.sizes), 3), np.int64)
        self.jobs[:, _UE] = np.arange(len(self.sizes))
        self.buffer = self.jobs[:0].copy()
        self.staleness = [0, 0]

    def hand_out(self, ues: np.ndarray, round: int) -> None:
        """``ues`` start jobs on the present model."""
        if len(ues) and self.version not in self.models:
            weights = self._algorithm.weights
            if (len(self.models) + 1) * weights.nbytes > MAX_PER_UE_BYTES:
                raise ConfigError(
                    f"The {len(self.models) + 1:,} versions of the model in flight pass the limit of "
                    f"{MAX_PER_UE_BYTES // 2**30} GB. Lower aggregation.concurrency, or raise aggregation.buffer."
                )
            self.models[self.version], self.users[self.version] = weights.copy(), 0
        if len(ues):
            self.users[self.version] += len(ues)
            self.jobs[ues, _VERSION:] = self.version, round

    def learn(self, arrivals: Arrivals, round: int) -> Receipt:
        sent = self.jobs[arrivals.ues]
        staleness = self.version - sent[:, _VERSION]
        joins = arrivals.decoded & (staleness <= self._max_staleness)
        self.buffer = np.concatenate([self.buffer, sent[joins]])
        self.staleness = [self.staleness[0] + int(staleness @ joins), self.staleness[1] + int(np.count_nonzero(joins))]
        self._release(sent[~joins])
        if is_full := len(self.buffer) >= self._size:
            self._step()
        self._algorithm._count(arrivals.decoded[None])
        if arrivals.probability is not None:
            self._note("Under aggregation=buffered, the probabilities that the policy grants do not weigh the updates.")
        return Receipt(self.workload(round), has_stepped=is_full)

    def metrics(self) -> dict[str, float]:
        total, count = self.staleness
        return super().metrics() | {"staleness": total / count if count else np.nan}

    def losses(self, ues: np.ndarray, rms: bool) -> np.ndarray:
        def losses(jobs: np.ndarray) -> np.ndarray:
            return self._algorithm.task.losses(self.models[jobs[0, _VERSION]], jobs[:, _UE], rms)

        with np.errstate(over="ignore", invalid="ignore"):
            return _by_value(self.jobs[ues], _VERSION, losses)

    def update_norms(self, ues: np.ndarray) -> np.ndarray:
        task, norms = self._algorithm.task, []
        with np.errstate(over="ignore", invalid="ignore"):
            for group in task.groups(ues):
                norms.append(np.linalg.norm(self._trained(self.jobs[group])[0], axis=1))
        return np.concatenate(norms)

    def state_dict(self) -> dict[str, Any]:
        return super().state_dict() | {name: getattr(self, name) for name in _STATE}

    def load_state_dict(self, state: dict[str, Any]) -> None:
        super().load_state_dict(state)
        vars(self).update({name: state[name] for name in _STATE})

    @np.errstate(over="ignore", invalid="ignore")
    def _step(self) -> None:
        algorithm, jobs = self._algorithm, self.buffer
        repeats = np.zeros(len(jobs), int)
        if algorithm.compression.changes_updates:  # Its error feedback takes a UE only once in a call.
            repeats = ranks_within(jobs[:, _UE])
            jobs, repeats = jobs[np.argsort(repeats, kind="stable")], np.sort(repeats)
        staleness = self.version - jobs[:, _VERSION]
        groups = self._groups(jobs, repeats, (1.0 + staleness) ** -self._decay)
        algorithm.combine_updates(Updates(jobs[:, _UE], groups, algorithm, staleness))
        algorithm.check_weights()
        self._release(jobs)
        self.buffer = jobs[:0]
        self.version += 1

    def _groups(
        self, jobs: np.ndarray, repeats: np.ndarray, discounts: np.ndarray
    ) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
        """As ``Algorithm.trained``."""
        task, sizes = self._algorithm.task, self.sizes[jobs[:, _UE]]
        by_size, statistics = sizes / sizes.sum(), np.zeros(task.initial.size - task.num_trainable)
        for repeat in range(repeats[-1] + 1):
            for slots in task.groups((repeats == repeat).nonzero()[0]):
                updates, own_statistics = self._trained(jobs[slots])
                statistics += by_size[slots] @ own_statistics
                yield jobs[slots, _UE], (by_size * discounts)[slots], updates
        self._algorithm.weights[task.num_trainable :] = statistics

    def _trained(self, jobs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The updates of ``jobs``, and the statistics of their local models."""
        starts = np.array([self.models[version] for version in jobs[:, _VERSION].tolist()])
        models = self._train_jobs(jobs[:, _UE], starts, jobs[:, _ROUND])
        trainable = self._algorithm.task.num_trainable
        return models[:, :trainable] - starts[:, :trainable], models[:, trainable:]

    def _train_round_by_round(self, ues: np.ndarray, starts: np.ndarray, rounds: np.ndarray) -> np.ndarray:
        """The definition of ``train_jobs``. The jobs of one round have one model."""

        def train(own: np.ndarray) -> np.ndarray:
            models = self._algorithm.train_ues(ues[own[:, 0]], starts[own[0, 0]].copy(), int(own[0, 1]))
            return self._algorithm.checked_models(models, len(own))

        return _by_value(np.column_stack([np.arange(len(ues)), rounds]), 1, train)

    def _release(self, jobs: np.ndarray) -> None:
        for version in jobs[:, _VERSION].tolist():
            self.users[version] -= 1
            if not self.users[version]:
                del self.users[version], self.models[version]


def _by_value(rows: np.ndarray, column: int, function: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
    """A result for each of ``rows``, from one call of ``function`` for those that agree in ``column``."""
    order = np.argsort(rows[:, column], kind="stable")
    pieces = np.split(rows[order], np.flatnonzero(np.diff(rows[order, column])) + 1)
    return np.concatenate([function(piece) for piece in pieces])[np.argsort(order)]
