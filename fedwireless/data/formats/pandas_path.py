"""Deciding whether pandas may open a file itself.

Letting it do so, and infer the types of the numbers, is twice as fast and uses several cores.
"""

import re

import numpy as np

from fedwireless.data.formats.text import InputFile

_BLOCK_BYTES = 2**18


def can_read_directly(file: InputFile, skipped: str) -> bool:
    """Whether pandas would find the same cells in the file on disk as in the text of ``file.blocks()``.

    ``skipped`` is the text above the data.
    """
    # A quotation mark above the data could make pandas skip all the lines that the quotation seems to span.
    has_odd_quotes = '"' in re.sub(r'"\w[\w.]*"', "", skipped)
    if has_odd_quotes or not file.is_as_stored:
        return False
    with file.path.open("rb") as raw:
        while lines := raw.read(_BLOCK_BYTES):
            rest_of_line = raw.readline(_BLOCK_BYTES)
            if len(rest_of_line) == _BLOCK_BYTES or not _is_plain(b"".join([lines, rest_of_line, b"\n"])):
                return False
    return True


def _is_plain(lines: bytes) -> bool:
    """Whether ``lines`` are ASCII without a zero byte, an end-of-file mark, a lone carriage return or a -0."""
    if not lines.isascii() or b"\0" in lines or b"\x1a" in lines:
        return False
    codes = np.frombuffer(lines, np.uint8)
    if b"\r" in lines and ((codes[:-1] == ord("\r")) & (codes[1:] != ord("\n"))).any():
        return False
    if b"-" not in lines:
        return True
    # Inferred as an integer, -0 would lose its sign, and the data's checksum would change.
    following = codes[2:]
    number_goes_on = (following == ord(".")) | ((following >= ord("1")) & (following <= ord("9")))
    return not ((codes[:-2] == ord("-")) & (codes[1:-1] == ord("0")) & ~number_goes_on).any()
