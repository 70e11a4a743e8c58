"""The base classes of scheduling policies, and the view of a round that a policy is given."""

from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple, Self, cast

import numpy as np
from numpy.typing import ArrayLike

from fedwireless.core.errors import PluginError
from fedwireless.core.needs import Feature, Need, Part
from fedwireless.core.records import Extended
from fedwireless.core.state import Stateful, saves
from fedwireless.radio.cell import Cell
from fedwireless.radio.policies.grant import Grant
from fedwireless.radio.policies.outcome import Outcome

if TYPE_CHECKING:
    from fedwireless.simulation.clients import Clients


class _ViewFields(NamedTuple):
    round: int
    signal: np.ndarray
    path_gain: np.ndarray


class View(Extended, _ViewFields):  # type: ignore[misc]
    """What the AP knows of a round when it schedules. :meth:`Policy.select` is given one.

    Powers are linear, and relative to a UE's nominal transmit power. As a tuple, a view holds only its first three
    fields, so ``round, signal, path_gain = view`` works.

    Attributes:
        round: The number of the round, from 0.
        signal: The power that the AP would receive from each UE in this round, shape (K,). Under
            ``channel.csi_error`` it is the AP's estimate of that power.
        path_gain: The mean received power of each UE, which is the signal without its fading, shape (K,).
        available: Which UEs may be scheduled, as a boolean mask of shape (K,). There may be fewer of them than slots,
            or none.
        state: Any further arrays that the channel gave for this round, by name. Under ``channel.selective``,
            ``state["subchannels"]`` has each UE's power on each subchannel, shape (K, N).
    """

    later_fields = ("available", "state")
    available: np.ndarray
    state: Mapping[str, np.ndarray]

    def __new__(
        cls,
        round: int,
        signal: np.ndarray,
        path_gain: np.ndarray,
        available: np.ndarray | None = None,
        state: Mapping[str, np.ndarray] | None = None,
    ) -> Self:
        view = tuple.__new__(cls, (round, signal, path_gain))
        view.available = np.ones(np.shape(signal)[-1:], bool) if available is None else available
        view.state = state or {}
        return view

    def best(self, scores: ArrayLike, count: int) -> np.ndarray:
        """The available UEs with the largest scores, the best first. Ties go to the UE with the lower index.

        Args:
            scores: A number for each UE, shape (K,).
            count: The most UEs to return. There are fewer if fewer are available.
        """
        ues = self.available.nonzero()[0]
        best_first = np.argsort(-np.asarray(scores, float)[ues], kind="stable")
        return ues[best_first[:count]]


CLIENTS = "_clients_of_the_engine"
"""The name of the attribute of a policy in which the engine stores what ``policy.clients`` returns."""


class _ClientsOfTheEngine:
    """What a policy can ask of the UEs, such as their sizes, losses and expected seconds."""

    # This is a descriptor without __set__, and not a property, so a plug-in may assign a ``self.clients`` of its own.

    def __get__(self, policy: Any, owner: type | None = None) -> "Clients":
        if policy is None:  # It was looked up on the class.
            return cast("Clients", self)
        return getattr(policy, CLIENTS)


