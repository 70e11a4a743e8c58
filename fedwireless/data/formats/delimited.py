"""Finding the table in a CSV file: its delimiter, any title above it, and its header."""

import csv
import re
from collections import Counter
from collections.abc import Collection
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path

import numpy as np

from fedwireless.core.errors import ConfigError, DataError
from fedwireless.data.formats.numbers import is_missing, is_number, is_word
from fedwireless.data.formats.table import Table, fold
from fedwireless.data.formats.text import decode

_DELIMITERS = {"tab": "\t", "\\t": "\t", "semicolon": ";", "pipe": "|", "comma": ",", "space": " "}
_DECIMALS = {"point": ".", "comma": ",", ".": ".", ",": ","}
_SAMPLE = 200
"""Rows that are looked at to tell the layout."""

_Row = tuple[int, list[str]]


@dataclass(frozen=True)
class Dialect:
    """What the user says about a CSV file; None is detected. ``prefix`` starts option names in messages."""

    encoding: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    header: bool | None = None
    prefix: str = "data."
    header_fix: str = "Set data.header=true or data.header=false."

    def __post_init__(self) -> None:
        if self.decimal is not None and self.decimal not in _DECIMALS:
            raise ConfigError(f"{self.prefix}decimal={self.decimal} is not allowed: use point or comma.")
        delimiter = self.delimiter
        if delimiter is not None and not re.fullmatch(r'[^\w"\r\n]', _DELIMITERS.get(delimiter, delimiter)):
            raise ConfigError(
                f"{self.prefix}delimiter={delimiter} is not allowed: use comma, semicolon, tab, space, pipe "
                "or one punctuation character."
            )


def read_table(content: bytes, path: Path, dialect: Dialect, known_names: Collection[str] = ()) -> Table:
    """The table in ``content``. A first row that holds one of ``known_names`` is a header."""
    lines = decode(content, path, dialect.encoding, dialect.prefix).split("\n")
    decimal = _DECIMALS.get(dialect.decimal or "")
    declared = re.fullmatch(r'"?sep=([^\w"])"?\W*', lines[0], re.IGNORECASE)  # Excel's convention.
    if declared:
        lines[0] = ""
    delimiter = dialect.delimiter or (declared[1] if declared else _detect_delimiter(lines, decimal))
    delimiter = _DELIMITERS.get(delimiter, delimiter)

    rows = _split(lines, delimiter, path)
    if not rows:
        raise DataError(f"{path} is empty.")
    start = _title_length(rows)
    title, rows = rows[:start], rows[start:]
    cells = _rectangle(rows, path, dialect.prefix)
    has_header = dialect.header
    if has_header is None:
        has_header = _has_header(cells, known_names, f"{path}, row {rows[0][0]}", dialect)
    names = [name.lstrip("#").strip() or name for name in cells[0]] if has_header else None
    if len(cells) == has_header:
        raise DataError(f"{path} has a header but no rows of data.")
    line_numbers = [line for line, _ in rows[has_header:]]
    table = Table(path, names, cells[int(has_header) :], line_numbers, delimiter, decimal, dialect.prefix)

    may_be_one_column = title and not has_header and table.width == 2 and delimiter == ","
    if may_be_one_column and not (dialect.delimiter or decimal) and all(map(str.isdigit, cells[:, 1])):
        raise DataError(
            f"{path} may hold two columns, or one with decimal commas. "
            f"Set {dialect.prefix}delimiter=comma or {dialect.prefix}decimal=comma."
        )
    return table


def _detect_delimiter(lines: list[str], decimal: str | None) -> str:
    """The first candidate that most rows contain. Commas come late, since they may be decimal marks."""
    filled = [line for line in lines if line.strip() and not line.startswith("#")][-_SAMPLE:]
    bare = [re.sub(r"\s*([,;|])\s*", r"\1", re.sub(r'"[^"]*"', "q", line)).strip(" ") for line in filled]
    for candidate in "\t;|, " if decimal != "," else "\t;| ,":
        votes = sum(candidate in line.rstrip("\t") for line in bare)
        if candidate == "," and decimal == ",":  # Commas can be both only where the numbers are quoted.
            votes *= any('"' in line for line in filled)
        if votes and 2 * votes >= len(bare):
            return candidate
    return "\t"


