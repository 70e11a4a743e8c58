"""Learning from updates that were computed on older models."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from fedwireless.core.errors import ConfigError
from fedwireless.core.handover import Arrivals, Receipt
from fedwireless.core.stateful import saves
from fedwireless.data.sampling import ranks_within
from fedwireless.fast.compiled_forms import compiled_forms
from fedwireless.learning.algorithms.base import Algorithm
from fedwireless.learning.algorithms.intake import Updates
from fedwireless.learning.compression.base import MAX_PER_UE_BYTES
from fedwireless.learning.learner import Learner

_UE, _VERSION, _ROUND, _SLOT = range(4)  # The columns of a job.
_STATE = ("version", "slot", "models", "users", "jobs", "buffer", "staleness")


@saves(*_STATE)
class BufferedLearner(Learner):
    """It keeps one model for each version in flight, and trains an update only when the AP steps with it.

    Like the arrivals of a synchronous round, the steps queue up until someone needs a model.

    Attributes:
        version: The AP's steps so far.
        models, users: Rows of weights, and how many jobs and buffered updates still need each. A free one is reused.
        slot: The row of the present version, once it has one.
        jobs: A row for each UE: its number, and the version, the round and the slot of its last job.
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
        self._step_with_buffers = compiled_forms(algorithm).step_with_buffers if fast else None
        self._pending: list[
            int | tuple[np.ndarray, int]
        ] = []  # Slots to fill with the model, and buffers to step with.
        self.version = 0
        self.slot: int | None = None
        self.models, self.users = algorithm.weights[None].copy(), np.zeros(1, np.int64)
        self.jobs = np.zeros((len(self.sizes), 4), np.int64)
        self.jobs[:, _UE] = np.arange(len(self.sizes))
        self.buffer = self.jobs[:0].copy()
        self.staleness = [0, 0]

    def hand_out(self, ues: np.ndarray, round: int) -> None:
        """``ues`` start jobs on the present model."""
        if self.slot is None:
            self.slot = self._free_slot()
            self._pending.append(self.slot)
        self.users[self.slot] += len(ues)
        self.jobs[ues, _VERSION:] = self.version, round, self.slot

    def learn(self, arrivals: Arrivals, round: int) -> Receipt:
        sent = self.jobs.take(arrivals.ues, axis=0)
        joins = arrivals.decoded & (sent[:, _VERSION] >= self.version - self._max_staleness)
        if (count := int(np.count_nonzero(joins))) < len(sent):
            self._release(sent[~joins])
            sent = sent[joins]
        self.buffer = np.concatenate([self.buffer, sent]) if len(self.buffer) else sent
        self.staleness[0] += count * self.version - sum(sent[:, _VERSION].tolist())
        self.staleness[1] += count
        if is_full := len(self.buffer) >= self._size:
            self._pending.append((self.buffer, self.version))
            self._release(self.buffer)
            self.buffer, self.slot, self.version = self.buffer[:0], None, self.version + 1
            if not self._step_with_buffers:  # A plug-in may read the round from its own count.
                self.catch_up()
        self._algorithm._count(arrivals.decoded[None])
        if arrivals.probability is not None:
            self._note("Under aggregation=buffered, the probabilities that the policy grants do not weigh the updates.")
        return Receipt(self.workload(round), has_stepped=is_full)

    def metrics(self) -> dict[str, float]:
        total, count = self.staleness
        return super().metrics() | {"staleness": total / count if count else np.nan}

    def losses(self, ues: np.ndarray, rms: bool) -> np.ndarray:
        def losses(jobs: np.ndarray) -> np.ndarray:
            return self.algorithm.task.losses(self.models[jobs[0, _SLOT]], jobs[:, _UE], rms)

        with np.errstate(over="ignore", invalid="ignore"):
            return _by_value(self.jobs[ues], _VERSION, losses)

    def update_norms(self, ues: np.ndarray) -> np.ndarray:
        task, norms = self.algorithm.task, []
        with np.errstate(over="ignore", invalid="ignore"):
            for group in task.groups(ues):
                norms.append(np.linalg.norm(self._trained(self.jobs[group])[0], axis=1))
        return np.concatenate(norms)

    def state_dict(self) -> dict[str, Any]:
        return super().state_dict() | {name: getattr(self, name) for name in _STATE}

    def load_state_dict(self, state: dict[str, Any]) -> None:
        super().load_state_dict(state)
        vars(self).update({name: state[name] for name in _STATE})

    def catch_up(self) -> None:
        if self._pending:
            with np.errstate(over="ignore", invalid="ignore"):
                if self._step_with_buffers:
                    self._step_with_buffers(self._full_buffers(), self.models, self._decay)
                for jobs, version in self._full_buffers():
                    self._plain_step(jobs, version)

    def _full_buffers(self) -> Iterator[tuple[np.ndarray, int]]:
        """Those that are pending. Between the steps with them, it stores the models that were handed out."""
        pending, self._pending = self._pending, []
        for entry in pending:
            if isinstance(entry, int):
                self.models[entry] = self._algorithm.weights
            else:
                yield entry

    def _plain_step(self, jobs: np.ndarray, version: int) -> None:
        algorithm, repeats = self._algorithm, ranks_within(jobs[:, _UE])  # Error feedback takes a UE once in a call.
        jobs, repeats = jobs[np.argsort(repeats, kind="stable")], np.sort(repeats)
        staleness = version - jobs[:, _VERSION]
        groups = self._groups(jobs, repeats, (1.0 + staleness) ** -self._decay)
        algorithm.combine_updates(Updates(jobs[:, _UE], groups, algorithm, staleness))
        algorithm.check_weights()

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
        algorithm = self._algorithm

        def train(own: np.ndarray) -> np.ndarray:
            models = algorithm.train_ues(own[:, _UE].copy(), self.models[own[0, _SLOT]].copy(), int(own[0, _ROUND]))
            return algorithm.checked_models(models, len(own))

        models, trainable = _by_value(jobs, _ROUND, train), algorithm.task.num_trainable
        return models[:, :trainable] - self.models[jobs[:, _SLOT], :trainable], models[:, trainable:]

    def _release(self, jobs: np.ndarray) -> None:
        self.users -= np.bincount(jobs[:, _SLOT], minlength=len(self.users))

    def _free_slot(self) -> int:
        slot = int(self.users.argmin())
        if not self.users[slot]:
            return slot
        count = len(self.users)
        more = min(1 + count // 4, MAX_PER_UE_BYTES // self.models[0].nbytes - count)
        if more < 1:
            raise ConfigError(
                f"The {count + 1:,} versions of the model in flight pass the limit of {MAX_PER_UE_BYTES // 2**30} GB. "
                "Lower aggregation.concurrency, or raise aggregation.buffer."
            )
        self.models, self.users = np.pad(self.models, ((0, more), (0, 0))), np.pad(self.users, (0, more))
        return count


def _by_value(rows: np.ndarray, column: int, function: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
    """A result for each of ``rows``, from one call of ``function`` for those that agree in ``column``."""
    order = np.argsort(rows[:, column], kind="stable")
    pieces = np.split(rows[order], np.flatnonzero(np.diff(rows[order, column])) + 1)
    return np.concatenate([function(piece) for piece in pieces])[np.argsort(order)]
