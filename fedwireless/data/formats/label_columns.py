"""What a table's columns of labels and of owners hold."""

import re
from collections.abc import Collection, Sequence

import numpy as np

from fedwireless.data.dataset import Target
from fedwireless.data.formats.features import Place
from fedwireless.data.formats.numbers import is_missing, is_number
from fedwireless.data.formats.table import fold

Column = tuple[np.ndarray, np.ndarray]
"""A value for each row, and whether it is missing."""


def read_labels(places: Sequence[Place], target: Target, classes: Collection[str], notes: list[str]) -> list[Column]:
    """Each table's labels: floats if most are numbers, else words. Those in ``classes`` are taken as meant."""
    if target == "value" or not _are_words(places, classes):
        hint = (
            "Regression needs a numeric target: check data.label."
            if target == "value"
            else "Most labels are numbers. If it is a class, list the classes in data.classes."
        )
        columns = [table.numbers(column, hint, also=["missing"]) for table, column in places]
        return [(values, np.isnan(values)) for values in columns]
    texts = [table.text(column) for table, column in places]
    known = set(texts[0][0])
    for (table, _), (words, _) in zip(places[1:], texts[1:], strict=True):
        dotted = [index for index, word in enumerate(words) if word not in known and word.removesuffix(".") in known]
        words[dotted] = [word.removesuffix(".") for word in words[dotted]]
        notes += [f"The labels of {table.path.name} end in a full stop, and are matched without it."] * bool(dotted)
    return _words(places, texts, classes, "Spell them alike or, if they differ, list both in data.classes.")


def _are_words(places: Sequence[Place], classes: Collection[str]) -> bool:
    if all(table.is_numeric(column) for table, column in places) and not any(map(is_missing, classes)):
        return False
    votes = 0
    for table, column in places:
        words, codes = table.text(column)
        if any(word in classes and not is_number(word) for word in words):
            return True
        for word, count in zip(words, np.bincount(codes).tolist(), strict=True):
            if not is_missing(word):
                votes += -count if is_number(word) else count
    return votes >= 0


def read_owners(place: Place) -> Column:
    """Owners as whole numbers if all are written so, which sorts 2 before 10; else as text."""
    words, codes = place[0].text(place[1])
    owners, is_absent = _words([place], [(words, codes)], (), "Spell them alike, or rename one.")[0]
    if all(is_missing(word) or re.fullmatch(r"0|-?[1-9][0-9]{0,17}", word) for word in words):
        owners = np.array([0 if is_missing(word) else int(word) for word in words], np.int64)[codes]
    return owners, is_absent


def _words(places: Sequence[Place], texts: Sequence[Column], meant: Collection[str], fix: str) -> list[Column]:
    """Refuses words that may be one word typed in two ways."""
    spellings: dict[str, str] = {}
    width, columns = max(len(word) for words, _ in texts for word in words), []
    for (table, column), (words, codes) in zip(places, texts, strict=True):
        is_absent = np.array([is_missing(word, words) and word not in meant for word in words])
        for row in np.sort(np.unique(codes, return_index=True)[1][~is_absent]):
            word = str(words[codes[row]])
            earlier = spellings.setdefault(fold(word), word)
            if earlier != word and not (earlier in meant and word in meant):
                raise table.error(row, column, f"{word!r} and {earlier!r} differ only in letter case or spacing. {fix}")
        columns.append((words.astype(f"U{max(width, 1)}")[codes], is_absent[codes]))
    return columns
