"""The contract of the UEs' processors, which is also ``compute=none``."""

from dataclasses import dataclass

import numpy as np

from fedwireless.core.needs import Part
from fedwireless.core.stateful import Fixed


@dataclass
class Compute(Part, Fixed):
    """Computing is free."""

    def per_sample(self, num_ues: int, model_cycles: float, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """The seconds and the joules that each UE takes for one sample. Every call of a trial gets the same ``rng``.

        Args:
            model_cycles: The model's arithmetic for one sample.
        """
        return np.zeros(num_ues), np.zeros(num_ues)
