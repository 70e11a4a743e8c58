"""A trial's clock, and what its UEs have done and spent."""

from collections.abc import Sequence

import numpy as np

from fedwireless.core.state import Stateful, saves
from fedwireless.core.uploads import Uploads

COSTS = ("seconds", "joules", "bits")


@saves("round", "totals", "times_scheduled", "times_decoded", "computing_joules", "sending_joules", "report_seconds")
class Ledger(Stateful):
    """The running totals of one cell. Everything in it counts from the start of the trial.

    Attributes:
        round: The rounds so far.
        totals: The seconds, joules and bits so far. The seconds are the simulated clock.
        times_scheduled, times_decoded: Each UE's uploads, shape (K,).
        computing_joules, sending_joules: What each UE has spent, shape (K,). They are NaN in a trial that was
            resumed from format 1, which did not store them.
        report_seconds: The part of the seconds that went to the reports that a policy asked for.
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
    def costs(self) -> dict[str, float]:
        """The totals by name."""
        return dict(zip(COSTS, self.totals.tolist(), strict=True))

    @property
    def joules_of_each(self) -> np.ndarray:
        """All that each UE has spent, shape (K,)."""
        return self.computing_joules + self.sending_joules

    def enter(self, uploads: Uploads) -> None:
        """Count a round whose bill has been added up. That moves the clock to the round's end."""
        ues = uploads.ues
        uploads.begins_at = self.totals.item(0)
        self.round += 1
        self.totals = np.add(self.totals, (uploads.total_seconds, uploads.total_joules, uploads.total_bits))
        np.add.at(self.times_scheduled, ues, 1)  # For a few UEs, this is quicker than +=.
        np.add.at(self.times_decoded, ues[uploads.decoded], 1)
        np.add.at(self.computing_joules, ues, uploads.computing_joules)
        np.add.at(self.sending_joules, ues, uploads.sending_joules)
        if uploads.other_joules is not None:
            self.computing_joules += uploads.other_joules
            self.report_seconds += uploads.report_seconds

    def enter_computing(self, ues: np.ndarray, joules: np.ndarray) -> None:
        """Count the ``joules`` of work that ``ues`` do before they are scheduled."""
        self.computing_joules[ues] += joules
        self.totals[1] += np.add.reduce(joules)

    def move_clock(self, moment: float) -> None:
        """Set the clock to ``moment``, in seconds."""
        self.totals[0] = moment

    @classmethod
    def of_cells(cls, ledgers: Sequence["Ledger"]) -> "Ledger":
        """Join the ledgers of cells that share one clock. The seconds of reports are the mean over the cells."""
        whole = cls(0)
        whole.round = ledgers[0].round
        whole.totals = np.sum([ledger.totals for ledger in ledgers], axis=0)
        whole.move_clock(ledgers[0].seconds)
        whole.report_seconds = float(np.mean([ledger.report_seconds for ledger in ledgers]))
        for name in ("times_scheduled", "times_decoded", "computing_joules", "sending_joules"):
            setattr(whole, name, np.concatenate([getattr(ledger, name) for ledger in ledgers]))
        return whole
