"""The UEs' half of a step: each job trains one UE from a model of the bank, and gives an update."""

from collections.abc import Callable, Iterator, Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from fedwireless.learning.bank import ModelBank
from fedwireless.learning.task import JobTerms, Task

if TYPE_CHECKING:
    from fedwireless.learning.algorithms.base import Algorithm

TrainUes = Callable[[np.ndarray, np.ndarray, int], np.ndarray]
"""A function like ``Algorithm.train_ues``."""


class Jobs(NamedTuple):
    """The local trainings behind one step of the AP. Each array has an entry for each job.

    In a synchronous step all jobs start from one model. They then have one row and one round, and nothing more.

    Attributes:
        ues: Who trains.
        rows: The row of the bank that holds the model which the UE received.
        rounds: When it received that model. This seeds its batches.
        staleness: The steps that the AP has taken since.
        discounts: The factor by which that staleness lowers the update's weight.
        repeats: How many earlier jobs of this step belong to the same UE.
        terms: What held in each of the ``rounds``.
    """

    ues: np.ndarray
    rows: Any
    rounds: Any
    staleness: np.ndarray | None = None
    discounts: np.ndarray | float = 1.0
    repeats: np.ndarray | None = None
    terms: Mapping[int, JobTerms] = {}

    def groups(self, task: Task) -> Iterator[Any]:
        """The places of the jobs, cut into groups whose local models fit in memory together."""
        if self.repeats is None:
            size = task.group_size
            for first in range(0, len(self.ues), size):
                yield slice(first, first + size)
            return
        # A UE is never twice in a group, since error feedback must see its first update before it sends the second.
        for repeat in range(self.repeats.max(initial=0) + 1):
            yield from task.groups(np.flatnonzero(self.repeats == repeat))


def train_in_groups(
    algorithm: "Algorithm", train_ues: TrainUes, jobs: Jobs, bank: ModelBank
) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
    """Do the ``jobs`` in groups that fit in memory. Yield each group's UEs, their shares and their updates.

    An update covers the trainable weights. The rest of a model are statistics, such as BatchNorm's. After the last
    group, those of the AP's model become the mean of the UEs', by samples.
    """
    task = algorithm.task
    shares = algorithm.shares(jobs.ues) * jobs.discounts
    has_statistics = task.initial.size > task.num_trainable
    mean_statistics: Any = 0.0
    for group in jobs.groups(task):
        updates, statistics = local_updates(algorithm, train_ues, jobs, group, bank)
        if has_statistics:
            sizes = task.sizes[jobs.ues]
            mean_statistics += (sizes / sizes.sum())[group] @ statistics
        yield jobs.ues[group], shares[group], updates
    if has_statistics:
        algorithm.weights[task.num_trainable :] = mean_statistics


def local_updates(
    algorithm: "Algorithm", train_ues: TrainUes, jobs: Jobs, group: Any, bank: ModelBank
) -> tuple[np.ndarray, np.ndarray]:
    """Do the jobs at the places ``group``. Return their updates and their models' statistics, with a row for each."""
    ues = jobs.ues[group]
    if algorithm._ahead is not None:  # A compression or an uplink had to see the updates, so the UEs have trained.
        return algorithm._ahead.of(ues)
    if jobs.staleness is None:
        models = train_ues(ues.copy(), bank[jobs.rows], jobs.rounds)
        return _split(algorithm, models, len(ues), bank[jobs.rows])

    # The UEs that received their model in the same round train in one call of train_ues.
    rows, rounds = jobs.rows[group], jobs.rounds[group]
    cohorts = places_by_value(rounds)
    results = []
    for cohort in cohorts:
        start, round = bank[int(rows[cohort[0]])], int(rounds[cohort[0]])
        with algorithm.task.on_terms(jobs.terms[round]):
            models = train_ues(ues[cohort], start.copy(), round)  # Other jobs still need this version unchanged.
        results.append(_split(algorithm, models, len(cohort), start))
    updates, statistics = (in_first_order(list(column), cohorts) for column in zip(*results, strict=True))
    return updates, statistics


def _split(algorithm: "Algorithm", models: np.ndarray, count: int, start: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Turn ``count`` local models that were trained from ``start`` into their updates and their statistics."""
    trainable = algorithm.task.num_trainable
    local = algorithm.checked_models(models, count)[:, :trainable]
    # The updates take the place of the models, to save memory. A plug-in may have kept the array that it returned.
    is_reusable = algorithm._returns_new_models and local.dtype == start.dtype
    return np.subtract(local, start[:trainable], out=local if is_reusable else None), models[:, trainable:]


def places_by_value(values: np.ndarray) -> list[np.ndarray]:
    """For each distinct one of ``values``, in rising order, the places at which it stands."""
    return [np.flatnonzero(values == value) for value in sorted(set(values.tolist()))]


def in_first_order(results: list[np.ndarray], places: list[np.ndarray]) -> np.ndarray:
    """Join the ``results`` for the ``places`` of :func:`places_by_value`, so that each stands where its value stood."""
    if len(results) == 1:
        return results[0]
    return np.concatenate(results)[np.argsort(np.concatenate(places))]
