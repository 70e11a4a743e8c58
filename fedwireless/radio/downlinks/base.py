"""The contract of ``downlink=``, which is also its default."""

import math
import numbers
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

import numpy as np

from fedwireless.core.errors import PluginError
from fedwireless.core.fast_paths import chosen, fast_path
from fedwireless.core.needs import Feature, Need, Part
from fedwireless.core.options import option
from fedwireless.core.stateful import Stateful, saves
from fedwireless.radio.cell import Cell
from fedwireless.radio.channels.base import Channel

_NUMBERS = (float, numbers.Real)  # The first is quick to test.


class Broadcast(NamedTuple):
    """What became of one broadcast.

    Attributes:
        seconds: How long it took.
        received: Who got the model, as a mask of shape (K,); None if all did.
    """

    seconds: float
    received: np.ndarray | None = None


@saves("rng", unsaved=("channel",))
@dataclass(kw_only=True)
class Downlink(Part, Stateful):
    """The model reaches every UE at once.

    It is the base class too. Write :meth:`broadcast`; ``self.cell``, ``self.channel`` and ``self.rng`` are set for you.
    """

    duplex: Literal["half", "full"] = option("half", "half, or full for uploads that go on during a broadcast.")
    noise_rise_db: float = option(
        0.0, "Under full duplex, how far the AP's own signal raises the uploads' noise, in dB.", at_least=0, at_most=300
    )
    rng: np.random.Generator = field(init=False, repr=False, compare=False)

    def declare_needs(self) -> Iterator[Need]:
        if self.duplex == "full":
            fix = "Use aggregation=buffered, or downlink.duplex=half."
            yield Need(Feature.OVERLAP, "with downlink.duplex=full broadcasts while the UEs upload", fix)

    def declare_offers(self) -> set[Feature]:
        return {Feature.EVERY_UE} if chosen(self, "broadcast") else set()

    def idle_keys(self) -> dict[str, str]:
        return {"downlink.noise_rise_db": "without downlink.duplex=full."} if self.duplex == "half" else {}

    @property
    def noise_rise(self) -> float:
        """The factor on the uploads' interference plus noise."""
        return 10 ** (self.noise_rise_db / 10) if self.duplex == "full" else 1.0

    def attach(self, cell: Cell, channel: Channel, rng: np.random.Generator) -> None:
        self.cell, self.channel, self.rng = cell, channel, rng
        self.start()

    def start(self) -> None:
        """Set up one trial's state."""

    @fast_path()
    def broadcast(self, bits: float) -> Broadcast:
        """Send a model of ``bits``. As a fast path, it always gives the same and reaches everyone."""
        return Broadcast(0.0)


def checked_broadcast(downlink: Downlink, bits: float) -> Broadcast:
    """The next broadcast, or an error that names the downlink."""
    sent, shape = downlink.broadcast(bits), (downlink.cell.num_ues,)
    if isinstance(sent, Broadcast) and isinstance(sent.seconds, _NUMBERS) and 0 <= sent.seconds < math.inf:
        received = None if sent.received is None else np.array(sent.received)
        if received is None or (received.shape, received.dtype) == (shape, bool):
            return Broadcast(float(sent.seconds), received)
    raise PluginError(
        f"Downlink {type(downlink).__name__} must return Broadcast(seconds, received): finite seconds, and None or "
        f"true or false for each UE, in shape {shape}."
    )
