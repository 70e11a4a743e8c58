"""A downlink of a fixed rate."""

from dataclasses import dataclass

from fedwireless import Broadcast, Downlink, fast_path, option, saves


@saves()
@dataclass
class ConstantDownlink(Downlink):
    """The broadcast has a fixed rate, and is never lost.

    A model of b bits takes b / (10⁶·mbps) seconds.
    """

    mbps: float = option(10.0, "Its rate, in Mbit/s.", at_least=1e-12)

    @fast_path()
    def broadcast(self, bits: float) -> Broadcast:
        """Send the model. A default run may call this once for many rounds; ``fast=false`` turns that off."""
        return Broadcast(seconds=bits / (1e6 * self.mbps))
