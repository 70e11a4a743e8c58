"""Ways to share the training set among the UEs."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from fedwireless.core.errors import ConfigError
from fedwireless.core.needs import Part
from fedwireless.core.options import option
from fedwireless.data.dataset import Dataset
from fedwireless.data.sampling import quantile_bins, ranks_within
from fedwireless.data.shares import Shares, deal


@dataclass(frozen=True)
class Partition(Part, ABC):
    """A rule that gives every UE at least one training sample."""

    @abstractmethod
    def split(self, dataset: Dataset, num_ues: int, samples_per_ue: int | None, rng: np.random.Generator) -> Shares:
        """Share out ``num_ues * samples_per_ue`` samples, or with None each training sample once."""


@dataclass(frozen=True)
class Iid(Partition):
    """Equal shares, drawn uniformly at random."""

    def split(self, dataset: Dataset, num_ues: int, samples_per_ue: int | None, rng: np.random.Generator) -> Shares:
        sizes = _even(_total(dataset, num_ues, samples_per_ue), num_ues)
        return Shares.from_sizes(deal(len(dataset.y_train), sizes, rng), sizes)


@dataclass(frozen=True)
class Dirichlet(Partition):
    """Label skew: each class is divided among the UEs in proportions drawn from a Dirichlet law.

    Sizes are uneven. A UE that the draw leaves empty takes one sample from a UE that has several.
    """

    concentration: float = option(
        0.5, "Dirichlet parameter, without unit. Small gives each class to few UEs; large is IID.", above=0
    )

    def split(self, dataset: Dataset, num_ues: int, samples_per_ue: int | None, rng: np.random.Generator) -> Shares:
        classes = _rows_by_class(dataset, "dirichlet")
        totals = _class_totals(classes, _total(dataset, num_ues, samples_per_ue), rng)
        ues = np.concatenate(
            [
                np.repeat(np.arange(num_ues), _skewed(total, num_ues, self.concentration, len(rows), rng))
                for rows, total in zip(classes, totals, strict=True)
            ]
        )
        empty = np.flatnonzero(np.bincount(ues, minlength=num_ues) == 0)
        ues[rng.choice(np.flatnonzero(ranks_within(ues) > 0), len(empty), replace=False)] = empty
        return _deal_by_class(classes, totals, ues, rng)


@dataclass(frozen=True)
class Shards(Partition):
    """Label skew with equal sizes: samples are sorted by label, and each UE gets a few runs of them."""

    shards_per_ue: int = option(2, "Shards per UE, which is about its number of classes.", at_least=1)

    def split(self, dataset: Dataset, num_ues: int, samples_per_ue: int | None, rng: np.random.Generator) -> Shares:
        classes, total = _rows_by_class(dataset, "shards"), _total(dataset, num_ues, samples_per_ue)
        num_shards = num_ues * self.shards_per_ue
        if num_shards > total:
            raise ConfigError(
                f"partition.shards_per_ue={self.shards_per_ue} is more than the {total // num_ues} samples "
                "of a UE. Lower it, or raise data.samples_per_ue."
            )
        shards = rng.permutation(num_shards)
        ues = np.repeat(shards % num_ues, _even(total, num_shards)[shards])
        return _deal_by_class(classes, _class_totals(classes, total, rng), ues, rng)


@dataclass(frozen=True)
class Quantity(Partition):
    """Size skew: labels are IID, and the UEs' sizes follow proportions drawn from a Dirichlet law."""

    concentration: float = option(
        0.5, "Dirichlet parameter, without unit. Small gives very uneven sizes; large, even ones.", above=0
    )

    def split(self, dataset: Dataset, num_ues: int, samples_per_ue: int | None, rng: np.random.Generator) -> Shares:
        pool, total = len(dataset.y_train), _total(dataset, num_ues, samples_per_ue)
        sizes = 1 + _skewed(total - num_ues, num_ues, self.concentration, pool - 1, rng)
        return Shares.from_sizes(deal(pool, sizes, rng), sizes)


