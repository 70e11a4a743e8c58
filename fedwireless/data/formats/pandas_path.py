"""Whether pandas may open a file itself and infer its numbers, which is twice as fast and uses several cores."""

import re

import numpy as np

from fedwireless.data.formats.text import InputFile

_BLOCK = 2**18


def can_read_directly(file: InputFile, skipped: str) -> bool:
    """Whether that gives the same cells as the file's tidied text. ``skipped`` is the text above the data."""
    has_odd_quotes = '"' in re.sub(r'"\w[\w.]*"', "", skipped)  # pandas skips all that a quotation seems to span.
    if has_odd_quotes or not file.is_as_stored:
        return False
    with file.path.open("rb") as raw:
        while lines := raw.read(_BLOCK):
            rest = raw.readline(_BLOCK)
            if len(rest) == _BLOCK or not _is_plain(b"".join([lines, rest, b"\n"])):
                return False
    return True


def _is_plain(lines: bytes) -> bool:
    if not lines.isascii() or b"\0" in lines or b"\x1a" in lines:
        return False
    codes = np.frombuffer(lines, np.uint8)
    if b"\r" in lines and ((codes[:-1] == ord("\r")) & (codes[1:] != ord("\n"))).any():
        return False
    if b"-" not in lines:
        return True
    # Inferred as an integer, -0 would lose its sign, and the data's checksum would change.
    following = codes[2:]
    goes_on = (following == ord(".")) | ((following >= ord("1")) & (following <= ord("9")))
    return not ((codes[:-2] == ord("-")) & (codes[1:-1] == ord("0")) & ~goes_on).any()
