"""From a path to bytes, and from bytes to text."""

import bz2
import codecs
import gzip
import lzma
import re
import unicodedata
import zlib
from collections.abc import Callable
from pathlib import Path

from fedwireless.core.errors import ConfigError, DataError

_COMPRESSED: dict[bytes, Callable[[bytes], bytes]] = {
    rb"\x1f\x8b": gzip.decompress,
    rb"BZh[1-9]1AY": bz2.decompress,
    rb"\xfd7zXZ": lzma.decompress,
}
_MARKS = {  # UTF-32's mark begins with UTF-16's, so it comes first.
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_UNREAD = {
    rb"\x93NUMPY": "a single NumPy array. Save it with numpy.savez",
    rb"\x80[\x02-\x05]": "a pickle, which could run code and is never loaded. Save it as NPZ or CSV",
    rb"\xd0\xcf\x11\xe0": "a spreadsheet. Save it as CSV",
    rb"PAR1|\x89HDF|MATLAB \d": "in a binary format. Save it as NPZ or CSV",
}


def read_bytes(path: Path, prefix: str) -> bytes:
    """The content of a file, decompressed if it is gzip, bzip2 or xz."""
    try:
        content = path.read_bytes()
    except OSError as error:
        raise DataError(f"Cannot read {path.absolute()}: {error.strerror}. Check {prefix}path.") from error
    for magic, decompress in _COMPRESSED.items():
        if re.match(magic, content):
            try:
                return decompress(content)
            except (OSError, EOFError, ValueError, zlib.error, lzma.LZMAError) as error:
                raise DataError(f"{path} is damaged: it is cut short or corrupt.") from error
    return content


def decode(content: bytes, path: Path, encoding: str | None, prefix: str) -> str:
    """Text with ``\\n`` line ends. A byte-order mark decides the encoding; a code page is never guessed."""
    for magic, what in _UNREAD.items():
        if re.match(magic, content):
            raise DataError(f"{path} is {what}.")
    marked = next((name for mark, name in _MARKS.items() if content.startswith(mark)), None)
    encoding = marked or encoding or _unmarked_encoding(content[:400])
    try:
        text = content.decode(encoding)
    except LookupError:
        raise ConfigError(f"{prefix}encoding={encoding} is unknown. Try utf-8, utf-16 or cp1252.") from None
    except UnicodeDecodeError as error:
        row = len((content[: error.start] + b".").splitlines())
        raise DataError(
            f"{path}, row {row}: byte 0x{content[error.start]:02x} is not {encoding} text. Save the file as "
            f"UTF-8, or name its code page, such as {prefix}encoding=cp1252 for Western European Windows."
        ) from None
    if "\0" in text:
        raise DataError(f"{path} is not {encoding} text: it holds zero bytes. Check {prefix}encoding.")
    text = re.sub("[\ufeff\u200b\u200e\u200f]", "", text.rstrip("\x1a"))
    return unicodedata.normalize("NFC", re.sub(r"\r+\n|\r", "\n", text))


def _unmarked_encoding(start: bytes) -> str:
    """UTF-16 stores digits and delimiters with a zero in every other byte."""
    for name, high_bytes in (("utf-16-le", start[1::2]), ("utf-16-be", start[::2])):
        if high_bytes.count(0) > len(high_bytes) / 2:
            return name
    return "utf-8"
