"""The contract of ``availability=``, which is also its default."""

import numpy as np

from fedwireless.core.fast_paths import overrides
from fedwireless.core.needs import Feature, Part
from fedwireless.core.stateful import Stateful, saves


@saves("rng", unsaved=("ues",))
class Availability(Part, Stateful):
    """Every UE can always take part.

    It is the base class too. Override :meth:`available` for a rule by rounds, or :meth:`next_return` for one by the
    clock. ``self.num_ues`` and ``self.rng`` are set for you.
    """

    def declare_offers(self) -> set[Feature]:
        return set() if overrides(self, Availability, "available", "next_return") else {Feature.EVERY_UE}

    def attach(self, ues: range, rng: np.random.Generator) -> None:
        """``ues`` are the numbers of this cell's UEs among all that train."""
        self.ues, self.rng = ues, rng
        self.start()

    @property
    def num_ues(self) -> int:
        return len(self.ues)

    def start(self) -> None:
        """Set up one trial's state."""

    def available(self, round: int, seconds: float) -> np.ndarray:
        """Who can take part in this round, as a mask of shape (K,). It is asked once, and nobody waits for it."""
        return np.ones(self.num_ues, bool)

    def next_return(self, seconds: float) -> np.ndarray:
        """The first moment from ``seconds`` on at which each UE is there, or inf. Shape (K,).

        ``seconds`` never falls, and may repeat. When nobody is there, the clock moves on to the first return.
        """
        return np.full(self.num_ues, seconds)

    def check(self, num_ues: int) -> str | None:
        """Refuse a run of ``num_ues`` in all that it cannot serve. Returns a checksum of any file that it reads."""
        return None

    def input_notes(self) -> list[str]:
        """What :meth:`check` took from a file, for the run to say."""
        return []
