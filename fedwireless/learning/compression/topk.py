"""Top-k sparsification."""

import math
from dataclasses import dataclass

import numpy as np

from fedwireless.core.options import option
from fedwireless.core.state import saves
from fedwireless.learning.compression.base import FULL_PRECISION, Lossy


@saves()
@dataclass
class TopK(Lossy):
    """Only the entries of largest magnitude, each with its index.

    Of an update's d entries, a UE sends ⌈fraction·d⌉, each in 32 + ⌈log₂ d⌉ bits. The AP takes the others to be 0.
    """

    fraction: float = option(0.1, "Share of the entries to send.", above=0, at_most=1)

    _granted_option = "fraction"

    def idle_keys(self) -> dict[str, str]:
        if self.fraction == 1:
            return {"compression.error_feedback": "with compression.fraction=1, which drops nothing."}
        return {}

    def upload_bits(self, size: int) -> int:
        index_bits = (size - 1).bit_length()
        return self._num_kept(size) * (FULL_PRECISION + index_bits)

    def compress(self, updates: np.ndarray) -> np.ndarray:
        size = updates.shape[1]
        num_kept = self._num_kept(size)
        magnitudes = np.abs(updates)

        # Partitioning the values is far quicker than partitioning their indices, so find the smallest value to keep.
        smallest_kept = np.partition(magnitudes, -num_kept, axis=1)[:, -num_kept]
        is_dropped = magnitudes < smallest_kept[:, None]

        # A tie at that value keeps too many, and only such a row needs the indices. A tie among zeros does no harm.
        has_tie = (is_dropped.sum(axis=1) != size - num_kept) & (smallest_kept != 0)
        for row in has_tie.nonzero()[0]:
            kept = np.argpartition(magnitudes[row], -num_kept)[-num_kept:]
            is_dropped[row] = True
            is_dropped[row, kept] = False
        return np.where(is_dropped, 0, updates)

    def _num_kept(self, size: int) -> int:
        """How many of ``size`` entries are sent."""
        # Without the rounding, 0.07·100 = 7.000000000000001 would keep 8.
        return max(1, math.ceil(round(self.fraction * size, 9)))
