"""The contract of ``battery=``, which is also its default."""

import numpy as np

from fedwireless.core.fast_paths import overrides
from fedwireless.core.needs import Feature, Part
from fedwireless.core.stateful import Stateful, saves


@saves("rng", added=("charge",), unsaved=("num_ues",))
class Battery(Part, Stateful):
    """No UE runs out of energy.

    It is the base class too. Set ``self.charge`` in :meth:`start`, and write :meth:`update`. ``self.num_ues`` and
    ``self.rng`` are set for you.

    Attributes:
        charge: The joules that each UE has, shape (K,).
    """

    charge: np.ndarray

    def declare_offers(self) -> set[Feature]:
        return set() if overrides(self, Battery, "start", "update", "seconds_until_usable") else {Feature.EVERY_UE}

    def attach(self, num_ues: int, rng: np.random.Generator) -> None:
        self.num_ues, self.rng = num_ues, rng
        self.start()

    def start(self) -> None:
        """Set up one trial's state."""
        self.charge = np.full(self.num_ues, np.inf)

    def update(self, seconds: float, spent: np.ndarray) -> None:
        """``seconds`` have passed, in which each UE has ``spent`` these joules."""

    def seconds_until_usable(self) -> np.ndarray:
        """0 for each UE that can take part now; else how long it takes to recharge, or inf. Shape (K,)."""
        return np.where(self.charge > 0, 0.0, np.inf)
