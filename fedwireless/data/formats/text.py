"""A user's file as bytes or as text, in blocks, and within a limit on memory."""

import bz2
import codecs
import copy
import gzip
import io
import lzma
import os
import re
import unicodedata
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from fedwireless.core.errors import ConfigError, DataError
from fedwireless.data.formats import kinds

MAX_GB = 4.0
_BLOCK, LONGEST_LINE = 2**20, 2**26
_COMPRESSED: dict[bytes, Any] = {rb"\x1f\x8b": gzip.open, rb"BZh[1-9]1AY": bz2.open, rb"\xfd7zXZ": lzma.open}
_MARKS = {  # UTF-32's mark begins with UTF-16's, so it comes first.
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
ZERO_BYTE = "␀"  # It stands for one in a cell, so that a message can show it.


class InputFile:
    """A file, decompressed if it is gzip, bzip2 or xz. ``prefix`` starts the names of keys in messages.

    Attributes:
        start: Its first bytes.
        size, lines: Counted once, before anything is kept.
        is_as_stored: Whether its path gives the same bytes again, and no encoding is named for them.
    """

    def __init__(self, path: Path, prefix: str, encoding: str | None = None, max_gb: float = MAX_GB, key: str = "path"):
        self.path, self.prefix, self.encoding, self.max_gb, self._key = path, prefix, encoding, max_gb, prefix + key
        self.start, self.size, self.lines, self._piped = b"", 0, 1, b""
        self.is_as_stored = encoding is None
        for chunk in self._chunks():
            self.start, self.size = self.start or chunk[:100_000], self.size + len(chunk)
            ends = np.count_nonzero(np.frombuffer(chunk, np.uint8) == ord("\n"))  # Far quicker than bytes.count.
            self.lines += int(ends) or chunk.count(b"\r")
            self.check_memory(self.size)
        if what := kinds.in_place_of_data(self.start):
            raise DataError(f"{path} is {what}.")

    def with_text(self, text: str) -> "InputFile":
        """The same file in messages, with this content."""
        file = copy.copy(self)
        file._piped = text.encode() or b"\n"
        file.start, file.size, file.lines = file._piped[:100_000], len(file._piped), text.count("\n") + 1
        file.encoding, file.is_as_stored = "utf-8", False
        return file

    def check_memory(self, needed: float) -> None:
        if needed > self.max_gb * 2**30:
            raise DataError(
                f"Reading {self.path} would take {needed / 2**30:.3g} GB or more, which passes the limit of "
                f"{self.prefix}max_gb={self.max_gb:g}. Use a smaller file or, if you have the memory, raise that key."
            )

    def _chunks(self) -> Iterator[bytes]:
        try:
            if not (self._piped or self.path.is_file()):  # A pipe can be read only once.
                with self.path.open("rb") as pipe:
                    self._piped = pipe.read(int(self.max_gb * 2**30) + 1)
            raw = io.BytesIO(self._piped) if self._piped else self.path.open("rb")
        except OSError as error:
            raise DataError(f"Cannot read {self.path.absolute()}: {error.strerror}. Check {self._key}.") from error
        with raw:
            start = raw.read(10)
            raw.seek(0)
            stream = next((opener(raw) for magic, opener in _COMPRESSED.items() if re.match(magic, start)), raw)
            if self._piped or stream is not raw:
                self.is_as_stored = False
            try:
                yield from iter(lambda: stream.read(_BLOCK), b"")
            except (OSError, EOFError, ValueError, zlib.error, lzma.LZMAError) as error:
                raise DataError(f"{self.path} is damaged: it is cut short or corrupt.") from error

    def content(self) -> bytes:
        self.check_memory(2 * self.size)
        return b"".join(self._chunks())

    def blocks(self, longest_line: float = LONGEST_LINE) -> Iterator[str]:
        """Whole lines, with ``\\n`` ends. A byte-order mark decides the encoding; a code page is never guessed."""
        waiting = list[str]()
        for piece in self._decoded():
            end = piece.rfind("\n") + 1 or piece.rstrip("\r").rfind("\r") + 1
            if end:
                yield _tidied("".join([*waiting, piece[:end]]))
                waiting = []
            waiting.append(piece[end:])
            if len(waiting) * _BLOCK > longest_line:
                raise DataError(f"{self.path} has a row that passes the limit of {LONGEST_LINE:,} bytes.")
        yield _tidied("".join(waiting).rstrip("\x1a"))

    def _decoded(self) -> Iterator[str]:
        if what := kinds.in_place_of_text(self.start):
            raise DataError(f"{self.path} is {what}.")
        marked = next((name for mark, name in _MARKS.items() if self.start.startswith(mark)), None)
        encoding, key, lines = marked or self.encoding or _unmarked_encoding(self.start[:400]), self.prefix, 0
        try:
            for piece in codecs.iterdecode(self._chunks(), encoding):
                if "\0" in piece:
                    if not lines and "\0" in piece.partition("\n")[0]:
                        raise DataError(
                            f"{self.path} is not {encoding} text: its first row holds zero bytes. Check {key}encoding."
                        )
                    piece = re.sub("\0+", ZERO_BYTE, piece)
                lines += piece.count("\n")
                yield piece
        except LookupError:
            raise ConfigError(f"{key}encoding={encoding} is unknown. Try utf-8, utf-16 or cp1252.") from None
        except UnicodeDecodeError as error:
            row = lines + len((error.object[: error.start] + b".").splitlines())
            raise DataError(
                f"{self.path}, row {row}: byte 0x{error.object[error.start]:02x} is not {encoding} text. Save the file "
                f"as UTF-8, or name its code page, such as {key}encoding=cp1252 for Western European Windows."
            ) from None

    def text(self, bytes_each: int) -> str:
        """All of it, for a parser that needs up to ``bytes_each`` of memory for a byte of the file."""
        self.check_memory(bytes_each * self.size)
        return "".join(self.blocks(longest_line=float("inf")))


def _tidied(text: str) -> str:
    if "\r" in text:
        text = re.sub(r"\r+\n|\r", "\n", text) if "\r\r" in text else text.replace("\r\n", "\n").replace("\r", "\n")
    return text if text.isascii() else unicodedata.normalize("NFC", re.sub("[\ufeff\u200b\u200e\u200f]", "", text))


def _unmarked_encoding(start: bytes) -> str:
    """UTF-16 stores digits and delimiters with a zero in every other byte."""
    for name, high_bytes in (("utf-16-le", start[1::2]), ("utf-16-be", start[::2])):
        if high_bytes.count(0) > len(high_bytes) / 2:
            return name
    return "utf-8"


def version_of(path: str) -> tuple[int, ...] | None:
    """It changes when the file does, so it serves as the key of a cache."""
    status = os.stat(path) if os.path.exists(path) else None
    return status and (status.st_ino, status.st_size, status.st_mtime_ns)
