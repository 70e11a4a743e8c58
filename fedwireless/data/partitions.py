"""The choices of ``partition=``: ways to share the training set among the UEs."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from fedwireless.core.errors import ConfigError
from fedwireless.core.needs import Part
from fedwireless.core.options import option
from fedwireless.data.dataset import Dataset
from fedwireless.data.sampling import quantile_bins, ranks_within
from fedwireless.data.shares import Shares


@dataclass(frozen=True)
class Partition(Part, ABC):
    """A rule that shares the training samples among the UEs. It is the base class of ``partition=``.

    Write :meth:`split`. It is called when a trial is built, before the first round, and once for all cells together.
    Every UE must get at least one sample. Samples may be left out, or given to several UEs.

    A checkpoint saves nothing of a partition: a resumed trial calls :meth:`split` again, with ``rng`` in the same
    state. So draw random numbers from ``rng`` only.

    To add config keys, make the subclass a frozen dataclass, and declare its fields with :func:`option`.

    Example::

        class SortedByLabel(fedwireless.Partition):
            def split(self, dataset, num_ues, samples_per_ue, rng):
                rows = rng.permutation(len(dataset.y_train))
                if samples_per_ue is not None:
                    rows = np.resize(rows, num_ues * samples_per_ue)
                rows = rows[np.argsort(dataset.y_train[rows], kind="stable")]
                sizes = [len(part) for part in np.array_split(rows, num_ues)]
                return fedwireless.Shares.from_sizes(rows, sizes)

        fedwireless.run(partition=SortedByLabel, rounds=5, trials=1, plot=False)
    """

    @abstractmethod
    def split(self, dataset: Dataset, num_ues: int, samples_per_ue: int | None, rng: np.random.Generator) -> Shares:
        """Decide which training samples each UE holds.

        Args:
            dataset: The run's data, with n training samples. ``dataset.x_train`` has their unscaled features, shape
                ``(n, *sample_shape)``. ``dataset.y_train`` has their indices into ``dataset.classes``, or values for
                regression, shape (n,). ``dataset.owners`` numbers their owners from 0, shape (n,), or is None.
            num_ues: The number of UEs in all cells together.
            samples_per_ue: The mean number of samples that a UE should get, from ``data.samples_per_ue``. The total
                may be more than n. None asks for every training sample to be given out once.
            rng: The trial's random stream for the data.

        Returns:
            The rows of the training set that each UE holds, from :meth:`Shares.from_sizes`.
        """


@dataclass(frozen=True)
class Iid(Partition):
    """Equal shares, drawn uniformly at random."""

    def split(self, dataset: Dataset, num_ues: int, samples_per_ue: int | None, rng: np.random.Generator) -> Shares:
        total = _total_samples(dataset, num_ues, samples_per_ue)
        sizes = _even_sizes(total, num_ues)
        rows = _deal(len(dataset.y_train), sizes, rng)
        return Shares.from_sizes(rows, sizes)


@dataclass(frozen=True)
class Dirichlet(Partition):
    """Label skew: each class is divided among the UEs in proportions drawn from a Dirichlet law.

    Sizes are uneven. A UE that the draw leaves empty takes one sample from a UE that has several.
    """

    concentration: float = option(
        0.5, "Dirichlet parameter, without unit. Small gives each class to few UEs; large is IID.", above=0
    )

    def split(self, dataset: Dataset, num_ues: int, samples_per_ue: int | None, rng: np.random.Generator) -> Shares:
        rows_by_class = _rows_by_class(dataset, "dirichlet")
        total = _total_samples(dataset, num_ues, samples_per_ue)
        class_totals = _class_totals(rows_by_class, total, rng)

        # Choose the UE of each sample, class by class.
        ues_by_class = []
        for rows, class_total in zip(rows_by_class, class_totals, strict=True):
            sizes = _dirichlet_sizes(class_total, num_ues, self.concentration, len(rows), rng)
            ues_by_class.append(np.repeat(np.arange(num_ues), sizes))
        ues = np.concatenate(ues_by_class)

        # Each empty UE takes a sample that is not the first of its UE, so that no other UE becomes empty.
        empty_ues = np.flatnonzero(np.bincount(ues, minlength=num_ues) == 0)
        spare_samples = np.flatnonzero(ranks_within(ues) > 0)
        ues[rng.choice(spare_samples, len(empty_ues), replace=False)] = empty_ues
        return _deal_by_class(rows_by_class, class_totals, ues, rng)


@dataclass(frozen=True)
class Shards(Partition):
    """Label skew with equal sizes: samples are sorted by label and cut into shards, and each UE gets a few."""

    shards_per_ue: int = option(2, "Shards per UE, which is about its number of classes.", at_least=1)

    def split(self, dataset: Dataset, num_ues: int, samples_per_ue: int | None, rng: np.random.Generator) -> Shares:
        rows_by_class = _rows_by_class(dataset, "shards")
        total = _total_samples(dataset, num_ues, samples_per_ue)
        num_shards = num_ues * self.shards_per_ue
        if num_shards > total:
            raise ConfigError(
                f"partition.shards_per_ue={self.shards_per_ue} is more than the {total // num_ues} samples "
                "of a UE. Lower it, or raise data.samples_per_ue."
            )

        # Shard s belongs to UE s mod K. The shards lie along the sorted samples in a random order.
        shards = rng.permutation(num_shards)
        shard_sizes = _even_sizes(total, num_shards)[shards]
        ues = np.repeat(shards % num_ues, shard_sizes)
        class_totals = _class_totals(rows_by_class, total, rng)
        return _deal_by_class(rows_by_class, class_totals, ues, rng)


@dataclass(frozen=True)
class Quantity(Partition):
    """Size skew: labels are IID, and the UEs' sizes follow proportions drawn from a Dirichlet law."""

    concentration: float = option(
        0.5, "Dirichlet parameter, without unit. Small gives very uneven sizes; large, even ones.", above=0
    )

    def split(self, dataset: Dataset, num_ues: int, samples_per_ue: int | None, rng: np.random.Generator) -> Shares:
        num_rows = len(dataset.y_train)
        total = _total_samples(dataset, num_ues, samples_per_ue)
        # Every UE gets one sample, and only the rest is divided unevenly.
        sizes = 1 + _dirichlet_sizes(total - num_ues, num_ues, self.concentration, num_rows - 1, rng)
        rows = _deal(num_rows, sizes, rng)
        return Shares.from_sizes(rows, sizes)


