"""Finding the table in a CSV file: its delimiter, any title above it, and its header."""

import csv
import re
from collections import Counter
from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass
from itertools import islice, pairwise, takewhile
from pathlib import Path
from typing import NamedTuple

import numpy as np

from fedwireless.core.errors import ConfigError, DataError
from fedwireless.data.formats.numbers import is_missing, is_number, is_word
from fedwireless.data.formats.table import Row, fold
from fedwireless.data.formats.text import InputFile

_DELIMITERS = {"tab": "\t", "\\t": "\t", "semicolon": ";", "pipe": "|", "comma": ",", "space": " "}
_DECIMALS = {"point": ".", "comma": ",", ".": ".", ",": ","}
_SAMPLE = 200
"""Rows that are looked at to tell the layout."""


@dataclass(frozen=True)
class Dialect:
    """What the user says about a CSV file; None is detected. ``prefix`` starts option names in messages."""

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


class Layout(NamedTuple):
    """How a table is written.

    Attributes:
        first_line: That of the first row of data, from 1.
        sample: The first rows of data.
        length: The cells in the first row. Those past the ``sample``'s width are empty.
    """

    delimiter: str
    decimal: str | None
    names: list[str] | None
    first_line: int
    sample: np.ndarray
    length: int
    quote: str = '"'
    notes: tuple[str, ...] = ()


def first_lines(blocks: Iterable[str]) -> list[str]:
    """Enough lines to tell the layout."""
    lines, filled, size = list[str](), 0, 0
    for line in lines_of(blocks):
        lines.append(line)
        filled, size = filled + bool(line.strip()), size + len(line)
        if filled >= 2 * _SAMPLE or (filled > 20 and size > 2**20) or size > 2**26:
            break
    return lines


def lines_of(blocks: Iterable[str]) -> Iterator[str]:
    return (line for block in blocks if block for line in block.removesuffix("\n").split("\n"))


def find_layout(file: InputFile, dialect: Dialect, known_names: Collection[str]) -> Layout:
    """A first row that holds one of ``known_names`` is a header."""
    path, lines, decimal = file.path, first_lines(file.blocks()) or [""], _DECIMALS.get(dialect.decimal or "")
    declared = re.fullmatch(r'"?sep=([^\w"])"?\W*', lines[0], re.IGNORECASE)  # Excel's convention.
    if declared:
        lines[0] = ""
    delimiter = dialect.delimiter or (declared[1] if declared else _detect_delimiter(lines, decimal))
    delimiter = _DELIMITERS.get(delimiter, delimiter)

    all_rows = split(lines_of(file.blocks()), delimiter, path, first_line=1 + bool(declared))
    rows = list(takewhile(lambda row: row[0] <= len(lines), all_rows))
    if not rows:
        raise DataError(f"{path} is empty.")
    if _has_row_names(rows):
        rows[0][1].insert(0, "")
    start = _title_length(rows)
    title, rows, length = rows[:start], rows[start:], len(rows[start][1])
    width = max(_extent(cells) for _, cells in rows)
    cells = np.array([row for _, row in rectangular(rows, width, length, path, dialect.prefix)], object)
    has_header = dialect.header
    if has_header is None:
        has_header = _has_header(cells, known_names, f"{path}, row {rows[0][0]}", dialect)
    names = [re.sub(r"^(#+|% ?(?=time$))", "", name).strip() or name for name in cells[0]] if has_header else None
    if len(cells) == has_header:
        raise DataError(f"{path} has a header but no rows of data.")

    may_be_one_column = title and not has_header and width == 2 and delimiter == ","
    if may_be_one_column and not (dialect.delimiter or decimal) and all(map(str.isdigit, cells[:, 1])):
        raise DataError(
            f"{path} may hold two columns, or one with decimal commas. "
            f"Set {dialect.prefix}delimiter=comma or {dialect.prefix}decimal=comma."
        )
    notes = (f"The table in {path.name} starts in row {rows[0][0]}; what is above is skipped.",) * bool(title)
    return Layout(delimiter, decimal, names, rows[has_header][0], cells[int(has_header) :], length, notes=notes)


def has_semicolons_as_ends(lines: list[str], dialect: Dialect) -> bool:
    """Whether rows end in one, as in WISDM, and have none between their cells. ``1,5;`` is a number and a blank."""
    rows = [line.rstrip() for line in lines if line.strip()]
    ended = [row[:-1] for row in rows if row.endswith(";")]
    if 2 * len(ended) <= len(rows) or 10 * sum(";" in row for row in ended) > len(ended):
        return False
    return bool(dialect.delimiter) or not any(map(is_number, ended))


