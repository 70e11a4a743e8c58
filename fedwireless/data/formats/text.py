"""Reading a user's file as bytes or as text, in blocks, and within a limit on memory."""

import bz2
import codecs
import copy
import gzip
import io
import lzma
import os
import re
import time
import unicodedata
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from fedwireless.core.errors import ConfigError, DataError
from fedwireless.data.formats import kinds

MAX_GB = 4.0
"""The default limit on the memory that reading a file may take, in GB."""

LONGEST_LINE = 2**26
"""The most bytes that one line of a table may have."""

ZERO_BYTE = "␀"
"""The character that stands for zero bytes in a cell, so that a message can show them."""

_BLOCK_BYTES = 2**20
_START_BYTES = 100_000
_COARSEST_FILE_TIME = 2.0  # The FAT file system stores times in steps of so many seconds.
_END_OF_FILE = "\x1a"  # DOS programs end a text file with this character.
_DECOMPRESSORS: dict[bytes, Any] = {rb"\x1f\x8b": gzip.open, rb"BZh[1-9]1AY": bz2.open, rb"\xfd7zXZ": lzma.open}
_BYTE_ORDER_MARKS = {  # UTF-32's mark begins with UTF-16's, so it comes first.
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}


class InputFile:
    """A user's file, which is decompressed as it is read if it is gzip, bzip2 or xz.

    The constructor passes over the file once to measure it, before anything is kept.

    Args:
        prefix: The start of the keys' names in messages, such as ``data.``.
        encoding: The text encoding, or None to detect UTF-8, UTF-16 or UTF-32.
        max_gb: The most memory that reading may take, in GB.
        key: The key that gave ``path``, without the prefix.

    Attributes:
        start: The first bytes of the content.
        size: The number of bytes in the content.
        lines: The number of line ends, plus one.
        is_as_stored: Whether opening ``path`` gives the same bytes again, and no encoding is named for them.
    """

    def __init__(self, path: Path, prefix: str, encoding: str | None = None, max_gb: float = MAX_GB, key: str = "path"):
        self.path = path
        self.prefix = prefix
        self.encoding = encoding
        self.max_gb = max_gb
        self._key = prefix + key
        self._in_memory = b""  # The content is kept here if it came from a pipe or from with_text.
        self.start = b""
        self.size = 0
        self.lines = 1
        self.is_as_stored = encoding is None
        for chunk in self._chunks():
            if not self.start:
                self.start = chunk[:_START_BYTES]
            self.size += len(chunk)
            # NumPy counts far more quickly than bytes.count does.
            newlines = np.count_nonzero(np.frombuffer(chunk, np.uint8) == ord("\n"))
            self.lines += int(newlines) or chunk.count(b"\r")
            self.check_memory(self.size)
        if diagnosis := kinds.diagnose_failed_download(self.start):
            raise DataError(f"{path} is {diagnosis}.")

    def with_text(self, text: str) -> "InputFile":
        """Return a copy whose content is ``text``. Its messages still name the original file."""
        file = copy.copy(self)
        file._in_memory = text.encode() or b"\n"
        file.start = file._in_memory[:_START_BYTES]
        file.size = len(file._in_memory)
        file.lines = text.count("\n") + 1
        file.encoding = "utf-8"
        file.is_as_stored = False
        return file

    def check_memory(self, needed: float) -> None:
        """Raise an error if ``needed`` bytes pass the limit on memory."""
        if needed > self.max_gb * 2**30:
            raise DataError(
                f"Reading {self.path} would take {needed / 2**30:.3g} GB or more, which passes the limit of "
                f"{self.prefix}max_gb={self.max_gb:g}. Use a smaller file or, if you have the memory, raise that key."
            )

    def _chunks(self) -> Iterator[bytes]:
        """Yield the decompressed content in chunks of bytes."""
        try:
            if not (self._in_memory or self.path.is_file()):  # A pipe can be read only once.
                with self.path.open("rb") as pipe:
                    self._in_memory = pipe.read(int(self.max_gb * 2**30) + 1)
            raw = io.BytesIO(self._in_memory) if self._in_memory else self.path.open("rb")
        except OSError as error:
            raise DataError(f"Cannot read {self.path.absolute()}: {error.strerror}. Check {self._key}.") from error
        with raw:
            start = raw.read(10)
            raw.seek(0)
            stream = next((opener(raw) for magic, opener in _DECOMPRESSORS.items() if re.match(magic, start)), raw)
            if self._in_memory or stream is not raw:
                self.is_as_stored = False
            try:
                yield from iter(lambda: stream.read(_BLOCK_BYTES), b"")
            except (OSError, EOFError, ValueError, zlib.error, lzma.LZMAError) as error:
                raise DataError(f"{self.path} is damaged: it is cut short or corrupt.") from error

    def content(self) -> bytes:
        """Read the whole decompressed content as bytes."""
        self.check_memory(2 * self.size)
        return b"".join(self._chunks())

    def blocks(self, longest_line: float = LONGEST_LINE) -> Iterator[str]:
        """Yield the text in blocks of whole lines, which end in ``\\n``."""
        waiting: list[str] = []  # These pieces are of a line that has not ended yet.
        for piece in self._decoded():
            end = piece.rfind("\n") + 1
            if not end:  # Lines may end in "\r" alone, but one at the piece's end may be half of "\r\n".
                end = piece.rstrip("\r").rfind("\r") + 1
            if end:
                yield _normalised("".join([*waiting, piece[:end]]))
                waiting = []
            waiting.append(piece[end:])
            if len(waiting) * _BLOCK_BYTES > longest_line:
                raise DataError(f"{self.path} has a row that passes the limit of {LONGEST_LINE:,} bytes.")
        yield _normalised("".join(waiting).rstrip(_END_OF_FILE))

    def _decoded(self) -> Iterator[str]:
        """Yield the text in pieces. A byte-order mark decides the encoding, and a code page is never guessed."""
        if diagnosis := kinds.diagnose_other_format(self.start):
            raise DataError(f"{self.path} is {diagnosis}.")
        marked = next((name for mark, name in _BYTE_ORDER_MARKS.items() if self.start.startswith(mark)), None)
        encoding = marked or self.encoding or _unmarked_encoding(self.start[:400])
        key = f"{self.prefix}encoding"
        is_binary = not marked and kinds.looks_binary(self.start)
        not_text = f"{self.path} is not text, but binary data in a format that is not read. Save it as CSV or NPZ."
        lines = 0
        try:
            for piece in codecs.iterdecode(self._chunks(), encoding):
                if "\0" in piece:
                    if not lines and "\0" in piece.partition("\n")[0]:
                        if is_binary:
                            raise DataError(not_text)
                        raise DataError(
                            f"{self.path} is not {encoding} text: its first row holds zero bytes. Check {key}."
                        )
                    piece = re.sub("\0+", ZERO_BYTE, piece)
                lines += piece.count("\n")
                yield piece
        except LookupError:
            raise ConfigError(f"{key}={encoding} is unknown. Try utf-8, utf-16 or cp1252.") from None
        except UnicodeDecodeError as error:
            if is_binary:
                raise DataError(not_text) from None
            row = lines + len((error.object[: error.start] + b".").splitlines())
            other_fix = f"name its code page, such as {key}=cp1252 for Western European Windows"
            if self.encoding:
                other_fix = f"name another encoding in {key}"
            raise DataError(
                f"{self.path}, row {row}: byte 0x{error.object[error.start]:02x} is not {encoding} text. Save the file "
                f"as UTF-8, or {other_fix}."
            ) from None

    def text(self, bytes_each: int) -> str:
        """Read the whole text, for a parser that needs up to ``bytes_each`` bytes of memory per byte of the file."""
        self.check_memory(bytes_each * self.size)
        return "".join(self.blocks(longest_line=float("inf")))


