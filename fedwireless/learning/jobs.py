"""The UEs' half of a step: each job trains one UE from a model of the bank, and gives an update."""

from collections.abc import Callable, Iterator, Mapping
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from fedwireless.learning.bank import ModelBank
from fedwireless.learning.task import JobTerms

if TYPE_CHECKING:
    from fedwireless.learning.algorithms.base import Algorithm

TrainUes = Callable[[np.ndarray, np.ndarray, int], np.ndarray]
"""A function like ``Algorithm.train_ues``."""


class Jobs(NamedTuple):
    """The local trainings behind one step of the AP. Each array has an entry for each job.

    Attributes:
        ues: Who trains.
        rows: The row of the bank that holds the model which the UE received.
        rounds: When it received that model. This seeds its batches.
        staleness: The steps that the AP has taken since.
        discounts: The factor by which that staleness lowers the update's weight.
        repeats: How many earlier jobs of this step belong to the same UE.
        terms: Under ``aggregation=buffered``, what held in each of the ``rounds``.
    """

    ues: np.ndarray
    rows: np.ndarray
    rounds: np.ndarray
    staleness: np.ndarray
    discounts: np.ndarray | float
    repeats: np.ndarray
    terms: Mapping[int, JobTerms] = {}

    @classmethod
    def on_one_model(cls, ues: np.ndarray, row: int, round: int) -> "Jobs":
        """The jobs of a synchronous step, in which all ``ues`` start from the AP's present model."""
        zeros = np.zeros(len(ues), int)
        return cls(ues, rows=zeros + row, rounds=zeros + round, staleness=zeros, discounts=1.0, repeats=zeros.copy())


def train_in_groups(
    algorithm: "Algorithm", train_ues: TrainUes, jobs: Jobs, bank: ModelBank
) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
    """Do the ``jobs`` in groups that fit in memory. Yield each group's UEs, their shares and their updates.

    An update covers the trainable weights. The rest of a model are statistics, such as BatchNorm's. After the last
    group, those of the AP's model become the mean of the UEs', by samples.
    """
    task = algorithm.task
    shares = algorithm.shares(jobs.ues) * jobs.discounts
    sizes = task.sizes[jobs.ues]
    by_samples = sizes / sizes.sum()
    mean_statistics = np.zeros(task.initial.size - task.num_trainable)

    # A UE is never twice in a group, since error feedback must see its first update before it sends the second.
    for repeat in range(jobs.repeats.max(initial=0) + 1):
        for group in task.groups(np.flatnonzero(jobs.repeats == repeat)):
            updates, statistics = local_updates(algorithm, train_ues, jobs, group, bank)
            mean_statistics += by_samples[group] @ statistics
            yield jobs.ues[group], shares[group], updates
    algorithm.weights[task.num_trainable :] = mean_statistics


def local_updates(
    algorithm: "Algorithm", train_ues: TrainUes, jobs: Jobs, group: np.ndarray, bank: ModelBank
) -> tuple[np.ndarray, np.ndarray]:
    """Do the jobs at the places ``group``. Return their updates and their models' statistics, with a row for each.

    The UEs that received their model in the same round train in one call of ``train_ues``.
    """
    if algorithm._ahead is not None:  # A compression or an uplink had to see the updates, so the UEs have trained.
        return algorithm._ahead.of(jobs.ues[group])
    trainable = algorithm.task.num_trainable
    ues, rows, rounds = jobs.ues[group], jobs.rows[group], jobs.rounds[group]
    updates, statistics = [], []
    cohorts = places_by_value(rounds)
    for cohort in cohorts:
        row, round = int(rows[cohort[0]]), int(rounds[cohort[0]])
        # A kept version goes out as a copy, so that a plug-in cannot spoil it for the other jobs that need it.
        received = bank[row] if row < bank.num_cells else bank[row].copy()
        with algorithm.task.on_terms(jobs.terms.get(round)):
            models = algorithm.checked_models(train_ues(ues[cohort], received, round), len(cohort))

        # The updates take the place of the models, to save memory. A plug-in may have kept the array that it returned.
        local = models[:, :trainable]
        is_reusable = algorithm._returns_new_models and local.dtype == bank[row].dtype
        updates.append(np.subtract(local, bank[row][:trainable], out=local if is_reusable else None))
        statistics.append(models[:, trainable:])
    return in_first_order(updates, cohorts), in_first_order(statistics, cohorts)


def places_by_value(values: np.ndarray) -> list[np.ndarray]:
    """For each distinct one of ``values``, in rising order, the places at which it stands."""
    return [np.flatnonzero(values == value) for value in sorted(set(values.tolist()))]


def in_first_order(results: list[np.ndarray], places: list[np.ndarray]) -> np.ndarray:
    """Join the ``results`` for the ``places`` of :func:`places_by_value`, so that each stands where its value stood."""
    if len(results) == 1:
        return results[0]
    return np.concatenate(results)[np.argsort(np.concatenate(places))]
