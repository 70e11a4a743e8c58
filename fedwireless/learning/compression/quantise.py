"""Stochastic quantisation."""

from dataclasses import dataclass

import numpy as np

from fedwireless.core.options import option
from fedwireless.core.state import saves
from fedwireless.learning.compression.base import FULL_PRECISION, Lossy


@saves()
@dataclass
class Quantise(Lossy):
    """Unbiased stochastic rounding to even levels between an update's least and greatest entry.

    There are 2^bits levels. An upload holds the level of each entry, and the two ends of the range at full precision.
    """

    # With one bit, the error spans twice the update's range, and feeding it back diverges.
    bits: int = option(4, "Bits for each number.", at_least=2, at_most=FULL_PRECISION)

    _granted_option = "bits"

    def upload_bits(self, size: int) -> int:
        return self.bits * size + 2 * FULL_PRECISION

    def compress(self, updates: np.ndarray) -> np.ndarray:
        return self._rounded(updates, 2**self.bits - 1)

    def _compress_at(self, updates: np.ndarray, levels: list[float]) -> np.ndarray:
        if type(self).compress is not Quantise.compress:  # A subclass reads self.bits as one number.
            return super()._compress_at(updates, levels)
        return self._rounded(updates, np.array([2**bits - 1 for bits in levels], updates.dtype)[:, None])

    def _rounded(self, updates: np.ndarray, intervals: int | np.ndarray) -> np.ndarray:
        """Round each row at random to the ends of so many even ``intervals``: one number, or a column of them."""
        lowest = updates.min(axis=1, keepdims=True)
        highest = updates.max(axis=1, keepdims=True)
        step = (highest - lowest) / intervals

        # Adding a uniform number and rounding down picks one of the two nearest levels, without bias. The arithmetic
        # is in place, because the array may be large.
        quantised = self.rng.random(updates.shape)
        quantised += (updates - lowest) / np.where(step > 0, step, 1)
        np.floor(quantised, out=quantised)

        # Turn the levels back into values.
        quantised *= step
        quantised += lowest
        return quantised