@saves("rng")
class Policy(Part, Stateful):
    """Base class of scheduling policies. A policy picks the UEs that transmit in each round.

    Write :meth:`select`. Each cell of each trial gets a new instance, whose methods are called in this order:

    1. :meth:`start`, once, before the first round.
    2. :meth:`select`, in each round, once the channel has been drawn.
    3. :meth:`observe`, in each round, after the uploads and before the AP updates the model.
    4. :meth:`on_outcome`, at the end of each round, with what it cost.

    ``self.clients`` tells of the UEs' data and speed, such as their ``sizes``, ``losses(ues)`` and ``seconds(view)``.

    The attributes that you set are saved in checkpoints. A resumed run calls :meth:`start`, and then restores them.

    :func:`check` tries your class on a tiny run. On the command line, name it as ``policy._target_=mine.LeastHeard``.

    Attributes:
        cell: The constants of the :class:`Cell`, such as ``num_ues`` and the ``slots`` to fill.
        rng: The NumPy generator for all of the policy's random draws. It is seeded for the trial.

    Example::

        class LeastHeard(fedwireless.Policy):
            def start(self):
                self.times_decoded = np.zeros(self.cell.num_ues)

            def select(self, view):
                return view.best(-self.times_decoded, self.cell.slots)

            def observe(self, scheduled, decoded, interference):
                self.times_decoded[decoded] += 1

        fedwireless.run(policy=LeastHeard, rounds=5, trials=1, plot=False)
    """

    everyone_transmits: ClassVar[bool] = False
    """If true, all K UEs may be selected, and the j-th of them uses subchannel j mod N."""

    uses_whole_band: ClassVar[bool] = False
    """If true, the N subchannels are joined into one."""

    cell: Cell
    rng: np.random.Generator
    clients = _ClientsOfTheEngine()

    @property
    def rounds_per_aggregation(self) -> int:
        """The number of rounds in which the AP collects uploads on one broadcast model, before it updates the model."""
        return 1

    def declare_offers(self) -> set[Feature]:
        return set() if self.uses_whole_band else {Feature.SEPARATE_SUBCHANNELS}

    def declare_needs(self) -> Iterator[Need]:
        if self.everyone_transmits:
            fix = "For all to send, use policy=rr with N·uplink.layers = K, and N_ref for the spectrum."
            yield Need(Feature.CROWDED_SUBCHANNELS, "has all UEs share the subchannels", fix)
        if self.rounds_per_aggregation > 1:
            reason = "collects single uploads over several rounds"
            yield Need(Feature.SINGLE_UPDATES, reason, "Use policy=rs with a larger N.")
            yield Need(Feature.SYNCHRONY, f"{reason} on one model", "Use policy=rs, and aggregation.buffer.")

    def attach(self, cell: Cell, rng: np.random.Generator) -> None:
        # The simulator calls this at the start of a trial. Subclasses override start.
        self.cell = cell
        self.rng = rng
        self.start()

    def start(self) -> None:
        """Set up the state for one trial. ``self.cell``, ``self.rng`` and ``self.clients`` are ready."""

    def select(self, view: View) -> ArrayLike | Grant:
        """Choose the UEs that transmit in this round.

        Args:
            view: The round's number, each UE's signal and path gain, and who is available.

        Returns:
            The indices of at most ``self.cell.slots`` distinct UEs. Any that is not available is left out, and the j-th
            of the rest uses subchannel j mod N. Return a :class:`Grant` to set their power, steps, bits and more.
        """
        raise PluginError(f"Policy {type(self).__name__} needs a method select(self, view).")

    def on_outcome(self, outcome: Outcome) -> None:
        """Learn from the seconds, joules and bits of the round that has just ended. By default it does nothing."""

    def metrics(self) -> dict[str, float]:
        """Further columns of ``metrics.csv``, by name. It is asked at each row, from round 0 on.

        With several cells, a column is the mean over their policies.
        """
        return {}

    def observe(self, scheduled: np.ndarray, decoded: np.ndarray, interference: np.ndarray) -> None:
        """Learn from the result of a round. By default it does nothing.

        Args:
            scheduled: The indices of the UEs that transmitted.
            decoded: The indices of the UEs whose uploads were decoded.
            interference: The interference plus noise on each subchannel, in the unit of ``view.signal``, shape (N,).
        """


class BlockPolicy(Policy):
    """Base class of policies that need no feedback, and so can schedule a block of many rounds in one call.

    Write :meth:`select_block`, and :meth:`select_available` if UEs can be away. With the decorator in the example, a
    run calls :meth:`select_block` for many rounds at once wherever its other parts allow that, and calls neither
    ``select`` nor ``observe``. The choices must not depend on how the rounds are cut into blocks, which
    :func:`check` tests. The rest of the contract is that of :class:`Policy`.

    Example::

        class BestFading(fedwireless.BlockPolicy):
            @fedwireless.fast_path("select", "observe")
            def select_block(self, first_round, signal, path_gain):
                return self.largest(signal / path_gain)

            def select_available(self, view):
                return view.best(view.signal / view.path_gain, self.cell.slots)

        fedwireless.run(policy=BestFading, rounds=5, trials=1, plot=False)
    """

    def select_block(self, first_round: int, signal: np.ndarray, path_gain: np.ndarray) -> np.ndarray:
        """Choose the UEs for successive rounds in which every UE is available.

        Args:
            first_round: The number of the block's first round, from 0.
            signal: The :class:`View`'s signal in each round, shape (rounds, K).
            path_gain: Its path gain in each round, shape (rounds, K).

        Returns:
            The indices of the UEs that transmit in each round, shape (rounds, slots).
        """
        raise NotImplementedError

    def select(self, view: View) -> np.ndarray:
        """Schedule one round, as a block of one if every UE is available, and else by :meth:`select_available`.

        Where :meth:`select_block` is declared a fast path, a default run uses it for many rounds at once instead;
        ``fast=false`` turns that off.
        """
        if view.available.all():
            return self.select_block(view.round, view.signal[None], view.path_gain[None])[0]
        return self.select_available(view)

    def select_available(self, view: View) -> np.ndarray:
        """Choose the UEs for one round in which some UEs are away.

        By default it chooses as if all were there. The slots of those that are away then stay empty.
        """
        return self.select_block(view.round, view.signal[None], view.path_gain[None])[0]

    def largest(self, scores: np.ndarray) -> np.ndarray:
        """The UEs with the largest scores in each round.

        Args:
            scores: A number for each round and UE, shape (rounds, K).

        Returns:
            The indices of the UEs, shape (rounds, slots). Each row is sorted by index, and not by score.
        """
        slots = self.cell.slots
        best = np.argpartition(scores, -slots, axis=-1)[:, -slots:]
        return np.sort(best, axis=-1)
