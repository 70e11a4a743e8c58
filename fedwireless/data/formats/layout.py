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
from fedwireless.data.formats.table import Row, fold_text
from fedwireless.data.formats.text import InputFile

SAMPLE_ROWS = 200
"""The number of rows from which a layout is detected."""

_DELIMITERS = {"tab": "\t", "\\t": "\t", "semicolon": ";", "pipe": "|", "comma": ",", "space": " "}
_DECIMALS = {"point": ".", "comma": ",", ".": ".", ",": ","}
_FEWEST_ROWS = 20  # This many rows are looked at, even if they are long.
_ENOUGH_CHARACTERS = 2**20
_MOST_CHARACTERS = 2**26


@dataclass(frozen=True)
class Dialect:
    """What the user says about a CSV file. Whatever is None will be detected.

    Attributes:
        prefix: The start of the keys' names in messages, such as ``data.``.
        header_fix: The advice to give if the first row may be either a header or data.
        skip_rows: The number of lines above the table.
        title_fix: The advice to add to the note that a title was skipped.
    """

    delimiter: str | None = None
    decimal: str | None = None
    header: bool | None = None
    prefix: str = "data."
    header_fix: str = "Set data.header=true or data.header=false."
    skip_rows: int | None = None
    title_fix: str = ""

    def __post_init__(self) -> None:
        if self.decimal is not None and self.decimal not in _DECIMALS:
            raise ConfigError(f"{self.prefix}decimal={self.decimal} is not allowed: use point or comma.")
        delimiter = self.delimiter
        if delimiter is not None and not re.fullmatch(r'[^\w"\r\n]', _DELIMITERS.get(delimiter, delimiter)):
            raise ConfigError(
                f"{self.prefix}delimiter={delimiter} is not allowed: use comma, semicolon, tab, space, pipe "
                "or one punctuation character."
            )


class TableLayout(NamedTuple):
    """How a table is written in a text file.

    Attributes:
        decimal: The decimal mark, if the user or the format prescribes one.
        names: The names of the columns, or None if there is no header.
        first_line: The line of the first row of data, counted from 1.
        sample: The cells of the first rows of data, as text of shape (rows, columns).
        first_row_length: The number of cells in the first row. Any beyond the width of ``sample`` are empty.
        notes: Remarks for the user, such as that a title was skipped.
    """

    delimiter: str
    decimal: str | None
    names: list[str] | None
    first_line: int
    sample: np.ndarray
    first_row_length: int
    quote: str = '"'
    notes: tuple[str, ...] = ()


def first_lines(blocks: Iterable[str]) -> list[str]:
    """Take enough lines from the start of a text to detect its layout."""
    lines = []
    num_filled = 0
    size = 0
    for line in lines_of(blocks):
        lines.append(line)
        size += len(line)
        if line.strip():
            num_filled += 1
        has_enough = num_filled >= 2 * SAMPLE_ROWS or (num_filled > _FEWEST_ROWS and size > _ENOUGH_CHARACTERS)
        if has_enough or size > _MOST_CHARACTERS:
            break
    return lines


def lines_of(blocks: Iterable[str]) -> Iterator[str]:
    """Split blocks of whole lines into single lines, without their line ends."""
    return (line for block in blocks if block for line in block.removesuffix("\n").split("\n"))


def find_layout(file: InputFile, dialect: Dialect, known_names: Collection[str]) -> TableLayout:
    """Detect a CSV file's layout from its first lines. A first row that holds one of ``known_names`` is a header."""
    path = file.path
    lines = first_lines(file.blocks()) or [""]
    decimal = _DECIMALS.get(dialect.decimal or "")

    # Excel's convention is to declare the delimiter in a first line such as "sep=;".
    declared = re.fullmatch(r'"?sep=([^\w"])"?\W*', lines[0], re.IGNORECASE)
    if dialect.delimiter:
        delimiter = _DELIMITERS.get(dialect.delimiter, dialect.delimiter)
    elif declared:
        delimiter = declared[1]
    else:
        delimiter = _detect_delimiter(lines, decimal)

    all_rows = split_rows(lines_of(file.blocks()), delimiter, path, first_line=2 if declared else 1)
    rows = list(takewhile(lambda row: row[0] <= len(lines), all_rows))
    if not rows:
        raise DataError(f"{path} is empty.")
    if _has_row_names(rows):
        _, header = rows[0]
        header.insert(0, "")
    title_rows = _count_title_rows(rows) if dialect.skip_rows is None else 0
    rows = rows[title_rows:]
    top_line, top_cells = rows[0]
    width = max(_filled_length(cells) for _, cells in rows)
    sample = np.array([row for _, row in rectangular_rows(rows, width, len(top_cells), path, dialect.prefix)], object)

    has_header = dialect.header
    if has_header is None:
        has_header = _has_header(sample, known_names, f"{path}, row {top_line}", dialect)
    names = None
    if has_header:
        # NumPy starts a header with "#", and ns-3 with "% time".
        names = [re.sub(r"^(#+|% ?(?=time$))", "", name).strip() or name for name in sample[0]]
        rows, sample = rows[1:], sample[1:]
        if not rows:
            raise DataError(f"{path} has a header but no rows of data.")

    # What looks like a title above two columns may be the header of one column with decimal commas.
    may_be_one_column = title_rows > 0 and not has_header and width == 2 and delimiter == ","
    if may_be_one_column and not (dialect.delimiter or decimal) and all(map(str.isdigit, sample[:, 1])):
        raise DataError(
            f"{path} may hold two columns, or one with decimal commas. "
            f"Set {dialect.prefix}delimiter=comma or {dialect.prefix}decimal=comma."
        )
    notes: tuple[str, ...] = ()
    if title_rows:
        notes = (f"The table in {path.name} starts in row {top_line}; what is above is skipped.{dialect.title_fix}",)
    first_data_line, _ = rows[0]
    return TableLayout(delimiter, decimal, names, first_data_line, sample, len(top_cells), notes=notes)


