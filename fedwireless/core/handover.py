"""The records that pass between the radio, learning and the devices. Nobody changes one, or the arrays in it.

Arrays have an entry for each upload, and a first axis of rounds where a block is played at once.
"""

from typing import NamedTuple

import numpy as np


class Workload(NamedTuple):
    """What learning asks of a UE for one upload.

    Attributes:
        bits: The size of the upload, after compression.
        samples: How many samples each UE processes for it, with repeats, shape (K,).
        cycles_per_sample: The model's arithmetic for one sample.
        everyone_computes: Whether UEs that are not scheduled do that work too, once in each aggregation.
        is_steady: Whether it stays the same for the whole trial.
        broadcast_bits: The size of what a UE must receive first.
    """

    bits: float
    samples: np.ndarray
    cycles_per_sample: float
    everyone_computes: bool = False
    is_steady: bool = True
    broadcast_bits: float = 0.0


class AirSum(NamedTuple):
    """The AP gets Σ gain_k·u_k + s·noise·z, where s is the largest root mean square of any u_k, and z ~ N(0, I).

    Attributes:
        gains: They may be complex. A symbol carries two successive numbers of u_k, as its real and imaginary part.
        noise: One number for a round.
        power: Each UE's share of its full power, if its u_k is as large as s.
        rng: Draws z, in each round in which a UE is heard.
    """

    gains: np.ndarray
    noise: np.ndarray
    power: np.ndarray
    rng: np.random.Generator


class Arrivals(NamedTuple):
    """What the uplink hands to learning. It holds no SINR.

    Attributes:
        ues: The scheduled UEs; −1 marks an unused slot.
        decoded: Whether each upload arrived.
        probability: The chance that each UE had of being picked, if the policy granted it.
        air: What the air does to the sum, if the AP hears nothing else.
        normalise: Whether the weights that follow from ``probability`` are scaled to a sum of 1.
    """

    ues: np.ndarray
    decoded: np.ndarray
    probability: np.ndarray | None = None
    air: AirSum | None = None
    normalise: bool = False

    def part(self, rounds: int | slice | None) -> "Arrivals":
        """Some rounds of a block. With None, a single round as a block."""
        air = self.air and AirSum(*(np.asarray(values)[rounds] for values in self.air[:3]), self.air.rng)  # type: ignore[call-arg,arg-type]
        probability = None if self.probability is None else self.probability[rounds]
        return Arrivals(self.ues[rounds], self.decoded[rounds], probability, air, self.normalise)


class Receipt(NamedTuple):
    """What learning hands back.

    Attributes:
        workload: The work that was done. Some algorithms know it only afterwards.
        power: Over the air, the share of its full power that each UE's update took.
        has_stepped: Whether the round ended an aggregation.
    """

    workload: Workload
    power: np.ndarray | None = None
    has_stepped: bool = True
