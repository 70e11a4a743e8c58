"""A broadcast over fading links, against the other APs."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

from fedwireless import Broadcast, Downlink, Feature, Need, option, saves


@saves()
@dataclass
class FadingBroadcast(Downlink):
    """The AP sends on the whole spectrum at the rate that its threshold allows. A UE below that misses the model."""

    theta: float = option(-10.0, "SINR threshold of the broadcast, in dB.", at_least=-100, at_most=300)
    power_dbm: float = option(43.0, "Transmit power of every AP, in dBm.", at_least=-100, at_most=200)

    def declare_needs(self) -> Iterator[Need]:
        yield from super().declare_needs()
        fix = "Use channel=ppp or cell, or downlink=constant."
        yield Need(Feature.MAP, "needs the distances from the APs to the UEs", fix)

    def broadcast(self, bits: float) -> Broadcast:
        cell, threshold = self.cell, 10 ** (self.theta / 10)
        noise = cell.noise * cell.num_subchannels * cell.watts / 10 ** (self.power_dbm / 10 - 3)
        sinr = self.channel.downlink_sinr(noise, self.rng)
        return Broadcast(bits / (cell.bandwidth * math.log2(1 + threshold)), sinr >= threshold)
