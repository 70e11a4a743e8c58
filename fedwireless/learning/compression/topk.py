"""Top-k sparsification."""

import math
from dataclasses import dataclass

import numpy as np

from fedwireless.core.options import option
from fedwireless.core.stateful import saves
from fedwireless.learning.compression.base import FULL_PRECISION, Lossy


@saves()
@dataclass
class TopK(Lossy):
    """Only the entries of largest magnitude, each with its index."""

    fraction: float = option(0.1, "Share of the entries to send.", above=0, at_most=1)

    def idle_keys(self) -> dict[str, str]:
        keys = ("compression.error_feedback",) if self.fraction == 1 else ()
        return dict.fromkeys(keys, "with compression.fraction=1, which drops nothing.")

    def upload_bits(self, size: int) -> int:
        return self._count(size) * (FULL_PRECISION + (size - 1).bit_length())

    def compress(self, updates: np.ndarray) -> np.ndarray:
        """Partitioning values is far quicker than their indices, which only a tie at the edge needs."""
        count, sizes = self._count(updates.shape[1]), np.abs(updates)
        least = np.partition(sizes, -count, axis=1)[:, -count]
        is_dropped = sizes < least[:, None]
        for row in ((is_dropped.sum(axis=1) != updates.shape[1] - count) & (least != 0)).nonzero()[0]:
            is_dropped[row] = True
            is_dropped[row, np.argpartition(sizes[row], -count)[-count:]] = False
        return np.where(is_dropped, 0, updates)

    def _count(self, size: int) -> int:
        return max(1, math.ceil(round(self.fraction * size, 9)))
