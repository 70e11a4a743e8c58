"""The contract of a scheduling policy."""

from typing import ClassVar, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from fedwireless.core.errors import PluginError
from fedwireless.core.stateful import Stateful, saves
from fedwireless.radio.cell import Cell


class View(NamedTuple):
    """What the AP knows when it schedules.

    Attributes:
        round: The round's number, from 0.
        signal: Power received from each UE in this round, shape (K,).
        path_gain: The same without fading.
    """

    round: int
    signal: np.ndarray
    path_gain: np.ndarray


@saves("rng")
class Policy(Stateful):
    """Base class of policies. Write :meth:`select`; ``self.cell`` and ``self.rng`` are set for you."""

    everyone_transmits: ClassVar[bool] = False
    """If true, all K UEs may be selected, and the j-th of them uses subchannel j mod N."""

    uses_whole_band: ClassVar[bool] = False
    """If true, the N subchannels are joined into one."""

    cell: Cell
    rng: np.random.Generator

    @property
    def rounds_per_aggregation(self) -> int:
        """Rounds of uploads that the AP collects on one broadcast model."""
        return 1

    def attach(self, cell: Cell, rng: np.random.Generator) -> None:
        self.cell, self.rng = cell, rng
        self.start()

    def start(self) -> None:
        """Set up one trial's state."""

    def select(self, view: View) -> ArrayLike:
        """The UEs that transmit: at most N distinct indices from 0 to K − 1."""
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
        return self.select_block(view.round, view.signal[None], view.path_gain[None])[0]


def checked_selection(policy: Policy, view: View, capacity: int) -> np.ndarray:
    """``policy.select(view)``, or an error that names the policy and its fault."""
    selection, last = policy.select(view), policy.cell.num_ues - 1
    ues = np.asarray(sorted(selection) if isinstance(selection, set) else selection)
    listed = ues.tolist()
    if ues.ndim != 1 or (ues.size and ues.dtype.kind not in "iu"):
        fault = f"an array of {ues.dtype} with shape {ues.shape}"
    elif len(ues) > capacity:
        fault = f"{len(ues)} UEs, which is too many"
    elif listed and (min(listed) < 0 or max(listed) > last):
        fault = f"UE {ues[(ues < 0) | (ues > last)][0]}, which is out of range"
    elif len(set(listed)) < len(ues):
        fault = f"a duplicate of UE {np.bincount(ues).argmax()}"
    else:
        return ues.astype(np.int64)
    raise PluginError(
        f"Policy {type(policy).__name__} returned {fault} in round {view.round}. "
        f"select must return at most {capacity} distinct integers from 0 to {last}."
    )
