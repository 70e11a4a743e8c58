"""The contract of a scheduling policy."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple, Self, cast

import numpy as np
from numpy.typing import ArrayLike

from fedwireless.core.errors import PluginError
from fedwireless.core.needs import Feature, Need, Part
from fedwireless.core.records import Extended
from fedwireless.core.stateful import Stateful, saves
from fedwireless.radio.cell import Cell
from fedwireless.radio.policies.grant import Grant

if TYPE_CHECKING:
    from fedwireless.simulation.clients import Clients


class _ViewFields(NamedTuple):
    round: int
    signal: np.ndarray
    path_gain: np.ndarray


class View(Extended, _ViewFields):  # type: ignore[misc]
    """What the AP knows when it schedules. It unpacks to its first three fields.

    Attributes:
        round: The round's number, from 0.
        signal: Power received from each UE in this round, shape (K,).
        path_gain: The same without fading.
        available: Who may be scheduled, as a mask of shape (K,). It may hold fewer UEs than slots, or none.
    """

    later_fields = ("available",)
    available: np.ndarray

    def __new__(
        cls, round: int, signal: np.ndarray, path_gain: np.ndarray, available: np.ndarray | None = None
    ) -> Self:
        view = tuple.__new__(cls, (round, signal, path_gain))
        view.available = np.ones(np.shape(signal)[-1:], bool) if available is None else available
        return view

    def best(self, scores: ArrayLike, count: int) -> np.ndarray:
        """Up to ``count`` available UEs with the largest ``scores``, the best first. Ties go to the lower number."""
        ues = self.available.nonzero()[0]
        return ues[np.argsort(-np.asarray(scores, float)[ues], kind="stable")[:count]]


CLIENTS = "_clients_of_the_engine"
"""The attribute in which the engine leaves a policy its clients."""


class _ClientsOfTheEngine:
    """A property that gives way to a plug-in's own attribute of the same name."""

    def __get__(self, policy: Any, owner: type | None = None) -> "Clients":
        return cast("Clients", self) if policy is None else getattr(policy, CLIENTS)


@saves("rng")
class Policy(Part, Stateful):
    """Base class of policies. Write :meth:`select`; ``cell``, ``rng`` and ``clients`` are set for you."""

    everyone_transmits: ClassVar[bool] = False
    """If true, all K UEs may be selected, and the j-th of them uses subchannel j mod N."""

    uses_whole_band: ClassVar[bool] = False
    """If true, the N subchannels are joined into one."""

    cell: Cell
    rng: np.random.Generator
    clients = _ClientsOfTheEngine()

    @property
    def rounds_per_aggregation(self) -> int:
        """Rounds of uploads that the AP collects on one broadcast model."""
        return 1

    def declare_needs(self) -> Iterator[Need]:
        if self.everyone_transmits:
            fix = "For all to send, use policy=rr with N·uplink.layers = K, and N_ref for the spectrum."
            yield Need(Feature.CROWDED_SUBCHANNELS, "has all UEs share the subchannels", fix)
        if self.rounds_per_aggregation > 1:
            reason = "collects single uploads over several rounds"
            yield Need(Feature.SINGLE_UPDATES, reason, "Use policy=rs with a larger N.")
            yield Need(Feature.SYNCHRONY, f"{reason} on one model", "Use policy=rs, and aggregation.buffer.")

    def attach(self, cell: Cell, rng: np.random.Generator) -> None:
        self.cell, self.rng = cell, rng
        self.start()

    def start(self) -> None:
        """Set up one trial's state."""

    def select(self, view: View) -> ArrayLike | Grant:
        """The UEs that transmit: at most ``self.cell.slots`` distinct ones that are available, or a grant."""
        raise PluginError(f"Policy {type(self).__name__} needs a method select(self, view).")

    def observe(self, scheduled: np.ndarray, decoded: np.ndarray, interference: np.ndarray) -> None:
        """Learn from a round: indices of the scheduled and of the decoded UEs, and the interference
        plus noise measured on each subchannel."""


class BlockPolicy(Policy):
    """A policy that needs no feedback. Declare its :meth:`select_block` a fast path for ``select`` and ``observe``."""

    def select_block(self, first_round: int, signal: np.ndarray, path_gain: np.ndarray) -> np.ndarray:
        """A row of UEs for each row of ``signal`` and ``path_gain``, both of shape (rounds, K)."""
        raise NotImplementedError

    def select(self, view: View) -> np.ndarray:
        if view.available.all():
            return self.select_block(view.round, view.signal[None], view.path_gain[None])[0]
        return self.select_available(view)

    def select_available(self, view: View) -> np.ndarray:
        """The choice in a round in which some UEs are away. By default it ignores that, and they are left out."""
        return self.select_block(view.round, view.signal[None], view.path_gain[None])[0]

    def largest(self, scores: np.ndarray) -> np.ndarray:
        """For each row of ``scores``, the UEs of the largest that fill the slots, in ascending order."""
        count = self.cell.slots
        return np.sort(np.argpartition(scores, -count, axis=-1)[:, -count:], axis=-1)
