"""The table of ``uploads.csv``: every upload of a trial, with what was granted, and what became of it."""

import csv
import io
import math
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from fedwireless.core.errors import ConfigError
from fedwireless.core.storage import atomic_write
from fedwireless.core.uploads import Uploads
from fedwireless.radio.policies.grant import FIELDS_FOR_EACH_UE

MAX_UPLOAD_ROWS = 5_000_000

# The column of a granted field has the field's name, except that "bits" are those sent, as in metrics.csv.
_GRANTED = {"bits_per_number" if field == "bits" else field: field for field in FIELDS_FOR_EACH_UE}
_OF_THE_OUTCOME = (
    "sinr_db",
    "scheduled_at",
    "ready",
    "start",
    "airtime",
    "seconds",
    "sending_joules",
    "joules",
    "bits",
)
COLUMNS = ("round", "cell", "ue", *_GRANTED, *_OF_THE_OUTCOME, "decoded")
_WHOLE = {"round", "cell", "ue", "steps", "batch_size", "bits_per_number", "subchannel", "decoded"}


def check_log_size(rounds: int, uploads_in_a_round: int) -> None:
    """Refuse a log that could pass the limit."""
    if rounds * uploads_in_a_round > MAX_UPLOAD_ROWS:
        raise ConfigError(
            f"save_uploads with rounds={rounds} and up to {uploads_in_a_round:,} uploads in each passes the limit of "
            f"{MAX_UPLOAD_ROWS:,} rows in a trial. Lower rounds."
        )


class UploadLog:
    """Collects the rows. A checkpoint does not hold them, so a trial that was resumed is simulated again for them.

    Attributes:
        rounds: How many rounds it has, from round 0 on and without a gap.
    """

    def __init__(self, num_ues: int) -> None:
        self._num_ues = num_ues
        self._blocks: list[np.ndarray] = []
        self.rounds = 0

    def add(self, round: int, tables: Sequence[Uploads]) -> None:
        """Take each cell's uploads of ``round``, if it follows the last one."""
        if round != self.rounds:
            return
        self.rounds += 1
        for cell, uploads in enumerate(tables):
            block = np.empty((len(uploads.ues), len(COLUMNS)))
            for column, values in enumerate(self._columns(round, cell, uploads)):
                block[:, column] = math.nan if values is None else values
            self._blocks.append(block)

    def _columns(self, round: int, cell: int, uploads: Uploads) -> Iterator[Any]:
        """The values of each of ``COLUMNS``. A UE has the number that it has in ``ues.csv``."""
        yield from (round, cell, cell * self._num_ues + uploads.ues)
        yield from (getattr(uploads.grant, field) for field in _GRANTED.values())
        with np.errstate(divide="ignore"):
            sinr_db = 10 * np.log10(uploads.sinr)
        yield sinr_db
        yield uploads.begins_at + uploads.broadcast_seconds + uploads.report_seconds
        yield from (uploads.ready, uploads.sends_from, uploads.airtime, uploads.ue_seconds)
        yield from (uploads.sending_joules, uploads.ue_joules, uploads.ue_bits, uploads.decoded)

    def write(self, path: Path) -> None:
        """Write the CSV file, with an empty cell for what was not granted."""
        with atomic_write(path) as file:
            file.write(_as_csv([COLUMNS]))
            for block in self._blocks:
                file.write(_as_csv(map(_cells, block.tolist())))


def _as_csv(rows: Iterable[Iterable[Any]]) -> bytes:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(rows)
    return text.getvalue().encode()


def _cells(row: list[float]) -> list[Any]:
    cells: list[Any] = []
    for name, value in zip(COLUMNS, row, strict=True):
        if math.isnan(value):
            cells.append("")
        else:
            cells.append(int(value) if name in _WHOLE else value)
    return cells
