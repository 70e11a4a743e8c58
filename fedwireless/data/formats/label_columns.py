"""Reading a table's label column and its owner column."""

import re
from collections.abc import Collection, Sequence
from dataclasses import replace

import numpy as np

from fedwireless.data.dataset import Target
from fedwireless.data.formats.numbers import is_missing, is_number
from fedwireless.data.formats.table import TableColumn, fold_text
from fedwireless.data.lookalikes import common_spellings

MaskedValues = tuple[np.ndarray, np.ndarray]
"""A value for each row, and a mask that is true where the value is missing."""

_INT64 = re.compile(r"0|-?[1-9][0-9]{0,17}")  # It matches a whole number that has no leading zero and fits an int64.


def read_labels(
    sources: Sequence[TableColumn], target: Target, classes: Collection[str], notes: list[str]
) -> list[MaskedValues]:
    """Read each table's labels, as floats if most are numbers, and else as words.

    A word that is listed in ``classes`` is always a class, even if it looks like a typo or a missing value.
    """
    sources = _with_lookalikes_joined(sources, "class", classes, notes)
    if target == "value" or not _are_words(sources, classes):
        if target == "value":
            hint = "Regression needs a numeric target: check data.label."
        else:
            hint = "Most labels are numbers. If it is a class, list the classes in data.classes."
        columns = [table.numbers(column, hint, also=["missing"]) for table, column in sources]
        return [(values, np.isnan(values)) for values in columns]

    texts = [table.text(column) for table, column in sources]
    train_words = set(texts[0][0])
    for (test_table, _), (words, _) in zip(sources[1:], texts[1:], strict=True):
        dotted = [
            index
            for index, word in enumerate(words)
            if word not in train_words and word not in classes and word.removesuffix(".") in train_words
        ]
        if dotted:
            words[dotted] = [word.removesuffix(".") for word in words[dotted]]
            notes.append(
                f"The labels of {test_table.path.name} end in a full stop, and are matched without it; data.literal "
                "lists those to keep as they are."
            )
    return _checked_words(sources, texts, classes, "Spell them alike or, if they differ, list both in data.classes.")


def _with_lookalikes_joined(
    sources: Sequence[TableColumn], kind: str, listed: Collection[str], notes: list[str]
) -> Sequence[TableColumn]:
    """Give one spelling to the cells of ``sources`` that print alike. ``kind`` is "class" or "owner"."""
    if all(table.is_numeric(column) for table, column in sources):
        return sources
    texts = [table.text(column) for table, column in sources]
    spellings = common_spellings([word for words, _ in texts for word in words], kind, listed, "data.literal", notes)
    if not spellings:
        return sources
    import pandas as pd

    joined = []
    for (table, column), (words, codes) in zip(sources, texts, strict=True):
        respelled = np.array([spellings.get(word, word) for word in words], object)
        columns = list(table.columns)
        columns[column] = pd.Categorical(respelled[codes])
        joined.append((replace(table, columns=columns), column))
    return joined


def _are_words(sources: Sequence[TableColumn], classes: Collection[str]) -> bool:
    """Whether the labels are words: ``classes`` lists a word among them, or at least half of them are no numbers."""
    if all(table.is_numeric(column) for table, column in sources) and not any(map(is_missing, classes)):
        return False
    votes = 0
    for table, column in sources:
        words, codes = table.text(column)
        if any(word in classes and not is_number(word) for word in words):
            return True
        for word, count in zip(words, np.bincount(codes).tolist(), strict=True):
            if not is_missing(word):
                votes += -count if is_number(word) else count
    return votes >= 0


def read_owners(source: TableColumn, literal: Collection[str], notes: list[str]) -> MaskedValues:
    """Read each row's owner, as text or, if all are whole numbers, as integers so that 2 sorts before 10.

    A word that is listed in ``literal`` is always an owner, even if it looks like a typo or a missing value.
    """
    (source,) = _with_lookalikes_joined([source], "owner", literal, notes)
    table, column = source
    words, codes = table.text(column)
    fix = "Spell them alike or, if they differ, list both in data.literal."
    owners, is_absent = _checked_words([source], [(words, codes)], literal, fix)[0]
    if all((is_missing(word) and word not in literal) or _INT64.fullmatch(word) for word in words):
        owners = np.array([0 if is_missing(word) else int(word) for word in words], np.int64)[codes]
    return owners, is_absent


def _checked_words(
    sources: Sequence[TableColumn], texts: Sequence[tuple[np.ndarray, np.ndarray]], listed: Collection[str], fix: str
) -> list[MaskedValues]:
    """Give each row its word, and refuse two words that differ only in letter case or spacing.

    Args:
        texts: What ``Table.text`` gives for each of ``sources``.
        listed: Words that the user listed, and that are therefore neither typos nor missing values.
        fix: The advice that ends the error.
    """
    spellings: dict[str, str] = {}
    longest = max(len(word) for words, _ in texts for word in words)
    columns = []
    for (table, column), (words, codes) in zip(sources, texts, strict=True):
        is_absent = np.array([is_missing(word, words) and word not in listed for word in words])
        first_rows = np.unique(codes, return_index=True)[1]
        for row in np.sort(first_rows[~is_absent]):
            word = str(words[codes[row]])
            earlier = spellings.setdefault(fold_text(word), word)
            if earlier != word and not (earlier in listed and word in listed):
                raise table.error(row, column, f"{word!r} and {earlier!r} differ only in letter case or spacing. {fix}")
        columns.append((words.astype(f"U{max(longest, 1)}")[codes], is_absent[codes]))
    return columns
