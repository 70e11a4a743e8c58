"""Deciding whether a feature column holds numbers, booleans, categories or identifiers, and reading its values."""

import re
import unicodedata
from collections import Counter
from collections.abc import Collection, Sequence

import numpy as np

from fedwireless.data.encoding import RawColumn, as_category
from fedwireless.data.formats.numbers import TRUTH, is_ip_address, is_missing, is_number
from fedwireless.data.formats.table import TableColumn, fold_text
from fedwireless.data.names import visible_name
from fedwireless.data.replacing import Replacer

_HINT = "Mend it, or name the column in data.categorical or data.drop."
_NUMBER_WITH_UNIT = re.compile(r"[$€£¥<>(]? ?[+−-]?\d[\d.,' ]*(%|°?[^\W\d_]{0,4}(/[^\W\d_]{1,3})?|[$€£¥)-])")
_FEW_VALUES = 10  # Up to this many distinct cells count as few.
_COMMON_SHARE = 0.1  # Words that fill this share of the rows count as common.


def classify_column(sources: Sequence[TableColumn], is_categorical: bool, literal: Collection[str]) -> RawColumn:
    """Decide a feature's kind from its column in the training table and in any test table.

    ``is_categorical`` says that the user or the file declares the column as categorical. A cell in ``literal``
    is a category, even if it looks like a missing value.
    """
    train, train_column = sources[0]
    name = train.name(train_column)
    if not is_categorical and all(table.is_numeric(column) for table, column in sources):
        return RawColumn(name, "number")
    counts = Counter[str]()
    for table, column in sources:
        words, codes = table.text(column)
        counts.update(dict(zip(words, np.bincount(codes).tolist(), strict=True)))
    not_missing = {cell for cell in literal if cell in counts and is_missing(cell, counts)}
    counts = Counter({cell: count for cell, count in counts.items() if not is_missing(cell, counts)})
    if counts and not not_missing and {cell.lower() for cell in counts} <= TRUTH.keys():
        return RawColumn(name, "boolean")
    if not is_categorical and _is_meant_as_numbers(counts):
        return RawColumn(name, "number")
    is_mostly_distinct = len(counts) > max(_FEW_VALUES, counts.total() / 2) or len(counts) == counts.total() > 3
    if is_mostly_distinct and not is_categorical:
        return RawColumn(name, "identifier")
    return RawColumn(name, "category", sorted(set(map(as_category, counts)) | not_missing))


def _is_meant_as_numbers(counts: Counter[str]) -> bool:
    """Whether a column with these counts of cells is numeric, so that any words in it are typos."""
    num_rows = counts.total()
    if 2 * sum(count for cell, count in counts.items() if is_ip_address(cell)) > num_rows:
        return False
    words = {cell: count for cell, count in counts.items() if not is_number(cell)}
    distinct_numbers = len(counts) - len(words)
    if {word.lower() for word in words} <= {"none"}:
        return distinct_numbers > 0 or not counts
    word_share = sum(words.values()) / num_rows
    if len(counts) > min(_FEW_VALUES, num_rows / 2) and all(map(_NUMBER_WITH_UNIT.fullmatch, words)):
        return True
    if len(counts) <= _FEW_VALUES and min(words.values()) >= max(2, _COMMON_SHARE * num_rows / 2):
        return False  # Each word is too common for a typo, as in "2, 4, more".
    if len(words) > _FEW_VALUES and word_share > _COMMON_SHARE:
        return False  # The words are too varied for typos, as ticket codes are.
    return word_share <= 0.5 or distinct_numbers > _FEW_VALUES


def spelling_notes(raw: RawColumn) -> list[str]:
    """Return one note if two of a column's categories may be one word typed in two ways, and else none."""
    spellings: dict[str, str] = {}
    for word in raw.words:
        folded = fold_text(unicodedata.normalize("NFKC", visible_name(word))).removesuffix(".")
        earlier = spellings.setdefault(folded, word)
        if earlier != word:
            return [f"In '{raw.name}', {earlier!r} and {word!r} are two categories. If they are one, spell them alike."]
    return []


def feature_values(
    source: TableColumn, raw: RawColumn, replacer: Replacer, allows_missing: bool, notes: list[str]
) -> np.ndarray:
    """Read a feature column as floats of shape (rows,), with NaN for a missing or infinite value.

    A boolean becomes 0 or 1, and a category becomes its index into ``raw.words``.
    """
    table, column = source
    if raw.kind == "number":
        values = replacer(table.numbers(column, _HINT, also=["missing", "infinite"]))
        is_infinite = np.isinf(values)
        if count := np.count_nonzero(is_infinite):
            values = np.where(is_infinite, np.nan, values)
            notes.append(
                f"In '{raw.name}' of {table.path.name}, {count:,} infinite value(s) count as missing; data.replace "
                "gives inf or -inf a number."
            )
    else:
        words, codes = table.text(column)
        if raw.kind == "boolean":
            word_values = [TRUTH.get(word.lower(), np.nan) for word in words]
        else:
            indices = {word: index for index, word in enumerate(raw.words)}
            word_values = [indices.get(as_category(word), np.nan) for word in words]
        values = np.array(word_values, float)[codes]
    if not allows_missing:
        refuse_missing(source, np.isnan(values))
    return values


def refuse_missing(source: TableColumn, is_absent: np.ndarray) -> None:
    """Raise an error for the first row in which ``is_absent`` is true, if there is one."""

    def problem(cell: str) -> str:
        shown = f" ({cell})" if cell else ""
        return f"the value is missing{shown}. Fill it in, or set data.missing=fill or drop."

    if is_absent.any():
        table, column = source
        raise table.error(int(is_absent.argmax()), column, problem)
