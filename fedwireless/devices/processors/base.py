"""The base class of the UEs' processors, which set the cost of local training. It is also ``compute=none``."""

from dataclasses import dataclass

import numpy as np

from fedwireless.core.needs import Part
from fedwireless.core.state import Fixed


@dataclass
class Compute(Part, Fixed):
    """Computing is free.

    This is ``compute=none``, and the base class of the UEs' processors. Write :meth:`per_sample`. The simulator
    multiplies its result by the samples that a UE processes, repeats included, to get the UE's seconds and joules.

    It must keep no state from call to call, because a checkpoint does not save it.

    Example::

        class PhonesAndSensors(fedwireless.Compute):
            def per_sample(self, num_ues, model_cycles, rng):
                is_phone = rng.random(num_ues) < 0.5
                hertz = np.where(is_phone, 2e9, 1e8)
                watts = np.where(is_phone, 1.0, 0.02)
                seconds = model_cycles / hertz
                return seconds, watts * seconds

        fedwireless.run(compute=PhonesAndSensors, rounds=5, trials=1, plot=False)
    """

    def per_sample(self, num_ues: int, model_cycles: float, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """The seconds and the joules that each UE needs to train on one sample.

        Args:
            num_ues: K, the number of UEs in the cell.
            model_cycles: The arithmetic operations of training the model on one sample, at one cycle for each.
            rng: A NumPy generator. Every call of a trial gets it in the same state, so a UE keeps what it drew.

        Returns:
            The seconds and the joules, each of shape (K,), finite and not negative.
        """
        return np.zeros(num_ues), np.zeros(num_ues)

    def cost(
        self, ues: np.ndarray, samples: np.ndarray, speed: np.ndarray, rng: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray]:
        """The seconds and the joules of one round's jobs, by any rule, and not as a price for each sample.

        Policies plan, and reports are billed, by :meth:`per_sample`. If you do not write that too, one extra call of
        this method, for all UEs, gives those prices.

        Args:
            ues: The UEs that compute now, shape (S,).
            samples: How many samples each processes, with repeats, shape (S,).
            speed: The share of its processor's speed that each was granted, or 1, shape (S,).
            rng: A NumPy generator that moves on from call to call, and is saved in checkpoints.

        Returns:
            The seconds and the joules, each of shape (S,), finite and not negative.
        """
        raise NotImplementedError

    @property
    def _jitter(self) -> float:
        """j, if each job's seconds are to be multiplied by 1 + j·Exp(1)."""
        return 0.0
