"""Recognising and parsing numbers as spreadsheets write them, with a point or a comma as the decimal mark."""

import re
from collections.abc import Container, Iterable

MISSING = frozenset({"", "na", "n/a", "#n/a", "<na>", "nan", "-nan", "null", "?", "-", "–", "—", "."})
"""Spellings of a missing value, in lower case."""

TRUTH = {"true": 1.0, "yes": 1.0, "false": 0.0, "no": 0.0}
"""The value of each spelling of a boolean, in lower case."""

_THOUSANDS_SEPARATORS = " '’\u00a0\u2009\u202f"
_PLAIN_NUMBER = re.compile(r"[+-]?((\d+\.?\d*|\.\d+)(e[+-]?\d+)?|inf|infinity)", re.IGNORECASE)
_AMBIGUOUS_NUMBER = re.compile(r"[+−-]?[1-9]\d{0,2}[.,]\d{3}")
_IP_ADDRESS = re.compile(r"((25[0-5]|2[0-4]\d|1\d\d|[1-9]?\d)(\.(?=\d)|$)){4}")
_FULL_WIDTH_OFFSET = 0xFEE0  # Unicode has a full-width form of each ASCII character at this distance.
_TO_ASCII = {ord("−"): "-", ord("∞"): "inf"} | {_FULL_WIDTH_OFFSET + code: chr(code) for code in b"+,-.0123456789"}
_OTHER_MARK = {".": ",", ",": "."}


def parse(cell: str, decimal: str, grouped: bool = False) -> float | None:
    """Parse ``cell`` as a number with the mark ``decimal``, which is "." or ",". Return None if it is no such number.

    Spaces and apostrophes may always separate thousands. If ``grouped`` is true, the other mark may do so too.
    """
    cell = cell.translate(_TO_ASCII)
    other = _OTHER_MARK[decimal]
    separators = _THOUSANDS_SEPARATORS + (other if grouped else "")
    if re.fullmatch(rf"[+-]?[1-9]\d{{0,2}}([{separators}]\d{{3}})+([{decimal}]\d*)?", cell):
        cell = re.sub(f"[{separators}]", "", cell)
    if other in cell:
        return None
    cell = cell.replace(decimal, ".")
    return float(cell) if _PLAIN_NUMBER.fullmatch(cell) else None


def is_number(cell: str) -> bool:
    """Whether ``cell`` is a number with either decimal mark."""
    return parse(cell, ".", grouped=True) is not None or parse(cell, ",", grouped=True) is not None


def is_ip_address(cell: str) -> bool:
    """Whether ``cell`` is an IPv4 address."""
    return bool(_IP_ADDRESS.fullmatch(cell))


def is_missing(cell: str, others: Container[str] = ()) -> bool:
    """Whether ``cell`` stands for a missing value. A dash does not if ``others``, its column's cells, hold a plus."""
    return cell.lower() in MISSING and not (cell == "-" and "+" in others)


def is_word(cell: str) -> bool:
    """Whether ``cell`` is neither a number nor missing."""
    return not is_missing(cell) and not is_number(cell)


def has_ambiguous_mark(cell: str) -> bool:
    """Whether ``cell`` is like 1,234, whose mark may be decimal or may separate thousands."""
    return bool(_AMBIGUOUS_NUMBER.fullmatch(cell))


def evident_decimal_mark(cells: Iterable[str]) -> str | None:
    """Find the decimal mark from the first cell that is a number with one mark and not with the other."""
    for cell in cells:
        if ("," in cell or "." in cell) and not (has_ambiguous_mark(cell) or is_ip_address(cell)):
            marks = [mark for mark in ".," if parse(cell, mark, grouped=True) is not None]
            if len(marks) == 1:
                return marks[0]
    return None
