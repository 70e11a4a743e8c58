"""The base class of ``battery=``, which keeps track of each UE's energy. It is also the default."""

import numpy as np

from fedwireless.core.components import overrides
from fedwireless.core.needs import Feature, Part
from fedwireless.core.state import Stateful, saves


@saves("rng", added=("charge",), unsaved=("num_ues",))
class Battery(Part, Stateful):
    """No UE runs out of energy.

    This is the default of ``battery=``, and the base class of batteries. Set ``self.charge`` in :meth:`start`, and
    change it in :meth:`update`. A UE whose charge is not above 0 cannot be scheduled. Override
    :meth:`seconds_until_usable` for another rule, or so that the AP can wait for a UE to recharge.

    Each cell of each trial gets a new instance, which holds the batteries of all of the cell's UEs.

    The attributes that you set are saved in checkpoints. A resumed run calls :meth:`start`, and then restores them.

    Attributes:
        charge: The joules that each UE has, shape (K,). Policies read it as ``self.clients.charge``.
        num_ues: K, the number of UEs in the cell.
        rng: The NumPy generator for all of the battery's random draws. It is seeded for the trial.

    Example::

        class LeakyBattery(fedwireless.Battery):
            def start(self):
                self.charge = self.rng.uniform(1, 10, self.num_ues)

            def update(self, seconds, spent):
                leak_watts = 0.001
                self.charge = self.charge - spent - leak_watts * seconds

        fedwireless.run(battery=LeakyBattery, rounds=5, trials=1, plot=False)
    """

    charge: np.ndarray

    def declare_offers(self) -> set[Feature]:
        if overrides(self, Battery, "start", "update", "seconds_until_usable"):
            return set()
        return {Feature.EVERY_UE}

    def attach(self, num_ues: int, rng: np.random.Generator) -> None:
        # The simulator calls this at the start of a trial. Subclasses override start.
        self.num_ues = num_ues
        self.rng = rng
        self.start()

    def start(self) -> None:
        """Set ``self.charge`` and any other state for one trial. ``self.num_ues`` and ``self.rng`` are ready."""
        self.charge = np.full(self.num_ues, np.inf)

    def update(self, seconds: float, spent: np.ndarray) -> None:
        """Change ``self.charge`` after time has passed or energy was spent. It may be called several times a round.

        Args:
            seconds: The time that has passed since the last call. It may be 0.
            spent: The joules that each UE has spent since then, shape (K,).
        """

    def seconds_until_usable(self) -> np.ndarray:
        """Say how long each UE must recharge before it can take part.

        Returns:
            The seconds of each UE, shape (K,). They are 0 if it can take part now, and inf if it never will.
        """
        return np.where(self.charge > 0, 0.0, np.inf)