def _detect_delimiter(lines: list[str], decimal: str | None) -> str:
    """The first candidate that most rows contain. Commas come late, since they may be decimal marks."""
    filled = [line for line in lines if line.strip() and not line.startswith("#")]
    filled = filled[:1] + filled[1:][-_SAMPLE:]
    bare = [re.sub(r"\s*([,;|])\s*", r"\1", re.sub(r'"[^"]*"', "q", line)).strip(" ") for line in filled]
    common = []
    for candidate in "\t;|, " if decimal != "," else "\t;| ,":
        votes = sum(candidate in line.rstrip("\t") for line in bare)
        if candidate == "," and decimal == ",":  # Commas can be both only where the numbers are quoted.
            votes *= any('"' in line for line in filled)
        common += [candidate] * bool(votes and 2 * votes >= len(bare))
    if common and common[0] not in "".join(bare[:1]):  # It may only be part of the words below the header.
        even = [own for own in common[1:] if own != " " and len({line.count(own) for line in bare}) == 1]
        common = even or common
    return common[0] if common else "\t"


def split(lines: Iterable[str], delimiter: str, path: Path, first_line: int = 1, quote: str = '"') -> Iterator[Row]:
    """The rows from ``first_line`` on that are not blank, each with its line number."""
    after_quote, line = re.compile(rf"{quote} +(?={re.escape(delimiter)}|$)"), first_line
    stripped = (text.strip(" ") for text in islice(lines, first_line - 1, None))
    comment = re.compile("^([#%]) +" if delimiter == " " else "^(#) +")  # The mark of a header is no cell.
    trimmed = (after_quote.sub(quote, comment.sub(r"\1", text)) + "\n" for text in stripped)
    reader = csv.reader(trimmed, delimiter=delimiter, quotechar=quote, skipinitialspace=True, strict=True)
    try:
        for raw in reader:
            cells = list(map(str.strip, raw))
            if any(cells):
                yield line, cells
            line = first_line + reader.line_num
    except csv.Error as error:
        raise DataError(f"{path}, row {line}: a quotation mark is unclosed or misplaced ({error}).") from None


def _has_row_names(rows: list[Row]) -> bool:
    """Whether the header is one name short, as R writes it above the rows' own names."""
    header, body = rows[0][1], [cells for _, cells in rows[1:]]
    if (
        min(len(header), len(body)) < 2
        or not all(map(is_word, header))
        or {len(cells) for cells in body} != {len(header) + 1}
    ):
        return False
    names = [cells[0] for cells in body]
    are_names = len(set(names)) == len(names) > 1 and (all(map(str.isdigit, names)) or all(map(is_word, names)))
    is_below_title = (
        all(map(is_word, body[0][1:])) and not any(name in body[1] for name in body[0]) and is_word(names[0])
    )
    return are_names and any(cells[-1] for cells in body) and not is_below_title


def _extent(cells: list[str]) -> int:
    """The length of a row without its empty cells at the end."""
    return next(len(cells) - back for back, cell in enumerate(reversed(cells)) if cell)


def _title_length(rows: list[Row]) -> int:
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


def rectangular(rows: Iterable[Row], width: int, length: int, path: Path, prefix: str) -> Iterator[Row]:
    """The first ``width`` cells of each row. Spreadsheets leave empty ones at the right."""
    filled = min(width, length)
    for line, cells in rows:
        if len(cells) < filled or _extent(cells) > filled:
            raise DataError(
                f"{path}, row {line}, column {min(len(cells), filled) + 1}: "
                f"{'a value too many' if len(cells) > filled else 'the value is missing'}. The row has "
                f"{len(cells)} cell(s) and the first rows fill {filled}. Mend it, or check {prefix}delimiter."
            )
        yield line, cells[:width]


def _has_header(cells: np.ndarray, known_names: Collection[str], place: str, dialect: Dialect) -> bool:
    """Whether the first row names the columns, judged by those that hold numbers further down."""
    first, body = cells[0], cells[1:21]
    if {fold(name) for name in known_names} & {fold(cell) for cell in first if is_word(cell)}:
        return True
    numeric = [column for column in range(len(first)) if any(map(is_number, body[:, column]))]
    if not any(map(is_number, first)):
        repeated = sum(is_word(cell) and cell in cells[1:, column] for column, cell in enumerate(first))
        if any(is_word(first[column]) for column in numeric) or not repeated:
            return any(map(is_word, first))
        if 2 * repeated <= sum(map(is_word, first)):
            raise DataError(
                f"{place} shares words with other rows, so it may be a header or data. {dialect.header_fix}"
            )
        return False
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
