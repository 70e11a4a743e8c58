"""Lossy uploads, their true size, and error feedback."""

import math
from dataclasses import dataclass

import numpy as np

from fedwireless.core.errors import ConfigError
from fedwireless.core.fast_paths import overrides
from fedwireless.core.options import option
from fedwireless.core.stateful import Stateful, saves

FULL_PRECISION = 32
"""Bits that one uncompressed number counts for."""

MAX_PER_UE_BYTES = 4 * 2**30
"""The limit on each array that has a row of weights for every UE."""


@saves()
@dataclass
class Compression(Stateful):
    """Uploads at full precision."""

    def attach(self, num_ues: int, size: int, rng: np.random.Generator) -> None:
        """Start afresh, for updates of ``size`` numbers."""

    def upload_bits(self, size: int) -> int:
        """Bits in one upload of ``size`` numbers."""
        return FULL_PRECISION * size

    def send(self, ues: np.ndarray, updates: np.ndarray, used: float = 1.0) -> np.ndarray:
        """What the AP receives of ``updates``, a row for each decoded UE. It adds ``used`` times that."""
        return updates

    @property
    def changes_updates(self) -> bool:
        """Whether :meth:`send` does anything."""
        return overrides(self, Compression, "send")


@saves("rng", "residuals")
@dataclass
class Lossy(Compression):
    """A UE adds to its update what earlier uploads left out. A lost upload changes nothing at the UE."""

    error_feedback: bool = option(True, "Carry what compression drops into the UE's next upload.")

    def attach(self, num_ues: int, size: int, rng: np.random.Generator) -> None:
        if self.error_feedback and 8 * num_ues * size > MAX_PER_UE_BYTES:
            raise ConfigError(
                f"Error feedback for K={num_ues} UEs and {size:,} weights passes the limit of "
                f"{MAX_PER_UE_BYTES // 2**30} GB. Lower K, or set compression.error_feedback=false."
            )
        self.rng, self.residuals = rng, np.zeros((num_ues if self.error_feedback else 0, size))

    def compress(self, updates: np.ndarray) -> np.ndarray:
        """Each row as the AP reconstructs it."""
        raise NotImplementedError

    def send(self, ues: np.ndarray, updates: np.ndarray, used: float = 1.0) -> np.ndarray:
        if not self.error_feedback:
            return self.compress(updates)
        sent = self.compress(updates + self.residuals[ues])
        self.residuals[ues] += used * (updates - sent)
        return sent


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
        return low + step * np.floor((updates - low) / np.where(step > 0, step, 1) + self.rng.random(updates.shape))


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
        count, sent = self._count(updates.shape[1]), np.zeros_like(updates)
        kept = np.argpartition(np.abs(updates), -count, axis=1)[:, -count:]
        np.put_along_axis(sent, kept, np.take_along_axis(updates, kept, axis=1), axis=1)
        return sent

    def _count(self, size: int) -> int:
        return max(1, math.ceil(round(self.fraction * size, 9)))