def rows_end_in_semicolons(lines: list[str], dialect: Dialect) -> bool:
    """Whether a semicolon ends most rows without separating their cells, as in the WISDM data set."""
    rows = [line.rstrip() for line in lines if line.strip()]
    ended = [row[:-1] for row in rows if row.endswith(";")]
    most_rows_end_so = 2 * len(ended) > len(rows)
    few_have_another = 10 * sum(";" in row for row in ended) <= len(ended)
    if not (most_rows_end_so and few_have_another):
        return False
    # Unless the user names a delimiter, the row "1,5;" is one number and an empty cell.
    return bool(dialect.delimiter) or not any(map(is_number, ended))


def _detect_delimiter(lines: list[str], decimal: str | None) -> str:
    """Choose the first candidate that most rows contain. Commas come late, since they may be decimal marks."""
    filled = [line for line in lines if line.strip() and not line.startswith("#")]
    filled = filled[:1] + filled[1:][-SAMPLE_ROWS:]
    # Neither quoted text nor the spaces around another delimiter should count.
    bare = [re.sub(r"\s*([,;|])\s*", r"\1", re.sub(r'"[^"]*"', "q", line)).strip(" ") for line in filled]
    candidates = "\t;| ," if decimal == "," else "\t;|, "
    common = []
    for candidate in candidates:
        if candidate == "," and decimal == "," and not any('"' in line for line in filled):
            continue  # A comma can be both the delimiter and the decimal mark only if the numbers are quoted.
        votes = sum(candidate in line.rstrip("\t") for line in bare)
        if votes and 2 * votes >= len(bare):
            common.append(candidate)
    if not common:
        return "\t"
    if common[0] not in bare[0]:
        # A candidate that the header lacks may only be part of the words below. Prefer one that splits all rows alike.
        for candidate in common[1:]:
            if candidate != " " and len({line.count(candidate) for line in bare}) == 1:
                return candidate
    return common[0]


def split_rows(
    lines: Iterable[str], delimiter: str, path: Path, first_line: int = 1, quote: str = '"'
) -> Iterator[Row]:
    """Split the lines from ``first_line`` on into cells. Yield each row that is not blank, with its line number."""
    space_after_quote = re.compile(rf"{quote} +(?={re.escape(delimiter)}|$)")
    # The comment mark before a header is joined to the first name, so that it does not become a cell.
    comment_mark = re.compile("^([#%]) +" if delimiter == " " else "^(#) +")
    stripped = (text.strip(" ") for text in islice(lines, first_line - 1, None))
    trimmed = (space_after_quote.sub(quote, comment_mark.sub(r"\1", text)) + "\n" for text in stripped)
    reader = csv.reader(trimmed, delimiter=delimiter, quotechar=quote, skipinitialspace=True, strict=True)
    line = first_line
    try:
        for raw in reader:
            cells = list(map(str.strip, raw))
            if any(cells):
                yield line, cells
            line = first_line + reader.line_num
    except csv.Error as error:
        raise DataError(f"{path}, row {line}: a quotation mark is unclosed or misplaced ({error}).") from None


def _has_row_names(rows: list[Row]) -> bool:
    """Whether each row starts with a name for which the header has no cell, as R writes its tables."""
    header, *body = (cells for _, cells in rows)
    if len(header) < 2 or len(body) < 2 or not all(map(is_word, header)):
        return False
    if any(len(cells) != len(header) + 1 for cells in body):
        return False
    names = [cells[0] for cells in body]
    are_names = len(set(names)) == len(names) and (all(map(str.isdigit, names)) or all(map(is_word, names)))
    second_row_is_header = all(map(is_word, body[0])) and not any(name in body[1] for name in body[0])
    return are_names and any(cells[-1] for cells in body) and not second_row_is_header


