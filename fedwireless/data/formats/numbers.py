"""Numbers as spreadsheets write them."""

import re
from collections.abc import Container, Iterable

MISSING = frozenset({"", "na", "n/a", "#n/a", "<na>", "nan", "-nan", "null", "?", "-", "–", "—", "."})
"""Spellings of a missing value, in lower case."""

TRUTH = {"true": 1.0, "yes": 1.0, "false": 0.0, "no": 0.0}
"""Booleans, in lower case."""

_GAPS = " '’\u00a0\u2009\u202f"
_PLAIN = re.compile(r"[+-]?((\d+\.?\d*|\.\d+)(e[+-]?\d+)?|inf|infinity)", re.IGNORECASE)
_EITHER_WAY = re.compile(r"[+−-]?[1-9]\d{0,2}[.,]\d{3}")
_ADDRESS = re.compile(r"((25[0-5]|2[0-4]\d|1\d\d|[1-9]?\d)(\.(?=\d)|$)){4}")
_TO_ASCII = {ord("−"): "-", ord("∞"): "inf"} | {0xFEE0 + code: chr(code) for code in b"+,-.0123456789"}
_OTHER_MARK = {".": ",", ",": "."}


def parse(cell: str, decimal: str, grouped: bool = False) -> float | None:
    """The value of ``cell``, or None. With ``grouped``, the other mark may separate thousands."""
    cell = cell.translate(_TO_ASCII)
    other = _OTHER_MARK[decimal]
    separators = _GAPS + (other if grouped else "")
    if re.fullmatch(rf"[+-]?[1-9]\d{{0,2}}([{separators}]\d{{3}})+([{decimal}]\d*)?", cell):
        cell = re.sub(f"[{separators}]", "", cell)
    if other in cell:
        return None
    cell = cell.replace(decimal, ".")
    return float(cell) if _PLAIN.fullmatch(cell) else None


def is_number(cell: str) -> bool:
    """Whether ``cell`` is a number with either decimal mark."""
    return parse(cell, ".", grouped=True) is not None or parse(cell, ",", grouped=True) is not None


def is_address(cell: str) -> bool:
    """Whether ``cell`` is an IPv4 address."""
    return bool(_ADDRESS.fullmatch(cell))


def is_missing(cell: str, others: Container[str] = ()) -> bool:
    """Whether ``cell`` stands for no value. A dash does not where the ``others`` of its column have a plus."""
    return cell.lower() in MISSING and not (cell == "-" and "+" in others)


def is_word(cell: str) -> bool:
    """Whether ``cell`` is neither a number nor missing."""
    return not is_missing(cell) and not is_number(cell)


def either_way(cell: str) -> bool:
    """Whether ``cell`` is like 1,234, whose mark may be decimal or may separate thousands."""
    return bool(_EITHER_WAY.fullmatch(cell))


def evident_mark(cells: Iterable[str]) -> str | None:
    """The decimal mark of the first cell that is a number with one mark and not with the other."""
    for cell in cells:
        if ("," in cell or "." in cell) and not (either_way(cell) or is_address(cell)):
            marks = [mark for mark in ".," if parse(cell, mark, grouped=True) is not None]
            if len(marks) == 1:
                return marks[0]
    return None
