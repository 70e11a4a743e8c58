"""A broadcast over fading links, with interference from the other APs."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

from fedwireless import Broadcast, Downlink, Feature, Need, option, saves


@saves()
@dataclass
class FadingBroadcast(Downlink):
    """The AP sends on the whole spectrum at the rate that its threshold allows. A UE below that misses the model.

    With the linear threshold θ and the whole spectrum of W Hz, a model of b bits takes b / (W·log₂(1 + θ)) seconds. A
    UE receives it if its downlink SINR is at least θ.
    """

    theta: float = option(-10.0, "SINR threshold of the broadcast, in dB.", at_least=-100, at_most=300)
    power_dbm: float = option(43.0, "Transmit power of every AP, in dBm.", at_least=-100, at_most=200)

    def declare_needs(self) -> Iterator[Need]:
        yield from super().declare_needs()
        fix = "Use channel=ppp or cell, or downlink=constant."
        yield Need(Feature.MAP, "needs the distances from the APs to the UEs", fix)

    def broadcast(self, bits: float) -> Broadcast:
        cell = self.cell
        threshold = 10 ** (self.theta / 10)
        ap_watts = 10 ** (self.power_dbm / 10 - 3)
        # cell.noise is for one subchannel and relative to a UE's power. Rescale it to the whole band and the AP's.
        noise = cell.noise * cell.num_subchannels * cell.watts / ap_watts
        sinr = self.channel.downlink_sinr(noise, self.rng)
        rate = cell.bandwidth * math.log2(1 + threshold)
        return Broadcast(seconds=bits / rate, received=sinr >= threshold)