def _normalised(text: str) -> str:
    """Make each line end a newline, remove invisible marks, and compose letters with their accents."""
    if "\r" in text:
        if "\r\r" in text:  # Text that was converted twice has "\r\r\n" as one line end.
            text = re.sub(r"\r+\n", "\n", text)
        text = text.replace("\r\n", "\n").replace("\r", "\n")
    if text.isascii():
        return text
    return unicodedata.normalize("NFC", re.sub("[\ufeff\u200b\u200e\u200f]", "", text))


def _unmarked_encoding(start: bytes) -> str:
    """Tell UTF-16 without a byte-order mark from UTF-8: its digits and delimiters have a zero in every other byte."""
    for name, high_bytes in (("utf-16-le", start[1::2]), ("utf-16-be", start[::2])):
        if high_bytes.count(0) > len(high_bytes) / 2:
            return name
    return "utf-8"


def version_of(path: str) -> object:
    """Return a value that changes whenever the file does, as a key for a cache. A missing file gives None.

    A file that was written just now could change again within the same time stamp, so its value equals no other.
    """
    if not os.path.exists(path):
        return None
    status = os.stat(path)
    if os.path.isfile(path) and abs(time.time() - max(status.st_mtime, status.st_ctime)) < _COARSEST_FILE_TIME:
        return object()
    return status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns
