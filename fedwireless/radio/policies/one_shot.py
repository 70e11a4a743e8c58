"""One-shot communication, from Section IV-C of Yang, Liu, Quek and Poor."""

from dataclasses import dataclass

from fedwireless import saves
from fedwireless.radio.policies.rr import RoundRobin


@saves()
@dataclass
class OneShot(RoundRobin):
    """One UE a round, in cyclic order, on the whole band.

    It is round robin with the N subchannels joined into one, so the UE needs a lower SINR for the same airtime.
    """

    uses_whole_band = True