def _split(lines: list[str], delimiter: str, path: Path) -> list[_Row]:
    """The rows that are not blank, each with its line number."""
    after_quote = re.compile(rf'" +(?={re.escape(delimiter)}|$)')
    trimmed = (after_quote.sub('"', re.sub("^# +", "#", line.strip(" "))) + "\n" for line in lines)
    reader = csv.reader(trimmed, delimiter=delimiter, skipinitialspace=True, strict=True)
    rows, line = [], 1
    try:
        for raw in reader:
            cells = list(map(str.strip, raw))
            if any(cells):
                rows.append((line, cells))
            line = reader.line_num + 1
    except csv.Error as error:
        raise DataError(f"{path}, row {line}: a quotation mark is unclosed or misplaced ({error}).") from None
    return rows


def _extent(cells: list[str]) -> int:
    """The length of a row without its empty cells at the end."""
    return next(len(cells) - back for back, cell in enumerate(reversed(cells)) if cell)


def _title_length(rows: list[_Row]) -> int:
    """How many rows precede the table. A row that could be damaged data is never among them."""
    width = Counter(_extent(cells) for _, cells in reversed(rows[-_SAMPLE:])).most_common(1)[0][0]
    start = 0
    for index, ((line, cells), (next_line, following)) in enumerate(pairwise(rows[:_SAMPLE])):
        filled = [cell for cell in cells if cell]
        if not is_word(filled[0]):
            break
        comment = cells[0].startswith("#")
        names = following[not following[0] : _extent(following)]
        before_header = _extent(following) >= width and all(map(is_word, names))
        if len(filled) >= width - (width > 2) and _extent(cells) == width:  # It could be the header itself.
            if not (before_header and (comment or next_line > line + 1 or any(map(is_number, filled)))):
                break
            start = index + 1
        elif before_header or comment or (len(filled) == 1 and start == index):
            start = index + 1
    return start


def _rectangle(rows: list[_Row], path: Path, prefix: str) -> np.ndarray:
    """The cells, without the empty columns that spreadsheets leave at the right."""
    first_line, first = rows[0]
    width = max(_extent(cells) for _, cells in rows)
    for line, cells in rows:
        if len(cells) < min(width, len(first)) or _extent(cells) > len(first):
            raise DataError(
                f"{path}, row {line}, column {min(len(cells), len(first)) + 1}: "
                f"{'a value too many' if len(cells) > len(first) else 'the value is missing'}. The row has "
                f"{len(cells)} cell(s) and row {first_line} has {len(first)}. "
                f"Mend it, or check {prefix}delimiter."
            )
    return np.array([cells[:width] for _, cells in rows], object)


def _has_header(cells: np.ndarray, known_names: Collection[str], place: str, dialect: Dialect) -> bool:
    """Whether the first row names the columns, judged by those that hold numbers further down."""
    first, body = cells[0], cells[1:21]
    if not any(map(is_number, first)):
        return any(map(is_word, first))
    if {fold(name) for name in known_names} & {fold(cell) for cell in first if is_word(cell)}:
        return True
    numeric = [column for column in range(len(first)) if any(map(is_number, body[:, column]))]
    words = [column for column in numeric if is_word(first[column])]
    counted = [column for column in numeric if not is_word(first[column]) and not is_missing(first[column])]
    # pandas numbers unnamed columns 0, 1, 2, ... and leaves the first cell empty above its index.
    values = [first[column] for column in counted]
    origins = [origin for origin in (0, 1) if values == [str(origin + n) for n in range(len(values))]]
    if origins and len(counted) >= 2:
        fractional = len(body) > 0 and not any(re.fullmatch(r"[+-]?\d+", cell) for cell in body[0, counted])
        from_zero, long = origins == [0], len(counted) >= 3
        if words or (from_zero and (not first[0] or (fractional and long))):
            return True
        if (from_zero and long) or (fractional and (from_zero or long)):
            raise DataError(f"{place} counts up, so it may be a header or data. {dialect.header_fix}")
    if words:
        raise DataError(
            f"{place}, column {words[0] + 1}: {first[words[0]]!r} is not a number, but the row has numbers "
            f"too, so it may be a header or damaged data. {dialect.header_fix}"
        )
    return False
