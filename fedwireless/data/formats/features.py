"""What a column of features holds: numbers, booleans, categories, or names that teach nothing."""

import re
import unicodedata
from collections import Counter
from collections.abc import Sequence

import numpy as np

from fedwireless.data.encoding import RawColumn, as_category
from fedwireless.data.formats.numbers import TRUTH, is_address, is_missing, is_number
from fedwireless.data.formats.table import Table, fold

Place = tuple[Table, int]

_HINT = "Mend it, or name the column in data.categorical or data.drop."
_WITH_UNIT = re.compile(r"[$€£¥<>(]? ?[+−-]?\d[\d.,' ]*(%|°?[^\W\d_]{0,4}(/[^\W\d_]{1,3})?|[$€£¥)-])")
_FEW = 10
_COMMON = 0.1


def raw_column(places: Sequence[Place], is_categorical: bool) -> RawColumn:
    """The kind of the column that the training table, and any test table, have at ``places``."""
    name = places[0][0].name(places[0][1])
    if not is_categorical and all(table.is_numeric(column) for table, column in places):
        return RawColumn(name, "number")
    counts = Counter[str]()
    for table, column in places:
        words, codes = table.text(column)
        counts.update(dict(zip(words, np.bincount(codes).tolist(), strict=True)))
    counts = Counter({cell: count for cell, count in counts.items() if not is_missing(cell, counts)})
    if counts and {cell.lower() for cell in counts} <= TRUTH.keys():
        return RawColumn(name, "boolean")
    if not is_categorical and _is_meant_as_numbers(counts):
        return RawColumn(name, "number")
    is_unique = len(counts) > max(_FEW, counts.total() / 2) or len(counts) == counts.total() > 3
    if is_unique and not is_categorical:
        return RawColumn(name, "identifier")
    return RawColumn(name, "category", sorted(set(map(as_category, counts))))


def _is_meant_as_numbers(counts: Counter[str]) -> bool:
    """Words among numbers are typos, unless they are as common as in "2, 4, more" or as varied as ticket codes."""
    if 2 * sum(count for cell, count in counts.items() if is_address(cell)) > counts.total():
        return False
    words = {cell: count for cell, count in counts.items() if not is_number(cell)}
    if {word.lower() for word in words} <= {"none"}:
        return len(counts) > len(words) or not counts
    share, numbers = sum(words.values()) / counts.total(), len(counts) - len(words)
    if len(counts) > min(_FEW, counts.total() / 2) and all(map(_WITH_UNIT.fullmatch, words)):
        return True
    if len(counts) <= _FEW and min(words.values()) >= max(2, _COMMON * counts.total() / 2):
        return False
    if len(words) > _FEW and share > _COMMON:
        return False
    return share <= 0.5 or numbers > _FEW


def spelling_notes(raw: RawColumn) -> list[str]:
    """A note if two of its categories may be one word, typed in two ways."""
    spellings: dict[str, str] = {}
    for word in raw.words:
        earlier = spellings.setdefault(fold(unicodedata.normalize("NFKC", word)).removesuffix("."), word)
        if earlier != word:
            return [f"In '{raw.name}', {earlier!r} and {word!r} are two categories. If they are one, spell them alike."]
    return []


def values_of(place: Place, raw: RawColumn, allows_missing: bool, notes: list[str]) -> np.ndarray:
    """Numbers, 0 and 1, or indices into ``raw.words``; NaN where the value is missing or infinite."""
    table, column = place
    if raw.kind == "number":
        values = table.numbers(column, _HINT, also=["missing", "infinite"])
        if count := np.count_nonzero(is_infinite := np.isinf(values)):
            values = np.where(is_infinite, np.nan, values)
            notes.append(f"In '{raw.name}' of {table.path.name}, {count:,} infinite value(s) count as missing.")
    else:
        known = TRUTH if raw.kind == "boolean" else {word: index for index, word in enumerate(raw.words)}
        words, codes = table.text(column)
        keys = map(str.lower if raw.kind == "boolean" else as_category, words)
        values = np.array([known.get(key, np.nan) for key in keys], float)[codes]
    if not allows_missing:
        refuse_missing(place, np.isnan(values))
    return values


def refuse_missing(place: Place, is_absent: np.ndarray) -> None:
    if is_absent.any():
        fix = "Fill it in, or set data.missing=fill or drop."
        raise place[0].error(
            int(is_absent.argmax()), place[1], lambda cell: f"the value is missing{f' ({cell})' * bool(cell)}. {fix}"
        )
