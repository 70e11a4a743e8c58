"""What learning asks of the UEs. The radio turns it into seconds and joules."""

from typing import NamedTuple

import numpy as np


class Workload(NamedTuple):
    """The work behind one upload.

    Attributes:
        bits: The size of the upload, after compression.
        samples: How many samples each UE processes for it, with repeats, shape (K,).
        cycles_per_sample: The model's arithmetic for one sample.
        everyone_computes: Whether UEs that are not scheduled do that work too, once in each aggregation.
        is_steady: Whether it stays the same for the whole trial. If not, it is asked for in every round.
    """

    bits: float
    samples: np.ndarray
    cycles_per_sample: float
    everyone_computes: bool = False
    is_steady: bool = True
