"""Scaled signs, after the error-feedback signSGD of Karimireddy et al."""

from dataclasses import dataclass

import numpy as np

from fedwireless.core.state import saves
from fedwireless.learning.compression.base import FULL_PRECISION, Lossy


@saves()
@dataclass
class Sign(Lossy):
    """The sign of each entry, times the mean magnitude of the update's entries.

    An upload holds one bit for each entry, and that scale at full precision. A bit cannot say zero, so zero counts as
    positive.
    """

    def upload_bits(self, size: int) -> int:
        return size + FULL_PRECISION

    def compress(self, updates: np.ndarray) -> np.ndarray:
        scale = np.abs(updates).mean(axis=1, keepdims=True)
        return np.where(updates >= 0, scale, -scale)
