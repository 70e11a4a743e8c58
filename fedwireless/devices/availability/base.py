"""The base class of ``availability=``, which says when each UE can take part. It is also the default."""

import numpy as np

from fedwireless.core.components import overrides
from fedwireless.core.needs import Feature, Part
from fedwireless.core.state import Stateful, saves


@saves("rng", unsaved=("ues",))
class Availability(Part, Stateful):
    """Every UE can always take part.

    This is the default of ``availability=``, and the base class of the other choices. Override one or both of:

    - :meth:`available`, for a rule that decides round by round.
    - :meth:`next_return`, for a rule that follows the simulated clock.

    A UE can be scheduled only if both allow it. Each cell of each trial gets a new instance, whose :meth:`start` is
    called once before the first round. ``self.num_ues`` is the number K of the cell's UEs.

    The attributes that you set are saved in checkpoints. A resumed run calls :meth:`start`, and then restores them.

    Attributes:
        rng: The NumPy generator for all of its random draws. It is seeded for the trial.

    Example::

        class TwoShifts(fedwireless.Availability):
            def available(self, round, seconds):
                return np.arange(self.num_ues) % 2 == round % 2

        fedwireless.run(availability=TwoShifts, rounds=5, trials=1, plot=False)
    """

    def declare_offers(self) -> set[Feature]:
        if overrides(self, Availability, "available", "next_return"):
            return set()
        return {Feature.EVERY_UE}

    def attach(self, ues: range, rng: np.random.Generator) -> None:
        """Start a trial. ``ues`` are the indices of this cell's UEs among those of all cells that train.

        The simulator calls this. Subclasses override :meth:`start`.
        """
        self.ues = ues
        self.rng = rng
        self.start()

    @property
    def num_ues(self) -> int:
        """K, the number of UEs in the cell."""
        return len(self.ues)

    def start(self) -> None:
        """Set up the state for one trial. ``self.num_ues`` and ``self.rng`` are ready."""

    def available(self, round: int, seconds: float) -> np.ndarray:
        """Say which UEs can take part in this round.

        It is called once for each round. The AP does not wait for a UE that this leaves out, even if it leaves out all.

        Args:
            round: The number of the round, from 0.
            seconds: The time on the trial's clock.

        Returns:
            A boolean mask of shape (K,).
        """
        return np.ones(self.num_ues, bool)

    def next_return(self, seconds: float) -> np.ndarray:
        """Say when each UE is next available. If no UE is available now, the clock moves on to the first return.

        Args:
            seconds: A time on the trial's clock. It never falls from one call to the next, but it may repeat.

        Returns:
            A time on that clock for each UE, shape (K,). It is ``seconds`` for a UE that is available at that time,
            and inf for one that never returns.
        """
        return np.full(self.num_ues, seconds)

    def check(self, num_ues: int) -> str | None:
        """Check, before a run starts, that this can serve ``num_ues`` UEs, counted over all cells that train.

        Raise a :class:`ConfigError` if it cannot.

        Returns:
            A checksum of any file that it reads, or None. A resumed run compares it with the stored one.
        """
        return None

    def input_notes(self) -> list[str]:
        """Sentences that tell the user what :meth:`check` read from a file. The run shows them as notes."""
        return []
