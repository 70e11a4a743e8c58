"""The record of which UE holds which training samples."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True, eq=False)
class Shares:
    """The training samples of each of K UEs, as a :class:`Partition` returns them. Build it with :meth:`from_sizes`.

    UE k holds the rows ``indices[offsets[k]:offsets[k + 1]]`` of the training set. Several UEs may hold the same row.

    Attributes:
        indices: The rows of UE 0, then those of UE 1, and so on. int64, shape (samples of all UEs,).
        offsets: Where each UE's rows start in ``indices``, followed by the total. int64, shape (K + 1,).
    """

    indices: np.ndarray
    offsets: np.ndarray

    @classmethod
    def from_sizes(cls, indices: np.ndarray, sizes: np.ndarray) -> "Shares":
        """Give the first ``sizes[0]`` of ``indices`` to UE 0, the next ``sizes[1]`` to UE 1, and so on.

        Args:
            indices: Rows of the training set, shape (sum of sizes,).
            sizes: The number of samples of each UE, shape (K,).
        """
        offsets = np.concatenate([[0], np.cumsum(sizes)])
        return cls(np.asarray(indices).astype(np.int64), offsets.astype(np.int64))

    @property
    def sizes(self) -> np.ndarray:
        """The number of samples of each UE, n_k, shape (K,)."""
        return np.diff(self.offsets)

    def of(self, ues: range) -> tuple["Shares", slice]:
        """Return the shares of some consecutive UEs, such as one cell's, and the slice of ``indices`` they hold."""
        offsets = self.offsets[ues.start : ues.stop + 1]
        samples = slice(offsets[0], offsets[-1])
        return Shares(self.indices[samples], offsets - offsets[0]), samples

    def fit(self, num_ues: int, num_rows: int) -> bool:
        """Whether these shares are valid: each of ``num_ues`` UEs has a sample, and all rows are below ``num_rows``."""
        if self.offsets.shape != (num_ues + 1,) or self.indices.shape != (self.offsets[-1],):
            return False
        return self.sizes.min() > 0 and self.indices.min() >= 0 and self.indices.max() < num_rows

    @property
    def shared_fraction(self) -> float:
        """The fraction of all the UEs' samples that repeat another. It is 0 if no row is held twice."""
        num_distinct = np.count_nonzero(np.bincount(self.indices))
        return float(1 - num_distinct / len(self.indices))
