"""Weka's ARFF: declared attributes above a table of comma-separated rows."""

import re
from collections.abc import Iterator
from itertools import islice

import numpy as np

from fedwireless.core.errors import DataError
from fedwireless.data.formats.delimited import parse
from fedwireless.data.formats.layout import Layout, lines_of, rectangular, split
from fedwireless.data.formats.table import Table
from fedwireless.data.formats.text import InputFile

_ATTRIBUTE = re.compile(r"""@attribute\s+(?:'([^']*)'|"([^"]*)"|([^\s{]+))\s*(\S.*)""", re.IGNORECASE)
_NUMERIC = ("numeric", "real", "integer")
_SAMPLE = 200


def looks_like_arff(text: str) -> bool:
    return re.search(r"^\s*@relation\s", text, re.IGNORECASE | re.MULTILINE) is not None


def read_arff(file: InputFile) -> tuple[Table, list[int]]:
    """The table, and its nominal columns."""

    def blocks() -> Iterator[str]:
        for block in file.blocks():
            block = re.sub(r"^[ \t]*%.*", "", block, flags=re.MULTILINE) if "%" in block else block
            yield block.replace("\\'", "’")

    lines = lines_of(blocks())
    names, kinds, first_line = _header(lines, file)
    sample = list(islice(filter(str.strip, lines), _SAMPLE))
    if not sample:
        raise DataError(f"{file.path} has no rows after @data.")
    if sample[0].lstrip().startswith("{"):
        raise DataError(f"{file.path} is sparse ARFF, which is not read. Save it from Weka as LIBSVM.")
    delimiter = "," if "," in sample[0] else "\t" if "\t" in sample[0] else " "
    quote = '"' if any(re.search(r'(^|,)\s*"', line) for line in sample) else "'"
    rows = islice(split(lines_of(blocks()), delimiter, file.path, first_line, quote), _SAMPLE)
    cells = np.array([row for _, row in rectangular(rows, len(names), len(names), file.path, file.prefix)], object)
    table = parse(file, blocks, Layout(delimiter, ".", names, first_line, cells, len(names), quote))
    for column, kind in enumerate(kinds):
        if kind.startswith(_NUMERIC):
            table.numbers(column, "The attribute is declared as a number.", also=["missing", "infinite"])
    return table, [column for column, kind in enumerate(kinds) if kind.startswith("{")]


def _header(lines: Iterator[str], file: InputFile) -> tuple[list[str], list[str], int]:
    """The attributes' names and types, and the line after ``@data``."""
    names, kinds = list[str](), list[str]()
    for number, line in enumerate(map(str.strip, lines), 1):
        if line.lower().startswith("@data") and names:
            return names, kinds, number + 1
        found = _ATTRIBUTE.fullmatch(line)
        if found and found[4].lower().startswith((*_NUMERIC, "{", "string", "date")):
            names.append(found[1] or found[2] or found[3])
            kinds.append(found[4].lower())
        elif line.lower().startswith("@") and not line.lower().startswith(("@relation", "@input", "@output")):
            raise DataError(
                f"{file.path}, row {number}: cannot read {line[:60]!r}. Use numeric, nominal, string or date."
            )
    raise DataError(f"{file.path} is not ARFF: it needs lines of @attribute, and then @data.")
