"""What a policy, or a user's own loop, is told of a round that is over."""

from dataclasses import dataclass, field

import numpy as np


def _no_entries() -> np.ndarray:
    return np.zeros(0)


@dataclass(frozen=True)
class Outcome:
    """What became of one round in one cell. ``Policy.on_outcome`` gets it, and ``Simulation.act`` returns it.

    Attributes:
        scheduled: The UEs that transmitted, shape (S,).
        decoded: Those of them that were heard.
        sinr: The linear SINR of each scheduled UE, shape (S,).
        seconds, joules, bits: What this round cost, with any waiting.
        ue_seconds: For each scheduled UE, the seconds from the scheduling to the end of its upload, or to the deadline.
        ue_joules: What each scheduled UE spent on its update and its upload, with any ``extra_joules``. Under
            ``aggregation=buffered`` it paid for its update earlier, so that is left out.
        ue_bits: The bits that each scheduled UE sent.
    """

    scheduled: np.ndarray
    decoded: np.ndarray
    sinr: np.ndarray
    seconds: float
    joules: float
    bits: float
    ue_seconds: np.ndarray = field(default_factory=_no_entries)
    ue_joules: np.ndarray = field(default_factory=_no_entries)
    ue_bits: np.ndarray = field(default_factory=_no_entries)
