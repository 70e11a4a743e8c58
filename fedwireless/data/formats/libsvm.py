"""Reading LIBSVM's sparse text format, ``label index:value ...``, with scikit-learn."""

import io
import re
from pathlib import Path
from typing import Any

import numpy as np

from fedwireless.core.errors import DataError
from fedwireless.data import sparse
from fedwireless.data.dataset import Contents, Rows
from fedwireless.data.labels import tidy


def looks_like_libsvm(text: str) -> bool:
    """Whether an early line is a label followed by ``index:value`` pairs."""
    pairs = r"^[ \t]*[^\s,;#]+([ \t]+(qid|\d+):[^\s:,;]+)+[ \t]*(#.*)?$"
    return re.search(pairs, text[:100_000], re.MULTILINE) is not None


def read_libsvm(texts: list[tuple[Path, str]]) -> Contents:
    """Read the samples from the path and text of a training file and, if there is a second pair, of a test file."""
    parts = [_read(path, text) for path, text in texts]
    used = np.concatenate([x.indices for x, _ in parts])
    if not len(used):
        raise DataError(f"{texts[0][0]} has no features.")
    first = min(1, int(used.min()))  # Indices start at 1 unless a 0 occurs.
    end = int(used.max()) + 1
    for x, y in parts:
        x.resize(len(y), end)
    features = [sparse.canonical(x[:, first:], str(texts[0][0])) for x, _ in parts]
    if sparse.is_better_dense(features):
        features = [x.toarray() for x in features]
    rows = [Rows(x, tidy(y)) for x, (_, y) in zip(features, parts, strict=True)]
    return Contents("", rows[0], rows[1] if len(rows) > 1 else None, auto_scale="max_abs")


def _read(path: Path, text: str) -> tuple[Any, np.ndarray]:
    """Parse one file into sparse features and labels, or raise a DataError that locates the fault."""
    try:
        x, y = _parse(text)
    except ValueError:
        raise _locate_error(path, text.split("\n")) from None
    if not len(y):
        raise DataError(f"{path} is empty.")
    return x, y


def _parse(text: str) -> tuple[Any, np.ndarray]:
    """Parse text into sparse features and labels. Any fault raises a ValueError."""
    from sklearn.datasets import load_svmlight_file

    try:
        x, y = load_svmlight_file(io.BytesIO(text.encode()), zero_based=True)
    except (OverflowError, IndexError) as error:
        raise ValueError(error) from error
    if not (np.isfinite(x.data).all() and np.isfinite(y).all()):
        raise ValueError("not a finite number")
    return x, y


def _locate_error(path: Path, lines: list[str]) -> DataError:
    """Build the error for the first entry that does not parse, since scikit-learn does not say where it is."""
    row = _first_bad_piece(lines, "\n")
    entries = lines[row].split()
    column = _first_bad_piece(entries, " ")
    return DataError(
        f"{path}, row {row + 1}, column {column + 1}: cannot read {entries[column][:40]!r}. A LIBSVM row "
        "is a numeric label, then index:value pairs with rising indices and finite values."
    )


def _first_bad_piece(pieces: list[str], separator: str) -> int:
    """Find the index of the first piece that does not parse, by bisection on the beginnings of ``pieces``."""
    good, bad = 0, len(pieces)
    while bad - good > 1:
        middle = (good + bad) // 2
        try:
            _parse(separator.join(pieces[:middle]))
            good = middle
        except ValueError:
            bad = middle
    return good
