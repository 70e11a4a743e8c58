"""The base class of compression, which is also ``compression=none``, and a subclass that adds error feedback."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np

from fedwireless.core.components import overrides
from fedwireless.core.errors import ConfigError
from fedwireless.core.hooks import hook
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

    If the size depends on the update, write :meth:`encode` in place of both.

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
        if self._encodes:
            reason = "needs every scheduled UE's update before any is sent"
            yield Need(Feature.UPDATES_AHEAD, reason, "Use algorithm=fedavg, or write send in place of encode.")
            yield Need(Feature.SYNCHRONY, reason, "Use aggregation=sync, or write send in place of encode.")

    def declare_offers(self) -> set[Feature]:
        offers = set() if self.changes_updates else {Feature.EXACT_UPDATES}
        if hook(self, Compression, "on_grant"):  # It reads the grant itself.
            offers |= {Feature.BIT_GRANTS, Feature.FRACTION_GRANTS}
        return offers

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

    def encode(self, ues: np.ndarray, updates: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Compress the updates of all the scheduled UEs before any is sent. Write it in place of :meth:`send`.

        An upload may still be lost, so change nothing that a UE keeps. For error feedback, put the errors aside here,
        and keep those of the decoded UEs in :meth:`on_delivery`. :meth:`upload_bits` gives only the usual size, for
        which the threshold is set.

        Args:
            ues: The indices of the scheduled UEs, shape (S,).
            updates: Their updates, shape (S, size).

        Returns:
            The rows that the AP would receive, shape (S, size), and the bits of each, shape (S,).
        """
        raise NotImplementedError

    def on_delivery(self, ues: np.ndarray, decoded: np.ndarray) -> None:
        """Learn what became of the updates that :meth:`encode` was last given.

        Args:
            ues: The same UEs, shape (S,).
            decoded: Whether the upload of each arrived, as a mask of shape (S,).
        """

    def on_grant(self, grant: Any) -> None:
        """Take note of the policy's checked :class:`Grant` for this round, before any UE trains.

        A class that writes it is trusted to follow any granted ``bits`` and ``fraction``. To give each upload a size of
        its own, write :meth:`encode` too.
        """

    @property
    def changes_updates(self) -> bool:
        """Whether :meth:`send` or :meth:`encode` is written, so that the AP may not get the exact updates."""
        return overrides(self, Compression, "send") or self._encodes

    @property
    def _follows_grants(self) -> bool:
        """Whether the engine can set the bits or the fraction of each upload."""
        return False

    @property
    def _encodes(self) -> bool:
        return hook(self, Compression, "encode") is not None


@saves("rng", "residuals", unsaved=("_levels",))
@dataclass
class Lossy(Compression):
    """Base class of the built-in compressors, which adds error feedback. A subclass writes :meth:`compress`.

    Under error feedback, a UE adds to its update what its earlier uploads left out. ``self.residuals`` holds that,
    shape (K, size). A lost upload changes nothing at the UE.
    """

    error_feedback: bool = option(True, "Carry what compression drops into the UE's next upload.")

    _granted_option: ClassVar[str] = ""  # The option, such as bits, that a grant may set for each upload.
    # During a step, this has the granted values of that option: for each UE, a list with one for each update.
    _levels: dict[int, list[float]] | None = field(default=None, init=False, repr=False, compare=False)

    @property
    def _follows_grants(self) -> bool:
        return bool(self._granted_option) and not (overrides(self, Lossy, "send") or self._encodes)

    def declare_offers(self) -> set[Feature]:
        offers = super().declare_offers()
        if self._follows_grants:
            offers.add(Feature.BIT_GRANTS if self._granted_option == "bits" else Feature.FRACTION_GRANTS)
        return offers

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
            return self._compress_as_granted(ues, updates)
        residuals = self.residuals[ues]
        sent = self._compress_as_granted(ues, updates + residuals)
        left_out = updates - sent
        residuals += left_out if used == 1 else used * left_out
        self.residuals[ues] = residuals
        return sent

    def _compress_as_granted(self, ues: np.ndarray, updates: np.ndarray) -> np.ndarray:
        """Compress each row at the level that its UE was granted, or else at the option's own value."""
        if self._levels is None:
            return self.compress(updates)
        usual = [getattr(self, self._granted_option)]
        levels = []
        for ue in np.asarray(ues).tolist():
            waiting = self._levels.get(ue, usual)
            levels.append(waiting.pop(0) if len(waiting) > 1 else waiting[0])
        return self._compress_at(updates, levels)

    def _compress_at(self, updates: np.ndarray, levels: list[float]) -> np.ndarray:
        """Compress each row at its own one of ``levels``, by a call of :meth:`compress` for each distinct level."""
        rows_by_level: dict[float, list[int]] = {}
        for row, level in enumerate(levels):
            rows_by_level.setdefault(level, []).append(row)
        pieces = []
        for level, rows in rows_by_level.items():
            with self._at_level(level):
                pieces.append(self.compress(updates[rows]))
        order = [row for rows in rows_by_level.values() for row in rows]
        return np.concatenate(pieces)[np.argsort(order)] if pieces else updates

    @contextmanager
    def _at_level(self, level: float) -> Iterator[None]:
        """Give the granted option the value ``level`` within it."""
        usual = getattr(self, self._granted_option)
        setattr(self, self._granted_option, int(level) if self._granted_option == "bits" else level)
        try:
            yield
        finally:
            setattr(self, self._granted_option, usual)

    @contextmanager
    def _expecting(self, senders: np.ndarray, levels: np.ndarray) -> Iterator[None]:
        """Compress the updates of ``senders`` at their ``levels`` within it. NaN stands for the option's own value."""
        usual = getattr(self, self._granted_option)
        self._levels = {}
        for ue, level in zip(senders.tolist(), levels.tolist(), strict=True):
            self._levels.setdefault(ue, []).append(usual if math.isnan(level) else level)
        try:
            yield
        finally:
            self._levels = None
