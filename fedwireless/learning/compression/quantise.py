"""Stochastic quantisation."""

from dataclasses import dataclass

import numpy as np

from fedwireless.core.options import option
from fedwireless.core.stateful import saves
from fedwireless.learning.compression.base import FULL_PRECISION, Lossy


@saves()
@dataclass
class Quantise(Lossy):
    """Unbiased stochastic rounding to even levels between an update's least and greatest entry."""

    # With one bit, the error spans twice the update's range, and feeding it back diverges.
    bits: int = option(4, "Bits for each number.", at_least=2, at_most=FULL_PRECISION)

    def upload_bits(self, size: int) -> int:
        return self.bits * size + 2 * FULL_PRECISION

    def compress(self, updates: np.ndarray) -> np.ndarray:
        low = updates.min(axis=1, keepdims=True)
        step = (updates.max(axis=1, keepdims=True) - low) / (2**self.bits - 1)
        levels = self.rng.random(updates.shape)
        levels += (updates - low) / np.where(step > 0, step, 1)
        np.floor(levels, out=levels)
        levels *= step
        levels += low
        return levels
