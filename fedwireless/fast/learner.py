"""Learning by an algorithm's compiled forms. ``Learner`` is the definition."""

from collections.abc import Iterator, Sequence
from typing import Any, cast

import numpy as np

from fedwireless.core.state import saves
from fedwireless.fast.compiled_forms import CompiledForms, compiled_forms
from fedwireless.fast.linear.metrics import Columns, models_at_once
from fedwireless.learning.algorithms.base import Algorithm
from fedwireless.learning.algorithms.updates import Arrivals
from fedwireless.learning.bank import ModelBank
from fedwireless.learning.buffers import ROW, AsyncBuffer
from fedwireless.learning.granting import GrantKeeper
from fedwireless.learning.learner import Learner
from fedwireless.learning.linear_task import LinearTask


@saves(unsaved=("queue",))
class QueueingBank(ModelBank):
    """A bank whose one cell may be behind with its steps, so that a version can be copied only once they are done.

    Attributes:
        queue: In their order, the full buffers with their versions, and the rows that are to keep the model.
    """

    def __init__(self, algorithms: Sequence[Algorithm]) -> None:
        super().__init__(algorithms)
        self.queue: list[int | tuple[np.ndarray, int]] = []

    def keep_version(self, cell: int) -> int:
        if not self.queue:
            return super().keep_version(cell)
        row = self._free_row()
        self.queue.append(row)
        return row


class FastLearner(Learner):
    """Gives aggregations to the algorithm's compiled forms, and takes blocks of rounds as well as single ones.

    A compiled form gains most from many aggregations in one call. So they queue up until someone needs a model, and
    everything that reads a model calls :meth:`catch_up` first.

    Attributes:
        forms: The compiled forms of each cell's algorithm.
        has_taken_plain_steps: Whether an aggregation has gone without them, as one with granted probabilities must.
    """

    bank_class = QueueingBank
    bank: QueueingBank

    def __init__(self, *arguments: Any) -> None:
        self._queues: list[list[Arrivals]] = []
        super().__init__(*arguments)
        self._queues = [[] for _ in self._algorithms]
        self.has_taken_plain_steps = False
        self._is_buffered = isinstance(self.buffers[0], AsyncBuffer)
        self.forms = [self._usable(compiled_forms(algorithm)) for algorithm in self._algorithms]

    def _usable(self, forms: CompiledForms) -> CompiledForms:
        """Those of the ``forms`` that suit this trial's aggregation."""
        if self._is_buffered:  # The form trains every job alike, so the work must be the same for all.
            is_steady = self._first_workloads[0].is_steady
            return CompiledForms(step_with_buffers=forms.step_with_buffers if is_steady else None)
        is_one_round = self._algorithms[0].protocol.rounds == 1
        return CompiledForms(forms.learn_block, forms.measure_block if is_one_round else None)

    @property
    def algorithms(self) -> Sequence[Algorithm]:
        self.catch_up()
        return self._algorithms

    @algorithms.setter
    def algorithms(self, algorithms: Sequence[Algorithm]) -> None:
        self._algorithms = algorithms

    def average(self) -> np.ndarray:
        self.catch_up()
        return super().average()

    def losses(self, cell: int, ues: np.ndarray, rms: bool) -> np.ndarray:
        self.catch_up()
        return super().losses(cell, ues, rms)

    def update_norms(self, cell: int, ues: np.ndarray) -> np.ndarray:
        self.catch_up()
        return super().update_norms(cell, ues)

    def aggregate(self, cell: int, arrivals: Arrivals) -> np.ndarray | None:
        """The arrays of ``arrivals`` may have a first axis of rounds."""
        forms = CompiledForms() if self._keepers[cell].is_active else self.forms[cell]
        if forms.step_with_buffers:
            self._step_if_full(cell, arrivals)
            return None
        is_block = arrivals.ues.ndim == 2
        if forms.learn_block and arrivals.probability is None:
            block = arrivals if is_block else arrivals.part(None)
            if arrivals.air is None:
                self._queues[cell].append(block)
                return None
            with np.errstate(over="ignore", invalid="ignore"):  # Over the air, the bill needs the updates at once.
                return forms.learn_block(block).reshape(arrivals.ues.shape)
        self.has_taken_plain_steps = True
        if not is_block:
            return super().aggregate(cell, arrivals)
        powers = [Learner.aggregate(self, cell, arrivals.part(row)) for row in range(len(arrivals.ues))]
        return None if arrivals.air is None else np.array(powers)

    def _keeper(self, cell: int) -> GrantKeeper:
        self.catch_up()
        return super()._keeper(cell)

    def catch_up(self) -> None:
        """Do every aggregation that is queued."""
        if self.bank.queue:
            decay = cast(AsyncBuffer, self.buffers[0]).decay
            with np.errstate(over="ignore", invalid="ignore"):
                cast(Any, self.forms[0].step_with_buffers)(self._queued_buffers(), self.bank.versions, decay)
        for cell, queue in enumerate(self._queues):
            if queue:
                with np.errstate(over="ignore", invalid="ignore"):
                    cast(Any, self.forms[cell].learn_block)(self._take_queue(cell))

    @property
    def marks_at_once(self) -> int:
        """The most marks to give :meth:`catch_up_and_measure`, or 0 if the algorithm has no form for that."""
        task, forms = self._algorithms[0].task, self.forms[0]
        return models_at_once(task) if forms.learn_block and forms.measure_block and isinstance(task, LinearTask) else 0

    @np.errstate(over="ignore", invalid="ignore")
    def catch_up_and_measure(self, marks: np.ndarray) -> Columns:
        """Learn the one cell's queue, and return the metrics after each of ``marks`` rounds. The last is its length."""
        block = self._take_queue(0)
        return cast(Any, self.forms[0].measure_block)(block.ues, block.decoded, marks)

    def _take_queue(self, cell: int) -> Arrivals:
        """Empty a cell's queue into one block."""
        queue = self._queues[cell]
        ues = np.concatenate([block.ues for block in queue], dtype=np.int64)
        decoded = np.concatenate([block.decoded for block in queue])
        queue.clear()
        return Arrivals(np.ascontiguousarray(ues), np.ascontiguousarray(decoded))

    def _step_if_full(self, cell: int, arrivals: Arrivals) -> None:
        """Under ``aggregation=buffered``, queue a full buffer for the compiled form."""
        buffer = cast(AsyncBuffer, self.buffers[cell])
        if len(buffer.arrived) >= buffer.size:
            version = buffer.version
            self.bank.queue.append((buffer.begin_next_version(), version))
        buffer.algorithm._count(arrivals.decoded[None])

    def _queued_buffers(self) -> Iterator[tuple[np.ndarray, int]]:
        """Yield each queued buffer with its version. Between them, keep the versions that were handed out."""
        bank = self.bank
        queue, bank.queue = bank.queue, []
        offsets = np.array([0, 0, 0, bank.num_cells])  # The form numbers the kept versions alone.
        for entry in queue:
            if isinstance(entry, int):
                bank[entry][:] = bank[0]
            else:
                table, version = entry
                yield table[:, : ROW + 1] - offsets, version
