"""What the UEs did in a trial's first rounds, for ``timeline.png``."""

from collections.abc import Iterator
from enum import IntEnum
from typing import Any

import numpy as np

from fedwireless.core.stateful import Stateful, saves
from fedwireless.devices.fleet import Fleet
from fedwireless.simulation.engine import Played

ROUNDS = 16
_MOST_UES = 2000


class Activity(IntEnum):
    """Their numbers are stored in ``timeline.npz``."""

    RECEIVES, COMPUTES, WAITS, SENDS, IS_LOST, IS_AWAY = range(6)


@saves("spans", "rounds", "charges")
class Timeline(Stateful):
    """It watches the first 2,000 UEs of the first cell.

    Attributes:
        spans: Rows of a UE, its activity, and the seconds at which that starts and ends.
        rounds: Rows of the seconds at which a round ends, and whether the AP then steps.
        charges: The UEs' charges at the start and after each round.
    """

    def __init__(self, fleet: Fleet) -> None:
        self.spans, self.rounds = np.empty((0, 4)), np.empty((0, 2))
        self.charges = np.array(fleet.battery.charge[None, :_MOST_UES], float)

    def add(self, played: Played, fleet: Fleet) -> None:
        """Take what has just been played, while that is among the first rounds."""
        first = fleet.ledger.round - played.rounds
        if first >= ROUNDS or first != len(self.rounds):  # A run of format 1 recorded nothing.
            return
        start = played.clock
        for number in range(min(played.rounds, ROUNDS - first)):
            row = number if played.grant.ues.ndim == 2 else ()
            end = start + played.bill.seconds[row]
            spans = np.vstack([np.column_stack(np.broadcast_arrays(*span)) for span in self._spans(played, row, start)])
            is_shown = (spans[:, 0] < _MOST_UES) & (spans[:, 3] > spans[:, 2])
            self.spans = np.vstack([self.spans, spans[is_shown]])
            end = end if played.grant.ues.ndim == 2 else fleet.now  # It may have waited for other cells.
            self.rounds = np.vstack([self.rounds, [end, played.receipt.has_stepped]])
            self.charges = np.vstack([self.charges, fleet.battery.charge[:_MOST_UES]])
            start = end

    def _spans(self, played: Played, row: Any, start: float) -> Iterator[tuple[Any, Activity, Any, Any]]:
        opening, bill, shape = played.opening, played.bill, played.grant.ues.shape
        ues, before, end = (
            played.grant.ues[row],
            self.rounds[-1, 0] if len(self.rounds) else 0,
            start + bill.seconds[row],
        )
        decoded, airtime, ready = (
            np.broadcast_to(values, shape)[row]
            for values in (played.delivery.decoded, played.delivery.airtime, bill.ready)
        )
        yield np.flatnonzero(opening.away[:_MOST_UES]), Activity.IS_AWAY, before, end
        for jobs in opening.jobs:
            yield jobs.ues, Activity.RECEIVES, jobs.sent_from, jobs.sent_until
            yield jobs.ues, Activity.COMPUTES, jobs.sent_until, jobs.ready_at
        received = start + opening.broadcast_seconds
        sends_at = np.minimum(received + bill.report_seconds + ready, end)
        yield ues, Activity.RECEIVES, start, received
        yield ues, Activity.COMPUTES, received, sends_at
        yield ues[decoded], Activity.SENDS, sends_at[decoded], (sends_at + airtime)[decoded]
        yield ues[~decoded], Activity.IS_LOST, sends_at[~decoded], (sends_at + airtime)[~decoded]
        yield ues, Activity.WAITS, sends_at + airtime, end

    def arrays(self) -> dict[str, np.ndarray]:
        return {"spans": self.spans, "rounds": self.rounds, "charges": self.charges}
