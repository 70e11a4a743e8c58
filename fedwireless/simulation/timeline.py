"""What the UEs did in a trial's first rounds, for ``timeline.png``."""

from collections.abc import Iterator
from enum import IntEnum
from typing import Any

import numpy as np

from fedwireless.core.state import Stateful, saves
from fedwireless.core.uploads import Uploads
from fedwireless.devices.fleet import Fleet
from fedwireless.simulation.engine import TrainingCell

ROUNDS = 16
_MOST_UES = 2000


class Activity(IntEnum):
    """What a UE can be doing. The numbers are stored in ``timeline.npz``, so they never change."""

    RECEIVES, COMPUTES, WAITS, SENDS, IS_LOST, IS_AWAY = range(6)


@saves("spans", "rounds", "charges")
class Timeline(Stateful):
    """Records the first 16 rounds of the first 2,000 UEs of one cell.

    Attributes:
        spans: A row for each stretch of activity: the UE, the activity, and the seconds at which it starts and ends.
        rounds: A row for each round: the seconds at which it ends, and whether the AP then steps.
        charges: The joules in each UE's battery, at the start and after each round.
    """

    def __init__(self, fleet: Fleet) -> None:
        self.spans = np.empty((0, 4))
        self.rounds = np.empty((0, 2))
        self.charges = np.array(fleet.battery.charge[None, :_MOST_UES], float)

    @property
    def is_recording(self) -> bool:
        """Whether it still lacks any of the first rounds."""
        return len(self.rounds) < ROUNDS

    def add(self, cell: TrainingCell, uploads: Uploads, round: int, ends_at: float) -> None:
        """Record ``round`` if it is among the first. ``ends_at`` is the clock after any wait for other cells."""
        if round >= ROUNDS or round != len(self.rounds):  # A run that was resumed from format 1 has no beginning.
            return
        spans = np.vstack([np.column_stack(np.broadcast_arrays(*span)) for span in self._spans(cell, uploads)])
        ues, _, starts, ends = spans.T
        self.spans = np.vstack([self.spans, spans[(ues < _MOST_UES) & (ends > starts)]])
        self.rounds = np.vstack([self.rounds, [ends_at, uploads.has_aggregated]])
        self.charges = np.vstack([self.charges, cell.fleet.battery.charge[:_MOST_UES]])

    def arrays(self) -> dict[str, np.ndarray]:
        """The content of ``timeline.npz``."""
        return {"spans": self.spans, "rounds": self.rounds, "charges": self.charges}

    def _spans(self, cell: TrainingCell, uploads: Uploads) -> Iterator[tuple[np.ndarray, Activity, Any, Any]]:
        """Yield some UEs, what they do, and from when to when."""
        last_end = self.rounds[-1, 0] if len(self.rounds) else 0
        end = uploads.begins_at + uploads.total_seconds
        yield np.flatnonzero(cell.aggregation.away[:_MOST_UES]), Activity.IS_AWAY, last_end, end
        for jobs in cell.aggregation.started_jobs:
            yield jobs.ues, Activity.RECEIVES, jobs.sent_from, jobs.sent_until
            yield jobs.ues, Activity.COMPUTES, jobs.sent_until, jobs.ready_at

        ues = uploads.ues
        decoded = np.broadcast_to(uploads.decoded, ues.shape)
        received_at = uploads.begins_at + uploads.broadcast_seconds
        sends_from = np.minimum(received_at + uploads.report_seconds + uploads.sends_from, end)
        ready_at = np.minimum(received_at + uploads.report_seconds + uploads.ready, end)
        sends_until = sends_from + uploads.airtime
        yield ues, Activity.RECEIVES, uploads.begins_at, received_at
        yield ues, Activity.COMPUTES, received_at, ready_at
        yield ues, Activity.WAITS, ready_at, sends_from
        yield ues[decoded], Activity.SENDS, sends_from[decoded], sends_until[decoded]
        yield ues[~decoded], Activity.IS_LOST, sends_from[~decoded], sends_until[~decoded]
        yield ues, Activity.WAITS, sends_until, end