@dataclass(frozen=True)
class Column(Partition):
    """One UE for each owner that the column data.owner names, holding that owner's rows."""

    def split(self, dataset: Dataset, num_ues: int, samples_per_ue: int | None, rng: np.random.Generator) -> Shares:
        if dataset.owners is None:
            raise ConfigError(
                "partition=column needs each row's owner. Use data=file, and name the owners' column, array or file in "
                "data.owner."
            )
        names, owners = np.unique(dataset.owners, return_inverse=True)
        chosen = _chosen_owners(dataset, len(names), num_ues, rng)
        rows_of_chosen = np.flatnonzero(np.isin(owners, chosen))
        owners = np.searchsorted(chosen, owners[rows_of_chosen])
        total = len(owners) if samples_per_ue is None else num_ues * samples_per_ue
        if total > len(owners):
            raise ConfigError(
                f"Owners cannot share rows, and {len(owners):,} training rows are too few for "
                f"data.samples_per_ue={samples_per_ue}. Use null, or at most {len(owners) // num_ues}."
            )

        # Keep a random subset of the rows. One row of each owner comes first, so that no UE is left empty.
        shuffled = rng.permutation(len(owners))
        is_further_row = ranks_within(owners[shuffled]) > 0
        one_each_first = np.argsort(is_further_row, kind="stable")
        rows = shuffled[one_each_first[:total]]
        return _group_by_ue(rows_of_chosen[rows], owners[rows], rng)


def _chosen_owners(dataset: Dataset, num_owners: int, num_ues: int, rng: np.random.Generator) -> np.ndarray:
    """Return the numbers of the owners that become UEs, in rising order, shape (num_ues,)."""
    if num_owners == num_ues or (num_owners > num_ues and dataset.owner_choice == "first"):
        return np.arange(num_ues)
    if num_owners > num_ues and dataset.owner_choice == "random":
        return np.sort(rng.choice(num_owners, num_ues, replace=False))
    can_choose = num_owners > num_ues and dataset.source.startswith("file:")
    other_fix = f", or take {num_ues} of them with data.owners=first or data.owners=random" if can_choose else ""
    raise ConfigError(
        f"partition=column makes one UE of each owner, and {dataset.source} has {num_owners}, but there are "
        f"K·cells={num_ues} UEs. Set K={num_owners} for one cell{other_fix}."
    )


def _total_samples(dataset: Dataset, num_ues: int, samples_per_ue: int | None) -> int:
    """Return how many samples the UEs hold together."""
    if samples_per_ue is not None:
        return num_ues * samples_per_ue
    num_rows = len(dataset.y_train)
    if num_rows < num_ues:
        raise ConfigError(
            f"K={num_ues} UEs cannot each have one of {num_rows:,} training samples. Set K={num_rows} or less, "
            "or set data.samples_per_ue to let UEs share samples."
        )
    return num_rows


def _even_sizes(total: int, num_parts: int) -> np.ndarray:
    """Divide ``total`` into sizes that differ by at most one, shape (num_parts,). The larger ones come first."""
    size, remainder = divmod(total, num_parts)
    sizes = np.full(num_parts, size)
    sizes[:remainder] += 1
    return sizes


