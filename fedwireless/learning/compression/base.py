"""The base class of compression, which is also ``compression=none``, and a subclass that adds error feedback."""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from fedwireless.core.components import overrides
from fedwireless.core.errors import ConfigError
from fedwireless.core.needs import Feature, Need, Part
from fedwireless.core.options import option
from fedwireless.core.state import Stateful, saves

FULL_PRECISION = 32
"""The bits that one uncompressed number counts for."""

MAX_PER_UE_BYTES = 4 * 2**30
"""The most bytes in any one array that has a row of weights for every UE."""


@saves()
@dataclass
class Compression(Part, Stateful):
    """Uploads at full precision.

    This is ``compression=none``, and the base class of compression. Write two methods:

    - :meth:`send` turns the UEs' updates into what the AP reconstructs of them.
    - :meth:`upload_bits` gives the size of one upload. By default a smaller upload lowers the SINR threshold.

    Each cell of each trial gets a new instance. To keep state, such as an array with a row for each UE, set it up in
    :meth:`attach`. The attributes that you set are saved in checkpoints.

    Attributes:
        rng: The NumPy generator for all random draws in :meth:`send`. It is seeded for the trial.

    Example::

        class ScaledSign(fedwireless.Compression):
            def upload_bits(self, size):
                return size + 32  # A sign for each number, and one scale.

            def send(self, ues, updates, used=1.0):
                scale = np.abs(updates).mean(axis=1, keepdims=True)
                return scale * np.sign(updates)

        fedwireless.run(compression=ScaledSign, algorithm="fedavg", rounds=5, trials=1, plot=False)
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
        """Set up the state for one trial. If you override it, call this method too, as it sets ``self.rng``.

        Args:
            num_ues: K, the number of UEs in the cell.
            size: The number of entries in one update.
            rng: The generator that becomes ``self.rng``, unless that is set already.
        """
        if self.changes_updates:
            vars(self).setdefault("rng", rng)

    def upload_bits(self, size: int) -> int:
        """The bits in one upload of an update that has ``size`` entries."""
        return FULL_PRECISION * size

    def send(self, ues: np.ndarray, updates: np.ndarray, used: float = 1.0) -> np.ndarray:
        """Compress some updates, and return them as the AP reconstructs them.

        Only decoded uploads come here. It may be called several times in a round, for different UEs.

        Args:
            ues: The indices of the UEs.
            updates: Their updates, shape (len(ues), size).
            used: The factor by which the AP scales the result before it adds it, such as a dual algorithm's damping.
                Error feedback should scale what it carries over by the same factor.

        Returns:
            An array of the shape of ``updates``.
        """
        return updates

    @property
    def changes_updates(self) -> bool:
        """Whether :meth:`send` is overridden, so that the AP may not get the exact updates."""
        return overrides(self, Compression, "send")


@saves("rng", "residuals")
@dataclass
class Lossy(Compression):
    """Base class of the built-in compressors, which adds error feedback. A subclass writes :meth:`compress`.

    Under error feedback, a UE adds to its update what its earlier uploads left out. ``self.residuals`` holds that,
    shape (K, size). A lost upload changes nothing at the UE.
    """

    error_feedback: bool = option(True, "Carry what compression drops into the UE's next upload.")

    def attach(self, num_ues: int, size: int, rng: np.random.Generator) -> None:
        self._check_memory(num_ues, size)
        self.rng = rng
        self.residuals = np.zeros((num_ues if self.error_feedback else 0, size))

    def _check_memory(self, num_ues: int, size: int) -> None:
        """Refuse residuals for so many UEs, if they would pass the limit."""
        if self.error_feedback and 8 * num_ues * size > MAX_PER_UE_BYTES:
            raise ConfigError(
                f"Error feedback for {num_ues:,} UEs and {size:,} weights passes the limit of "
                f"{MAX_PER_UE_BYTES // 2**30} GB. Lower K or cells, or set compression.error_feedback=false."
            )

    def compress(self, updates: np.ndarray) -> np.ndarray:
        """Compress each row of ``updates``, and return the rows as the AP reconstructs them."""
        raise NotImplementedError

    def send(self, ues: np.ndarray, updates: np.ndarray, used: float = 1.0) -> np.ndarray:
        if not self.error_feedback:
            return self.compress(updates)
        residuals = self.residuals[ues]
        sent = self.compress(updates + residuals)
        left_out = updates - sent
        residuals += left_out if used == 1 else used * left_out
        self.residuals[ues] = residuals
        return sent
