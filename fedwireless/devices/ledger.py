"""A trial's clock, and what its UEs have done and spent."""

import copy
from collections.abc import Sequence

import numpy as np

from fedwireless.core.stateful import Stateful, saves
from fedwireless.devices.bills import Bill

COSTS = ("seconds", "joules", "bits")


@saves("round", "totals", "times_scheduled", "times_decoded", "computing_joules", "sending_joules", "report_seconds")
class Ledger(Stateful):
    """Everything in it counts from the start of the trial.

    Attributes:
        round: The rounds so far.
        totals: The ``COSTS``.
        times_scheduled, times_decoded: Each UE's uploads, shape (K,).
        computing_joules, sending_joules: What each UE has spent. They are NaN in a trial that began in format 1.
        report_seconds: The part of the seconds that went to reports.
    """

    def __init__(self, num_ues: int) -> None:
        self.round = 0
        self.totals = np.zeros(len(COSTS))
        self.times_scheduled = np.zeros(num_ues, np.int64)
        self.times_decoded = np.zeros(num_ues, np.int64)
        self.computing_joules = np.zeros(num_ues)
        self.sending_joules = np.zeros(num_ues)
        self.report_seconds = 0.0

    @property
    def seconds(self) -> float:
        """The clock."""
        return self.totals.item(0)

    @property
    def joules_of_each(self) -> np.ndarray:
        return self.computing_joules + self.sending_joules

    def move_clock(self, moment: float) -> None:
        self.totals[0] = moment

    def charge_computing(self, ues: np.ndarray, joules: np.ndarray) -> None:
        self.computing_joules[ues] += joules
        self.totals[1] += np.add.reduce(joules)

    @property
    def costs(self) -> dict[str, float]:
        return dict(zip(COSTS, self.totals.tolist(), strict=True))

    @classmethod
    def of_cells(cls, ledgers: Sequence["Ledger"]) -> "Ledger":
        """That of cells with one clock. The seconds of reports are their mean."""
        whole = cls(0)
        whole.round, whole.totals = ledgers[0].round, np.sum([ledger.totals for ledger in ledgers], axis=0)
        whole.move_clock(ledgers[0].seconds)
        whole.report_seconds = float(np.mean([ledger.report_seconds for ledger in ledgers]))
        for name in ("times_scheduled", "times_decoded", "computing_joules", "sending_joules"):
            setattr(whole, name, np.concatenate([getattr(ledger, name) for ledger in ledgers]))
        return whole

    def copy(self) -> "Ledger":
        twin = copy.copy(self)
        vars(twin).update({name: copy.copy(value) for name, value in vars(self).items()})
        return twin

    def enter(self, ues: np.ndarray, decoded: np.ndarray, bill: Bill) -> None:
        """One round, or a block with a row of ``ues`` and of the mask ``decoded`` for each round."""
        if ues.ndim == 1:
            self.round += 1
            self.totals = self.totals + bill[:3]
            np.add.at(self.times_scheduled, ues, 1)  # It is quicker than +=.
            np.add.at(self.times_decoded, ues[decoded], 1)
            np.add.at(self.computing_joules, ues, bill.computing)
            np.add.at(self.sending_joules, ues, bill.sending)
            if bill.others is not None:
                self.computing_joules += bill.others
                self.report_seconds += bill.report_seconds
        else:
            self.round += len(ues)
            self.totals = running_totals(self.totals, bill)[-1]
            self.times_scheduled += np.bincount(ues.ravel(), minlength=len(self.times_scheduled))
            self.times_decoded += np.bincount(ues[decoded], minlength=len(self.times_decoded))
            np.add.at(self.computing_joules, ues.ravel(), bill.computing.ravel())
            np.add.at(self.sending_joules, ues.ravel(), np.broadcast_to(bill.sending, ues.shape).ravel())


def running_totals(before: np.ndarray, bill: Bill) -> np.ndarray:
    """The ``COSTS`` before a block and after each of its rounds. They add in turn, so blocks change no digit."""
    rows = np.empty((1 + len(bill.seconds), len(COSTS)))
    rows[0] = before
    rows[1:, 0], rows[1:, 1], rows[1:, 2] = bill[:3]
    return rows.cumsum(axis=0)
