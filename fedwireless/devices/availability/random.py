"""UEs that drop out of rounds at random."""

from dataclasses import dataclass

import numpy as np

from fedwireless import Availability, option, saves


@saves()
@dataclass
class RandomAvailability(Availability):
    """Each UE is available with a chance p, afresh in each round."""

    p: float | list[float] = option(
        0.8, "The chance: one number, or one for each UE.", at_least=0, at_most=1, per_ue=True
    )

    def available(self, round: int, seconds: float) -> np.ndarray:
        return self.rng.random(self.num_ues) < np.asarray(self.p)
