"""Reading Weka's ARFF format: declared attributes above a table of comma-separated rows."""

import re
from collections.abc import Iterator
from itertools import islice

import numpy as np

from fedwireless.core.errors import DataError
from fedwireless.data.formats.delimited import parse_table
from fedwireless.data.formats.layout import SAMPLE_ROWS, TableLayout, lines_of, rectangular_rows, split_rows
from fedwireless.data.formats.table import Table
from fedwireless.data.formats.text import InputFile

# The groups are the name (in single quotes, in double quotes, or bare) and the type.
_ATTRIBUTE = re.compile(r"""@attribute\s+(?:'([^']*)'|"([^"]*)"|([^\s{]+))\s*(\S.*)""", re.IGNORECASE)
_NUMERIC_TYPES = ("numeric", "real", "integer")


def looks_like_arff(text: str) -> bool:
    """Whether a line of ``text`` starts with ``@relation``."""
    return re.search(r"^\s*@relation\s", text, re.IGNORECASE | re.MULTILINE) is not None


def read_arff(file: InputFile) -> tuple[Table, list[int]]:
    """Read an ARFF file. Return its table, and the columns that it declares as nominal (categorical)."""

    def blocks() -> Iterator[str]:
        """The file's text without comments, and with a typographic apostrophe for each escaped one."""
        for block in file.blocks():
            if "%" in block:
                block = re.sub(r"^[ \t]*%.*", "", block, flags=re.MULTILINE)
            yield block.replace("\\'", "’")

    lines = lines_of(blocks())
    names, types, first_line = _read_header(lines, file)
    data_lines = list(islice(filter(str.strip, lines), SAMPLE_ROWS))
    if not data_lines:
        raise DataError(f"{file.path} has no rows after @data.")
    if data_lines[0].lstrip().startswith("{"):
        raise DataError(f"{file.path} is sparse ARFF, which is not read. Save it from Weka as LIBSVM.")

    if "," in data_lines[0]:
        delimiter = ","
    elif "\t" in data_lines[0]:
        delimiter = "\t"
    else:
        delimiter = " "
    quote = '"' if any(re.search(r'(^|,)\s*"', line) for line in data_lines) else "'"
    width = len(names)
    rows = islice(split_rows(lines_of(blocks()), delimiter, file.path, first_line, quote), SAMPLE_ROWS)
    sample = np.array([cells for _, cells in rectangular_rows(rows, width, width, file.path, file.prefix)], object)
    table = parse_table(file, blocks, TableLayout(delimiter, ".", names, first_line, sample, width, quote))

    for column, declared in enumerate(types):
        if declared.startswith(_NUMERIC_TYPES):  # The conversion raises an error if a cell holds a word.
            table.numbers(column, "The attribute is declared as a number.", also=["missing", "infinite"])
    return table, [column for column, declared in enumerate(types) if declared.startswith("{")]


def _read_header(lines: Iterator[str], file: InputFile) -> tuple[list[str], list[str], int]:
    """Consume ``lines`` up to ``@data``. Return the attributes' names and types, and the number of the next line."""
    names: list[str] = []
    types: list[str] = []
    for number, line in enumerate(map(str.strip, lines), 1):
        if line.lower().startswith("@data") and names:
            return names, types, number + 1
        found = _ATTRIBUTE.fullmatch(line)
        if found and found[4].lower().startswith((*_NUMERIC_TYPES, "{", "string", "date")):
            names.append(found[1] or found[2] or found[3])
            types.append(found[4].lower())
        elif line.lower().startswith("@") and not line.lower().startswith(("@relation", "@input", "@output")):
            raise DataError(
                f"{file.path}, row {number}: cannot read {line[:60]!r}. Use numeric, nominal, string or date."
            )
    raise DataError(f"{file.path} is not ARFF: it needs lines of @attribute, and then @data.")
