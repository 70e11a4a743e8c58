"""The contract of compression, which is also ``compression=none``, and error feedback."""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from fedwireless.core.errors import ConfigError
from fedwireless.core.fast_paths import overrides
from fedwireless.core.needs import Feature, Need, Part
from fedwireless.core.options import option
from fedwireless.core.stateful import Stateful, saves

FULL_PRECISION = 32
"""Bits that one uncompressed number counts for."""

MAX_PER_UE_BYTES = 4 * 2**30
"""The limit on each array that has a row of weights for every UE."""


@saves()
@dataclass
class Compression(Part, Stateful):
    """Uploads at full precision.

    It is the base class too: write :meth:`send` and :meth:`upload_bits`.
    """

    rng: np.random.Generator = field(init=False, repr=False, compare=False)

    def declare_needs(self) -> Iterator[Need]:
        if type(self) is not Compression:
            yield Need(Feature.SINGLE_UPDATES, "codes each update in bits of its own", "Use compression=none.")
            fix = "Pass them through self.compression.send, and set compresses = True."
            yield Need(Feature.COMPRESSION, "lowers the threshold for smaller uploads", fix)

    def declare_offers(self) -> set[Feature]:
        return set() if self.changes_updates else {Feature.EXACT_UPDATES}

    def attach(self, num_ues: int, size: int, rng: np.random.Generator) -> None:
        """Start afresh, for updates of ``size`` numbers. Draw random numbers from ``self.rng``."""
        if self.changes_updates:
            vars(self).setdefault("rng", rng)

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
        residuals = self.residuals[ues]
        sent = self.compress(updates + residuals)
        residuals += updates - sent if used == 1 else used * (updates - sent)
        self.residuals[ues] = residuals
        return sent
