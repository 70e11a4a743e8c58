"""The radio alone, for a training loop of the user's own."""

import warnings
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from fedwireless.core.components import flat, nested, resolve
from fedwireless.core.errors import ConfigError
from fedwireless.core.needs import Feature, Need, Parts
from fedwireless.core.options import build
from fedwireless.core.state import Stateful, saves
from fedwireless.core.streams import Streams
from fedwireless.core.uploads import Workload
from fedwireless.radio.cell import RadioSettings
from fedwireless.radio.channels.base import Channel, Links
from fedwireless.radio.policies.base import Policy
from fedwireless.radio.uplinks.base import Uplink
from fedwireless.simulation.engine import Engine
from fedwireless.simulation.learning_side import NoLearning
from fedwireless.simulation.masks import Masks, play_masks
from fedwireless.simulation.paths import engine_class

_BASES = {"policy": Policy, "channel": Channel, "uplink": Uplink}
_FIXED = {"compute": "none", "availability": "always", "battery": "none", "downlink": "ideal", "aggregation": "sync"}
_NO_UPDATES = Need(Feature.SINGLE_UPDATES, "has none of the updates", "Use fedwireless.run or fedwireless.Simulation.")


class Slots(NamedTuple):
    """Who transmitted in some rounds, and who was heard. Both have shape (rounds, slots).

    Attributes:
        ues: The scheduled UEs; −1 marks an unused slot.
        decoded: Whether each slot's upload was decoded.
    """

    ues: np.ndarray
    decoded: np.ndarray


@saves("engine", unsaved=("policy", "channel", "uplink"))
class Radio(Stateful):
    """The uplink of one trial, with no model. :func:`make_radio` builds one.

    Attributes:
        cell: K, N, the threshold and the other constants of the cell.
        policy, channel, uplink: This trial's instances of them.
    """

    def __init__(self, engine: Engine) -> None:
        self.engine = engine
        only_cell = engine.cells[0]
        self.cell = only_cell.constants
        self.policy = only_cell.policy
        self.channel = only_cell.radio.channel
        self.uplink = only_cell.radio.uplink

    @property
    def round(self) -> int:
        """The rounds so far."""
        return self.engine.ledger.round

    @property
    def times_scheduled(self) -> np.ndarray:
        """Each UE's uploads so far, shape (K,)."""
        return self.engine.ledger.times_scheduled

    @property
    def times_decoded(self) -> np.ndarray:
        """Each UE's decoded uploads so far, shape (K,)."""
        return self.engine.ledger.times_decoded

    @property
    def costs(self) -> dict[str, float]:
        """The ``seconds``, ``joules`` and ``bits`` so far."""
        if not self.engine.learner.workload(0, 0).bits:
            raise ConfigError("Time and energy follow from the size of an upload. Pass it to make_radio as bits=.")
        return self.engine.ledger.costs

    def step(self) -> Masks:
        """Simulate the next round."""
        return Masks(*(rows[0] for rows in self.run(1)))

    def run(self, rounds: int) -> Masks:
        """Simulate the next ``rounds`` rounds."""
        return play_masks(self.engine, rounds)

    def __iter__(self) -> Iterator[Masks]:
        """One round after another, without end."""
        while True:
            yield self.step()

    def draw(self) -> Links:
        """Move the channel on by a round in which nobody is scheduled, and give its state."""
        return self.engine.cells[0].radio.draw()

    def transmit(self, rounds: int) -> Slots:
        """Simulate the next ``rounds`` rounds as :meth:`run` does, but give a column for each slot and not each UE."""
        shape = (rounds, self.cell.slots)
        slots = Slots(np.full(shape, -1), np.zeros(shape, bool))
        for index, (uploads,) in self.engine.play_rounds(rounds):
            used = uploads.ues.shape[-1]
            slots.ues[index, :used] = uploads.ues
            slots.decoded[index, :used] = uploads.decoded
        return slots


def make_radio(
    *, trial: int = 0, payload: float = 1.0, bits: float | None = None, fast: bool = True, **settings: Any
) -> Radio:
    """The radio alone, to drive a training loop of your own. It imports neither torch nor Numba.

    Args:
        trial: Which layout and fading to draw. They are those of the same trial of a training run.
        payload: ρ, the size of an upload as a fraction of a full-precision update.
        bits: The size of an upload, for a deadline and for ``radio.costs``. Computing is free.
        fast: Whether many rounds may be played at once. With False, each goes through ``Engine.play_round``.
        settings: ``policy``, ``channel``, ``uplink``, ``K``, ``N``, ``theta``, ``alpha``, ``density``, ``noise``,
            ``N_ref``, ``bandwidth``, ``power_dbm`` and ``seed``, as for :func:`fedwireless.run`.
    """
    if trial < 0 or not payload > 0:
        raise ConfigError(f"trial={trial} must be at least 0, and payload={payload} above 0.")
    if bits is not None and not 0 < bits < float("inf"):
        raise ConfigError(f"bits={bits} must be a number above 0.")
    values = nested(settings)
    choices = {group: resolve(group, values.pop(group, {}), base) for group, base in _BASES.items()}
    parts = Parts(choices | {group: resolve(group, {"name": name}) for group, name in _FIXED.items()})
    parts.require("make_radio", _NO_UPDATES)
    parts.check()
    if parts["uplink"].deadline is not None and bits is None:
        raise ConfigError("Whether an upload meets uplink.deadline depends on its size. Pass that as bits=.")
    given = flat(nested(settings))
    for key, reason in parts["channel"].idle_keys().items():
        if given.get(key) is not None:
            warnings.warn(f"{key} has no effect {reason}", stacklevel=2)
    checked = build(RadioSettings, values)
    learner = NoLearning(Workload(bits or 0.0, np.zeros(checked.K), 0.0), payload)
    return Radio(engine_class(fast)(checked, [parts], learner, Streams(checked.seed, trial)))
