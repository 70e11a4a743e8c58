"""A downlink of a fixed rate."""

from dataclasses import dataclass

from fedwireless import Broadcast, Downlink, fast_path, option, saves


@saves()
@dataclass
class ConstantDownlink(Downlink):
    """The broadcast has a fixed rate, and is never lost."""

    mbps: float = option(10.0, "Its rate, in Mbit/s.", at_least=1e-12)

    @fast_path()
    def broadcast(self, bits: float) -> Broadcast:
        return Broadcast(bits / (1e6 * self.mbps))
