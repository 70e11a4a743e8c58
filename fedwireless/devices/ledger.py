"""A trial's clock, and what its UEs have done and spent."""

import copy

import numpy as np

from fedwireless.core.stateful import Stateful, saves
from fedwireless.devices.bills import Bill

COSTS = ("seconds", "joules", "bits")


@saves("round", "totals", "times_scheduled", "times_decoded")
class Ledger(Stateful):
    """Everything in it counts from the start of the trial.

    Attributes:
        round: The rounds so far.
        totals: The ``COSTS``.
        times_scheduled, times_decoded: Each UE's uploads, shape (K,).
    """

    def __init__(self, num_ues: int) -> None:
        self.round = 0
        self.totals = np.zeros(len(COSTS))
        self.times_scheduled = np.zeros(num_ues, np.int64)
        self.times_decoded = np.zeros(num_ues, np.int64)

    @property
    def costs(self) -> dict[str, float]:
        return dict(zip(COSTS, self.totals.tolist(), strict=True))

    def copy(self) -> "Ledger":
        twin = copy.copy(self)
        vars(twin).update({name: copy.copy(value) for name, value in vars(self).items()})
        return twin

    def enter(self, ues: np.ndarray, decoded: np.ndarray, bill: Bill) -> None:
        """One round, or a block with a row of ``ues`` and of the mask ``decoded`` for each round."""
        if ues.ndim == 1:
            self.round += 1
            self.totals = self.totals + np.array(bill)
            self.times_scheduled[ues] += 1
            self.times_decoded[ues[decoded]] += 1
        else:
            self.round += len(ues)
            self.totals = running_totals(self.totals, bill)[-1]
            self.times_scheduled += np.bincount(ues.ravel(), minlength=len(self.times_scheduled))
            self.times_decoded += np.bincount(ues[decoded], minlength=len(self.times_decoded))


def running_totals(before: np.ndarray, bill: Bill) -> np.ndarray:
    """The ``COSTS`` before a block and after each of its rounds. They add in turn, so blocks change no digit."""
    rows = np.empty((1 + len(bill.seconds), len(COSTS)))
    rows[0] = before
    rows[1:, 0], rows[1:, 1], rows[1:, 2] = bill
    return rows.cumsum(axis=0)
