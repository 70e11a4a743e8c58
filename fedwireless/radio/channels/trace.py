"""A channel that replays measured or externally simulated SINR."""

import functools
import hashlib
import json
from dataclasses import dataclass
from typing import Any

import numpy as np

from fedwireless.core.errors import ConfigError
from fedwireless.core.fast_paths import fast_path
from fedwireless.core.inputs import ReadsFiles
from fedwireless.core.state import Fixed, saves
from fedwireless.data.formats.text import version_of
from fedwireless.data.logs.files import paths_of
from fedwireless.data.logs.keys import TraceKeys
from fedwireless.data.logs.trace import read_recording
from fedwireless.radio.cell import Cell
from fedwireless.radio.channels.base import FREE_POWER, Channel, Conditions

_ARRAY_SUFFIXES = (".npz", ".npy", ".mat")
_LIMIT_DB = 1000  # Entries are clipped to ± this, so that arithmetic on infinite ones gives no NaN.


@dataclass(frozen=True)
class _SinrTable(Fixed):
    """The contents of a trace.

    Attributes:
        sinr: The linear SINR of each UE in each round, shape (rounds, K).
        description: Sentences that tell the user how the file was read.
        checksum: The checksum by which a resumed run sees whether the trace has changed.
        warnings: Notes on values that may not be what they are taken for.
    """

    sinr: np.ndarray
    description: str
    checksum: str
    warnings: tuple[str, ...]


def _current_table(keys: dict[str, Any]) -> _SinrTable:
    """The trace that the files hold now."""
    file_versions = tuple((path, version_of(str(path))) for path in paths_of(keys["path"]))
    return _read_sinr_table(json.dumps(keys, default=str), file_versions)


@functools.lru_cache(maxsize=1)
def _read_sinr_table(keys_as_json: str, file_versions: object) -> _SinrTable:
    """Read a trace once for the runs of a sweep. ``file_versions`` only keys the cache, so an edit is seen."""
    recording = read_recording(TraceKeys(**json.loads(keys_as_json)))
    sinr = 10 ** (recording.sinr_db.clip(-_LIMIT_DB, _LIMIT_DB) / 10)
    return _SinrTable(sinr, recording.description, recording.checksum, recording.warnings)


@saves("round")
@dataclass
class Trace(TraceKeys, ReadsFiles, Channel):
    """Replays a radio log, or a table of SINR. Policies see it as the received power.

    Round t uses row t of the table, which has a column for each UE. The interference plus noise is 1 on every
    subchannel, so a UE's signal equals its SINR. With ``repeat``, the table starts again after its last row.
    """

    sinr_is_final = True
    _newer_keys = (
        *("time_unit", "connected", "connected_as", "missing", "outages", "offset_db"),
        *("clock", "ue_per_cell", "keep_ue_0", "exact_names"),
    )

    def idle_keys(self) -> dict[str, str]:
        idle = dict.fromkeys(("alpha", "density", "noise"), "on channel=trace, whose file gives the SINR.")
        idle["power_dbm"] = FREE_POWER
        if str(self.path).lower().endswith((*_ARRAY_SUFFIXES, ".parquet", ".xlsx")):
            text_keys = ("channel.encoding", "channel.delimiter", "channel.decimal")
            idle |= dict.fromkeys(text_keys, "on a file that is not text.")
        return idle

    def check(self, cell: Cell, rounds: int) -> str:
        table = self._table()
        rows, columns = table.sinr.shape
        if columns != cell.num_ues:
            if str(self.path).lower().endswith(_ARRAY_SUFFIXES):
                other_keys = "channel.transpose or channel.array"
            else:
                other_keys = "channel.time, channel.ue and channel.sinr"
            raise ConfigError(
                f"K={cell.num_ues} does not fit the file. {table.description} If that is right, set K={columns}, with "
                f"N at most that; if not, set {other_keys}."
            )
        if rounds > rows and not self.repeat:
            raise ConfigError(
                f"{table.description} That is only {rows} rounds: set rounds={rows}, or channel.repeat=true."
            )
        return table.checksum

    def checksum_of_format_1(self) -> str:
        return hashlib.sha256(self._table().sinr.tobytes()).hexdigest()

    def input_notes(self) -> list[str]:
        table = self._table()
        return [table.description, *table.warnings]

    def start(self) -> None:
        self.check(self.cell, rounds=0)
        self.table = self._table()
        self.round = 0

    @fast_path()
    def draw(self, rounds: int) -> Conditions:
        """Replay the next rows of the table.

        A default run may call it for many rounds at once; ``fast=false`` turns that off.
        """
        end = self.round + rounds
        if end > len(self.table.sinr) and not self.repeat:
            self.check(self.cell, end)  # This raises the error that says that the table is too short.
        signal = self.table.sinr.take(range(self.round, end), axis=0, mode="wrap")
        self.round = end
        interference = np.ones((rounds, self.cell.num_subchannels))
        return Conditions(signal, interference, path_gain=signal)

    def _table(self) -> _SinrTable:
        if self.path is None:
            raise ConfigError("channel=trace needs channel.path, a radio log or a table of SINR.")
        return self._run_of_part().inputs.once(_current_table, self._keys_of_reader(TraceKeys))
