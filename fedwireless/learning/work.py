"""Holds the work that a UE is billed for against the training that its algorithm really asks of the task."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from fedwireless.core.components import is_built_in, overrides
from fedwireless.core.uploads import Workload
from fedwireless.learning.algorithms.base import Algorithm
from fedwireless.learning.task import LocalSgd


class WorkWatch:
    """Watches the steps of an algorithm whose work may change from round to round.

    An upload is priced before it is sent, and so before its UE trains. This class notices when that price was wrong.

    Attributes:
        must_price_again: Whether the last step settled on its work only as it ran, so that the bill must follow.
        fault: How the work that was trained differed from the bill, in words that follow the algorithm's name.
        declares_work: Whether the algorithm has the attribute ``sgd``, or a ``workload`` of its own.
    """

    def __init__(self, algorithm: Algorithm) -> None:
        self._algorithm = algorithm
        self._writes_workload = overrides(algorithm, Algorithm, "workload") and not is_built_in(
            type(algorithm).workload
        )
        declares_sgd = isinstance(getattr(algorithm, "sgd", None), LocalSgd)
        self.declares_work = declares_sgd or overrides(algorithm, Algorithm, "workload")
        self.must_price_again = False
        self.fault: str | None = None

    @contextmanager
    def watching(self, senders: np.ndarray, billed: Workload, is_synchronous: bool) -> Iterator[None]:
        """Watch one step, for which each of ``senders`` was ``billed``."""
        algorithm, task = self._algorithm, self._algorithm.task
        planned_sgd = algorithm._local_sgd()
        with task.logged() as trainings:
            yield

        # An algorithm may set its sgd within its step, or declare none. Its workload then describes what it just did.
        has_changed_sgd = bool(trainings) and task.last_sgd != planned_sgd and task.last_sgd == algorithm._local_sgd()
        is_mispriced = has_changed_sgd and not np.array_equal(
            task.last_sgd.samples_processed(task.sizes), billed.samples
        )
        self.must_price_again = is_mispriced or algorithm._measures_its_work
        if self.must_price_again or self.fault or not self.declares_work or is_built_in(type(algorithm)):
            return
        if self._writes_workload and not is_synchronous:  # Its jobs were billed in earlier rounds, by its own rule.
            return

        trained = np.zeros(len(task.sizes))
        for ues, sgd in trainings:
            np.add.at(trained, ues, sgd.samples_processed(task.sizes[ues]))
        paid_for = billed.samples * np.maximum(np.bincount(senders, minlength=len(trained)), 1)
        # A workload of its own may also count work that does not go through task.train.
        is_wrong = trained > paid_for if self._writes_workload else (trained > 0) & (trained != paid_for)
        if is_wrong.any():
            ue = is_wrong.argmax()
            self.fault = (
                f"trained UE {ue} on {trained[ue]:g} samples, and declared {paid_for[ue]:g}, which seconds and joules "
                "count. Train with the LocalSgd in the attribute sgd, or override workload to give the true samples."
            )
