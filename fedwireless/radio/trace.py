"""A channel that replays measured or externally simulated SINR."""

import functools
import hashlib
import os
from dataclasses import dataclass

import numpy as np

from fedwireless.core.errors import ConfigError
from fedwireless.core.fast_paths import fast_path
from fedwireless.core.options import option
from fedwireless.core.stateful import Fixed, saves
from fedwireless.radio.cell import Cell
from fedwireless.radio.channel import Channel, Conditions

_WIDEST_DB = 1000  # Infinite entries become finite, so that arithmetic on them gives no NaN.


@dataclass(frozen=True)
class _Table(Fixed):
    sinr: np.ndarray


@functools.lru_cache(maxsize=1)
def _read(path: str, version: object, encoding: str | None, delimiter: str | None, decimal: str | None) -> _Table:
    from fedwireless.data import read_trace

    return _Table(10 ** (read_trace(path, encoding, delimiter, decimal).clip(-_WIDEST_DB, _WIDEST_DB) / 10))


@saves("round")
@dataclass
class Trace(Channel):
    """Replays a rounds × UEs table of SINR in dB. Policies see it as the received power."""

    path: str | None = option(None, "CSV or NPZ file with a row for each round and a column for each UE.")
    repeat: bool = option(False, "Start again from the first row when the table ends.")
    encoding: str | None = option(None, "Text encoding of a CSV file, such as cp1252; null detects it.")
    delimiter: str | None = option(None, "Column separator of a CSV file; null detects it.")
    decimal: str | None = option(None, "Decimal mark of a CSV file; null detects it.")

    sinr_is_final = True

    def idle_keys(self) -> dict[str, str]:
        idle = dict.fromkeys(("alpha", "density", "noise"), "on channel=trace, whose file gives the SINR.")
        if str(self.path).lower().endswith(".npz"):
            text_keys = ("channel.encoding", "channel.delimiter", "channel.decimal")
            idle |= dict.fromkeys(text_keys, "on an NPZ file, which is not text.")
        return idle

    def check(self, cell: Cell, rounds: int) -> str:
        sinr = self._table().sinr
        rows, columns = sinr.shape
        if columns != cell.num_ues:
            raise ConfigError(f"{self.path} has {columns} UE columns, but K={cell.num_ues}. Set K={columns}.")
        if rounds > rows and not self.repeat:
            raise ConfigError(f"{self.path} holds only {rows} rounds. Set rounds={rows}, or channel.repeat=true.")
        return hashlib.sha256(sinr.tobytes()).hexdigest()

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
            raise ConfigError("channel=trace needs channel.path, a CSV or NPZ file of SINR in dB.")
        status = os.stat(self.path) if os.path.exists(self.path) else None
        version = status and (status.st_ino, status.st_size, status.st_mtime_ns)
        return _read(self.path, version, self.encoding, self.delimiter, self.decimal)