def _filled_length(cells: list[str]) -> int:
    """The length of a row without the empty cells at its end."""
    return next(len(cells) - back for back, cell in enumerate(reversed(cells)) if cell)


def _count_title_rows(rows: list[Row]) -> int:
    """Count the rows above the table. A row that could be damaged data is never among them."""
    lengths = Counter(_filled_length(cells) for _, cells in reversed(rows[-SAMPLE_ROWS:]))
    width = lengths.most_common(1)[0][0]
    fewest_names = width - 1 if width > 2 else width  # A header may leave one column unnamed.
    count = 0
    for index, ((line, cells), (next_line, next_cells)) in enumerate(pairwise(rows[:SAMPLE_ROWS])):
        filled = [cell for cell in cells if cell]
        if not is_word(filled[0]):
            break
        is_comment = cells[0].startswith("#")
        first_name = 0 if next_cells[0] else 1  # The cell above a row index is empty.
        next_length = _filled_length(next_cells)
        is_above_header = next_length >= width and all(map(is_word, next_cells[first_name:next_length]))
        could_be_header = len(filled) >= fewest_names and _filled_length(cells) == width
        if could_be_header:
            looks_like_title = is_comment or next_line > line + 1 or any(map(is_number, filled))
            if not (is_above_header and looks_like_title):
                break
            count = index + 1
        elif is_above_header or is_comment or (len(filled) == 1 and count == index):
            count = index + 1
    return count


def rectangular_rows(rows: Iterable[Row], width: int, first_row_length: int, path: Path, prefix: str) -> Iterator[Row]:
    """Cut each row to ``width`` cells, and refuse one that has too few cells or too many values.

    Empty cells beyond ``width`` are allowed, since spreadsheets leave them.
    """
    expected = min(width, first_row_length)
    for line, cells in rows:
        if len(cells) < expected or _filled_length(cells) > expected:
            problem = "a value too many" if len(cells) > expected else "the value is missing"
            raise DataError(
                f"{path}, row {line}, column {min(len(cells), expected) + 1}: {problem}. The row has "
                f"{len(cells)} cell(s) and the first rows fill {expected}. Mend it, or check {prefix}delimiter."
            )
        yield line, cells[:width]


def _has_header(cells: np.ndarray, known_names: Collection[str], place: str, dialect: Dialect) -> bool:
    """Whether the first row names the columns, judged by the columns that hold numbers further down.

    A row that may be either a header or data raises an error, whose message starts with ``place``.
    """
    first = cells[0]
    body = cells[1 : 1 + _FEWEST_ROWS]
    if {fold_text(name) for name in known_names} & {fold_text(cell) for cell in first if is_word(cell)}:
        return True
    numeric = [column for column in range(len(first)) if any(map(is_number, body[:, column]))]
    under_word = [column for column in numeric if is_word(first[column])]

    if not any(map(is_number, first)):
        # In a table of words, a header differs from data in that its words do not recur below.
        recurring = sum(is_word(cell) and cell in cells[1:, column] for column, cell in enumerate(first))
        if under_word or not recurring:
            return any(map(is_word, first))
        if 2 * recurring <= sum(map(is_word, first)):
            raise DataError(
                f"{place} shares words with other rows, so it may be a header or data. {dialect.header_fix}"
            )
        return False

    # pandas numbers unnamed columns 0, 1, 2, ... and leaves the first cell empty above its index.
    under_number = [column for column in numeric if not is_word(first[column]) and not is_missing(first[column])]
    top_numbers = [first[column] for column in under_number]
    counts_from_zero = top_numbers == [str(n) for n in range(len(top_numbers))]
    counts_from_one = top_numbers == [str(n + 1) for n in range(len(top_numbers))]
    if len(top_numbers) >= 2 and (counts_from_zero or counts_from_one):
        has_fractions_below = len(body) > 0 and not any(
            re.fullmatch(r"[+-]?\d+", cell) for cell in body[0, under_number]
        )
        is_long = len(top_numbers) >= 3
        if under_word or (counts_from_zero and (not first[0] or (has_fractions_below and is_long))):
            return True
        if (counts_from_zero and is_long) or (has_fractions_below and (counts_from_zero or is_long)):
            raise DataError(f"{place} counts up, so it may be a header or data. {dialect.header_fix}")
    if under_word:
        raise DataError(
            f"{place}, column {under_word[0] + 1}: {first[under_word[0]]!r} is not a number, but the row has numbers "
            f"too, so it may be a header or damaged data. {dialect.header_fix}"
        )
    return False
