"""The base class of downlinks, which carry the model from the AP to the UEs. It is also ``downlink=ideal``."""

import math
import numbers
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

import numpy as np

from fedwireless.core.errors import PluginError
from fedwireless.core.fast_paths import fast_path, usable_fast_path
from fedwireless.core.needs import Feature, Need, Part
from fedwireless.core.options import option
from fedwireless.core.state import Stateful, saves
from fedwireless.radio.cell import Cell
from fedwireless.radio.channels.base import Channel

_NUMBERS = (float, numbers.Real)  # A float is a Real too, but isinstance tests for float much more quickly.


class Broadcast(NamedTuple):
    """The result of one broadcast of the model, which :meth:`Downlink.broadcast` returns.

    Attributes:
        seconds: How long the broadcast took, as one finite number of seconds.
        received: Which UEs got the model, as a boolean mask of shape (K,), or None if all did. A UE that missed the
            model cannot train on it.
    """

    seconds: float
    received: np.ndarray | None = None


@saves("rng", unsaved=("channel",))
@dataclass(kw_only=True)
class Downlink(Part, Stateful):
    """The model reaches every UE at once.

    This is ``downlink=ideal``, and the base class of downlinks. A downlink decides how long the AP's broadcast of the
    model takes, and which UEs receive it.

    Write :meth:`broadcast`. Each cell of each trial gets a new instance. :meth:`start` is called once, and then
    :meth:`broadcast` whenever the AP sends its model. By default that is in every round, before the policy chooses.

    The attributes that you set are saved in checkpoints. A resumed run calls :meth:`start`, and then restores them.

    Attributes:
        cell: The constants of the :class:`Cell`, such as ``num_ues`` and ``bandwidth``.
        channel: The cell's :class:`Channel`. If it places the UEs on a map, its ``downlink_sinr`` gives their SINRs.
        rng: The NumPy generator for all of the downlink's random draws. It is seeded for the trial.

    Example::

        class LossyDownlink(fedwireless.Downlink):
            def broadcast(self, bits):
                received = self.rng.random(self.cell.num_ues) < 0.9
                return fedwireless.Broadcast(seconds=bits / 1e6, received=received)

        fedwireless.run(downlink=LossyDownlink, rounds=5, trials=1, plot=False)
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
        # Declaring broadcast a fast path is a promise that it reaches every UE.
        return {Feature.EVERY_UE} if usable_fast_path(self, "broadcast") else set()

    def idle_keys(self) -> dict[str, str]:
        return {"downlink.noise_rise_db": "without downlink.duplex=full."} if self.duplex == "half" else {}

    @property
    def noise_rise(self) -> float:
        """The linear factor by which full duplex raises the uploads' interference plus noise, or 1 at half duplex."""
        return 10 ** (self.noise_rise_db / 10) if self.duplex == "full" else 1.0

    def attach(self, cell: Cell, channel: Channel, rng: np.random.Generator) -> None:
        # The simulator calls this at the start of a trial. Subclasses override start.
        self.cell = cell
        self.channel = channel
        self.rng = rng
        self.start()

    def start(self) -> None:
        """Set up the state for one trial. ``self.cell``, ``self.channel`` and ``self.rng`` are ready."""

    @fast_path()
    def broadcast(self, bits: float) -> Broadcast:
        """Send a model of ``bits`` bits to all UEs, and say how long that took and who received it.

        Declare it a :func:`fast_path` only if it always takes the same time and reaches every UE. A default run may
        then call it once for many rounds; ``fast=false`` turns that off.
        """
        return Broadcast(0.0)


def checked_broadcast(downlink: Downlink, bits: float) -> Broadcast:
    """Call ``downlink.broadcast``, and return a copy of its result. A faulty result raises a PluginError."""
    result = downlink.broadcast(bits)
    shape = (downlink.cell.num_ues,)
    if isinstance(result, Broadcast) and isinstance(result.seconds, _NUMBERS) and 0 <= result.seconds < math.inf:
        received = None if result.received is None else np.array(result.received)
        if received is None or (received.shape == shape and received.dtype == bool):
            return Broadcast(float(result.seconds), received)
    raise PluginError(
        f"Downlink {type(downlink).__name__} must return Broadcast(seconds, received): finite seconds, and None or "
        f"true or false for each UE, in shape {shape}."
    )
