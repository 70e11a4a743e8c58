"""A channel that replays measured or externally simulated SINR."""

import functools
import hashlib
import json
from dataclasses import dataclass, fields

import numpy as np

from fedwireless.core.errors import ConfigError
from fedwireless.core.fast_paths import fast_path
from fedwireless.core.stateful import Fixed, saves
from fedwireless.data.formats.text import version_of
from fedwireless.data.logs.files import paths_of
from fedwireless.data.logs.keys import TraceKeys
from fedwireless.data.logs.trace import read_recording
from fedwireless.radio.cell import Cell
from fedwireless.radio.channels.base import FREE_POWER, Channel, Conditions

_ARRAYS = (".npz", ".npy", ".mat")
_WIDEST_DB = 1000  # Infinite entries become finite, so that arithmetic on them gives no NaN.


@dataclass(frozen=True)
class _Table(Fixed):
    sinr: np.ndarray
    description: str
    checksum: str


@functools.lru_cache(maxsize=1)
def _read(keys: str, version: object) -> _Table:
    sinr_db, description, checksum, *_ = read_recording(TraceKeys(**json.loads(keys)))
    return _Table(10 ** (sinr_db.clip(-_WIDEST_DB, _WIDEST_DB) / 10), description, checksum)


@saves("round")
@dataclass
class Trace(TraceKeys, Channel):
    """Replays a radio log, or a table of SINR. Policies see it as the received power."""

    sinr_is_final = True

    def idle_keys(self) -> dict[str, str]:
        idle = dict.fromkeys(("alpha", "density", "noise"), "on channel=trace, whose file gives the SINR.")
        idle["power_dbm"] = FREE_POWER
        if str(self.path).lower().endswith((*_ARRAYS, ".parquet", ".xlsx")):
            text_keys = ("channel.encoding", "channel.delimiter", "channel.decimal")
            idle |= dict.fromkeys(text_keys, "on a file that is not text.")
        return idle

    def check(self, cell: Cell, rounds: int) -> str:
        table = self._table()
        rows, columns = table.sinr.shape
        if columns != cell.num_ues:
            is_array = str(self.path).lower().endswith(_ARRAYS)
            other = "channel.transpose or channel.array" if is_array else "channel.time, channel.ue and channel.sinr"
            raise ConfigError(
                f"K={cell.num_ues} does not fit the file. {table.description} If that is right, set K={columns}, with "
                f"N at most that; if not, set {other}."
            )
        if rounds > rows and not self.repeat:
            raise ConfigError(
                f"{table.description} That is only {rows} rounds: set rounds={rows}, or channel.repeat=true."
            )
        return table.checksum

    def checksum_of_format_1(self) -> str:
        return hashlib.sha256(self._table().sinr.tobytes()).hexdigest()

    def input_notes(self) -> list[str]:
        return [self._table().description]

    def start(self) -> None:
        self.check(self.cell, 0)
        self.table, self.round = self._table(), 0

    @fast_path()
    def draw(self, rounds: int) -> Conditions:
        if self.round + rounds > len(self.table.sinr) and not self.repeat:
            self.check(self.cell, self.round + rounds)
        signal = self.table.sinr.take(range(self.round, self.round + rounds), axis=0, mode="wrap")
        self.round += rounds
        return Conditions(signal, np.ones((rounds, self.cell.num_subchannels)), signal)

    def _table(self) -> _Table:
        if self.path is None:
            raise ConfigError("channel=trace needs channel.path, a radio log or a table of SINR.")
        keys = {field.name: getattr(self, field.name) for field in fields(TraceKeys)}
        return _read(
            json.dumps(keys, default=str), tuple((path, version_of(str(path))) for path in paths_of(self.path))
        )