@dataclass(frozen=True)
class Column(Partition):
    """One UE for each owner that the column data.owner names, holding that owner's rows."""

    def split(self, dataset: Dataset, num_ues: int, samples_per_ue: int | None, rng: np.random.Generator) -> Shares:
        if dataset.owners is None:
            raise ConfigError(
                "partition=column needs each row's owner. Use data=file and name the column in data.owner."
            )
        names, owners = np.unique(dataset.owners, return_inverse=True)
        if len(names) != num_ues:
            raise ConfigError(
                f"partition=column makes one UE of each owner, and {dataset.source} has {len(names)}, "
                f"but K={num_ues}. Set K={len(names)}."
            )
        total = _total(dataset, num_ues, samples_per_ue)
        if total > len(owners):
            raise ConfigError(
                f"Owners cannot share rows, and {len(owners):,} training rows are too few for "
                f"data.samples_per_ue={samples_per_ue}. Use null, or at most {len(owners) // num_ues}."
            )
        shuffled = rng.permutation(len(owners))
        one_each_first = np.argsort(ranks_within(owners[shuffled]) > 0, kind="stable")
        rows = shuffled[one_each_first[:total]]
        return _group(rows, owners[rows], rng)


def _total(dataset: Dataset, num_ues: int, samples_per_ue: int | None) -> int:
    """How many samples the UEs hold together."""
    if samples_per_ue is not None:
        return num_ues * samples_per_ue
    pool = len(dataset.y_train)
    if pool < num_ues:
        raise ConfigError(
            f"K={num_ues} UEs cannot each have one of {pool:,} training samples. Set K={pool} or less, "
            "or set data.samples_per_ue to let UEs share samples."
        )
    return pool


def _even(total: int, parts: int) -> np.ndarray:
    return total // parts + (np.arange(parts) < total % parts)


def _skewed(total: int, parts: int, concentration: float, cap: int, rng: np.random.Generator) -> np.ndarray:
    """Dirichlet-multinomial counts. Any past ``cap`` would be duplicates, and go to the next largest."""
    cap = max(cap, -(-total // parts))
    # Outside these limits the law no longer changes, and its sampler under- or overflows.
    weights = rng.dirichlet(np.full(parts, np.clip(concentration, 1e-12, 1e12)))
    counts = np.minimum(rng.multinomial(total, weights / weights.sum()), cap)
    if excess := total - counts.sum():
        order = np.lexsort((rng.random(parts), -weights))
        room = cap - counts[order]
        counts[order] += np.clip(excess - (np.cumsum(room) - room), 0, room)
    return counts


def _rows_by_class(dataset: Dataset, partition: str) -> list[np.ndarray]:
    """The training rows of each class, or of each decile of a continuous target."""
    labels = dataset.y_train
    if labels.dtype.kind == "f":
        labels = quantile_bins(labels)
    elif dataset.classes is None:
        raise ConfigError(
            f"partition={partition} divides by label, and {dataset.source} has no classes. "
            "Name them in data.label, or use partition=iid, quantity or column."
        )
    order = np.argsort(labels, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(labels[order])) + 1)


def _class_totals(classes: list[np.ndarray], total: int, rng: np.random.Generator) -> np.ndarray:
    """How many of ``total`` samples each class supplies: whole passes over the pool, then a random part."""
    sizes = np.array([len(rows) for rows in classes])
    passes, rest = divmod(total, sizes.sum())
    return passes * sizes + rng.multivariate_hypergeometric(sizes, rest)


def _deal_by_class(classes: list[np.ndarray], totals: np.ndarray, ues: np.ndarray, rng: np.random.Generator) -> Shares:
    """Shares in which the first ``totals[0]`` entries of ``ues`` each get a row of class 0, and so on."""
    rows, holders = [], []
    for pool, takers in zip(classes, np.split(ues, np.cumsum(totals)[:-1]), strict=True):
        if len(takers):
            rows.append(pool[deal(len(pool), np.unique(takers, return_counts=True)[1], rng)])
            holders.append(np.sort(takers))
    return _group(np.concatenate(rows), np.concatenate(holders), rng)


def _group(rows: np.ndarray, ues: np.ndarray, rng: np.random.Generator) -> Shares:
    """Shares in which ``ues[i]`` holds ``rows[i]``, shuffled within each UE."""
    shuffled = rng.permutation(len(rows))
    return Shares.from_sizes(rows[shuffled[np.argsort(ues[shuffled], kind="stable")]], np.bincount(ues))