def _dirichlet_sizes(
    total: int, num_parts: int, concentration: float, max_size: int, rng: np.random.Generator
) -> np.ndarray:
    """Divide ``total`` into sizes that follow a Dirichlet-multinomial law, shape (num_parts,).

    A part that is larger than ``max_size`` would hold a row twice, so its excess goes to the next largest parts.
    The limit is raised if the total cannot be reached within it.
    """
    max_size = max(max_size, _divide_rounding_up(total, num_parts))
    # Outside these limits the law no longer changes, and its sampler under- or overflows.
    weights = rng.dirichlet(np.full(num_parts, np.clip(concentration, 1e-12, 1e12)))
    sizes = np.minimum(rng.multinomial(total, weights / weights.sum()), max_size)

    excess = total - sizes.sum()
    if excess:
        # Fill the parts up in order of falling weight. Ties are broken at random.
        order = np.lexsort((rng.random(num_parts), -weights))
        room = max_size - sizes[order]
        room_in_earlier_parts = np.cumsum(room) - room
        sizes[order] += np.clip(excess - room_in_earlier_parts, 0, room)
    return sizes


def _divide_rounding_up(dividend: int, divisor: int) -> int:
    return (dividend + divisor - 1) // divisor


def _rows_by_class(dataset: Dataset, partition: str) -> list[np.ndarray]:
    """List the training rows of each class, or of each decile of a continuous target."""
    labels = dataset.y_train
    if labels.dtype.kind == "f":
        labels = quantile_bins(labels)
    elif dataset.classes is None:
        raise ConfigError(
            f"partition={partition} divides by label, and {dataset.source} has no classes. "
            "Name them in data.label, or use partition=iid, quantity or column."
        )
    order = np.argsort(labels, kind="stable")
    class_starts = np.flatnonzero(np.diff(labels[order])) + 1
    return np.split(order, class_starts)


def _class_totals(rows_by_class: list[np.ndarray], total: int, rng: np.random.Generator) -> np.ndarray:
    """Draw how many of ``total`` samples each class supplies, shape (classes,).

    The whole training set is used as often as it fits, and the rest is drawn from it without replacement.
    """
    class_sizes = np.array([len(rows) for rows in rows_by_class])
    whole_passes, rest = divmod(total, class_sizes.sum())
    return whole_passes * class_sizes + rng.multivariate_hypergeometric(class_sizes, rest)


def _deal_by_class(
    rows_by_class: list[np.ndarray], class_totals: np.ndarray, ues: np.ndarray, rng: np.random.Generator
) -> Shares:
    """Draw a training row for each entry of ``ues``, and give it to that UE.

    The first ``class_totals[0]`` entries get a row of class 0, the next ``class_totals[1]`` one of class 1, and so on.
    """
    ues_by_class = np.split(ues, np.cumsum(class_totals)[:-1])
    dealt_rows = []
    dealt_to = []
    for class_rows, class_ues in zip(rows_by_class, ues_by_class, strict=True):
        if len(class_ues):
            _, sizes = np.unique(class_ues, return_counts=True)
            dealt_rows.append(class_rows[_deal(len(class_rows), sizes, rng)])
            dealt_to.append(np.sort(class_ues))
    return _group_by_ue(np.concatenate(dealt_rows), np.concatenate(dealt_to), rng)


def _group_by_ue(rows: np.ndarray, ues: np.ndarray, rng: np.random.Generator) -> Shares:
    """Return the shares in which UE ``ues[i]`` holds ``rows[i]``. Each UE's rows are in a random order."""
    shuffled = rng.permutation(len(rows))
    by_ue = shuffled[np.argsort(ues[shuffled], kind="stable")]
    return Shares.from_sizes(rows[by_ue], np.bincount(ues))


def _deal(deck_size: int, hand_sizes: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Deal hands of the numbers below ``deck_size``, like cards, and return the hands one after another.

    When the deck runs out it is shuffled anew, so any two cards are dealt equally often, to within one. A hand has a
    card twice only if it is larger than the deck.
    """
    hand_ends = np.cumsum(hand_sizes)
    hand_starts = hand_ends - hand_sizes
    total = hand_ends[-1]
    decks = np.tile(np.arange(deck_size), (_divide_rounding_up(total, deck_size), 1))
    cards = rng.permuted(decks, axis=1).ravel()

    # A hand that spans two decks could get a card twice. So cards that it lacks go to the top of the second deck.
    deck_starts = np.arange(deck_size, total, deck_size)
    hands = np.searchsorted(hand_ends, deck_starts, side="right")
    for deck_start, hand in zip(deck_starts, hands, strict=True):
        if hand_starts[hand] >= deck_start:
            continue
        is_held = np.zeros(deck_size, bool)
        is_held[cards[max(hand_starts[hand], deck_start - deck_size) : deck_start]] = True

        deck = cards[deck_start : deck_start + deck_size]
        num_to_take = hand_ends[hand] - deck_start
        goes_on_top = np.zeros(deck_size, bool)
        goes_on_top[np.flatnonzero(~is_held[deck])[:num_to_take]] = True
        deck[:] = np.concatenate([deck[goes_on_top], rng.permutation(deck[~goes_on_top])])
    return cards[:total]
