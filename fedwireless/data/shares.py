"""Which UE holds which training samples."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True, eq=False)
class Shares:
    """UE k holds the training rows ``indices[offsets[k]:offsets[k + 1]]``. Both arrays are int64."""

    indices: np.ndarray
    offsets: np.ndarray

    @classmethod
    def from_sizes(cls, indices: np.ndarray, sizes: np.ndarray) -> "Shares":
        """Shares of consecutive runs of ``indices``, UE k's being ``sizes[k]`` long."""
        return cls(np.asarray(indices).astype(np.int64), np.concatenate([[0], np.cumsum(sizes)]).astype(np.int64))

    @property
    def sizes(self) -> np.ndarray:
        """The number of samples of each UE, n_k."""
        return np.diff(self.offsets)

    def of(self, ues: range) -> tuple["Shares", slice]:
        """Those of some UEs, and where their samples lie among all."""
        offsets = self.offsets[ues.start : ues.stop + 1]
        samples = slice(offsets[0], offsets[-1])
        return Shares(self.indices[samples], offsets - offsets[0]), samples

    def fit(self, num_ues: int, num_rows: int) -> bool:
        """Whether they give each of ``num_ues`` at least one of ``num_rows``."""
        is_whole = self.offsets.shape == (num_ues + 1,) and self.indices.shape == (self.offsets[-1],)
        return is_whole and self.sizes.min() > 0 and 0 <= self.indices.min() <= self.indices.max() < num_rows

    @property
    def shared_fraction(self) -> float:
        """The share of all the UEs' samples that repeat another: 0 if the UEs are disjoint."""
        return float(1 - np.count_nonzero(np.bincount(self.indices)) / len(self.indices))


def deal(pool: int, sizes: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Draw ``sizes[k]`` of ``range(pool)`` for each k in turn, like cards from a deck.

    A spent deck is shuffled anew, so the counts of any two cards differ by at most one. A hand repeats
    a card only if it is larger than the deck.
    """
    ends = np.cumsum(sizes)
    decks = np.tile(np.arange(pool), (-(-ends[-1] // pool), 1))
    cards = rng.permuted(decks, axis=1).ravel()
    seams = np.arange(pool, ends[-1], pool)
    hands = np.searchsorted(ends, seams, side="right")
    for seam, start, end in zip(seams, (ends - sizes)[hands], ends[hands], strict=True):
        if start < seam:  # This hand spans two decks: it takes the cards that it lacks first.
            deck = cards[seam : seam + pool]
            held = np.zeros(pool, bool)
            held[cards[max(start, seam - pool) : seam]] = True
            taken = np.zeros(pool, bool)
            taken[np.flatnonzero(~held[deck])[: end - seam]] = True
            deck[:] = np.concatenate([deck[taken], rng.permutation(deck[~taken])])
    return cards[: ends[-1]]
