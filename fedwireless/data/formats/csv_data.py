"""Samples from CSV: which columns are features, and what the label and owner columns hold."""

import re
from collections.abc import Collection, Sequence

import numpy as np

from fedwireless.core.errors import ConfigError, DataError
from fedwireless.data.dataset import Contents, Rows, Target
from fedwireless.data.formats.numbers import is_missing, is_number
from fedwireless.data.formats.table import Table, fold
from fedwireless.data.labels import listing, tidy

LABEL_NAMES = ("label", "class", "target")
_ROW_INDEX = re.compile(r"(unnamed: 0)?")
_IDENTIFIER = re.compile(r"(.*[ _])?(id|index)")
_HINT = "Features must be numbers: mend it, name the column in data.label or data.owner, or list it in data.drop."


def read_csv(
    tables: Sequence[Table],
    target: Target,
    label: int | str | None,
    owner: int | str | None,
    drop: Sequence[int | str],
    classes: Collection[str],
) -> Contents:
    """The samples of a training table and, if there is a second, a test table."""
    table, notes = tables[0], list[str]()
    dropped = {table.find(column, "data.drop") for column in drop}
    owner_column = None if owner is None else table.find(owner, "data.owner")
    free = [column for column in range(table.width) if column not in dropped and column != owner_column]
    label_column = _guess_label(table, free, target, notes) if label is None else table.find(label, "data.label")
    if label_column in dropped:
        raise ConfigError(f"data.label={label} is also in data.drop. Remove it from one of them.")
    features = [column for column in free if column != label_column]
    if table.names and 0 in features and _ROW_INDEX.fullmatch(fold(table.names[0])):
        features.remove(0)
        notes.append(f"The first column of {table.path.name} has no name, and is left out as a row index.")
    if not features:
        raise DataError(f"{table.path} has no feature column. Check data.delimiter and data.drop.")
    names = [table.name(column) for column in features]
    if identifiers := [name for name in names if _IDENTIFIER.fullmatch(fold(name))]:
        notes.append(f"Training on {listing(identifiers)} as a feature; data.drop leaves columns out.")

    xs = [part.numbers(_same_columns(table, features, part), hint=_HINT) for part in tables]
    labels: Sequence[np.ndarray | None] = [None] * len(tables)
    if label_column is not None:
        columns = [(part, _same_columns(table, [label_column], part)[0]) for part in tables]
        labels = _labels(columns, target, classes)
    owners = None if owner_column is None else _owners(table, owner_column)
    test = Rows(xs[1], labels[1]) if len(tables) > 1 else None
    return Contents("", Rows(xs[0], labels[0], owners), test, feature_names=names, notes=tuple(notes))


def _guess_label(table: Table, free: list[int], target: Target, notes: list[str]) -> int | None:
    named = [column for name in LABEL_NAMES for column in table.matches(name) if column in free]
    if len(named) > 1:
        raise DataError(
            f"{table.path} has several columns that may be the label: "
            f"{listing([table.name(column) for column in named])}. Choose one with data.label."
        )
    if named or target == "none" or not free:
        return named[0] if named else None
    called_y = [column for column in table.matches("y") if column in free and not table.matches("x")]
    column = (called_y or free)[-1]
    notes.append(f"Taking the labels of {table.path.name} from '{table.name(column)}'; data.label chooses.")
    return column


def _same_columns(train: Table, columns: list[int], other: Table) -> list[int]:
    """Where ``other`` has the training table's ``columns``: by name if both have a header."""
    if other.names == train.names or not (train.names and other.names):
        if other.width != train.width:
            raise DataError(f"{other.path} has {other.width} columns, but {train.path} has {train.width}.")
        return columns
    found = [other.matches(train.names[column]) for column in columns]
    for column, matches in zip(columns, found, strict=True):
        if len(matches) != 1:
            raise DataError(f"{other.path} needs one column '{train.name(column)}', as {train.path} has.")
    return [matches[0] for matches in found]


def _labels(columns: list[tuple[Table, int]], target: Target, classes: Collection[str]) -> list[np.ndarray]:
    """Each table's labels: numbers if most are, else words. Those in ``classes`` are taken as meant."""
    cells = np.concatenate([table.cells[:, column] for table, column in columns])
    words = {cell for cell in set(cells) if not is_number(cell)}
    mostly_numbers = 2 * sum(cell in words for cell in cells) < len(cells)
    if target == "value" or (mostly_numbers and not words.intersection(classes)):
        hint = (
            "Regression needs a numeric target: check data.label."
            if target == "value"
            else "Most labels are numbers. If it is a class, list the classes in data.classes."
        )
        values = np.concatenate([table.numbers([column], hint=hint)[:, 0] for table, column in columns])
        labels = tidy(values)
    else:
        _check_words(columns, classes, "Spell them alike or, if they differ, list both in data.classes.")
        labels = cells.astype(str)
    return np.split(labels, np.cumsum([len(table.cells) for table, _ in columns])[:-1])


def _owners(table: Table, column: int) -> np.ndarray:
    """Owners as whole numbers if all are written so, which sorts 2 before 10; else as text."""
    _check_words([(table, column)], (), "Spell them alike, or rename one.")
    cells = table.cells[:, column]
    whole = all(re.fullmatch(r"0|-?[1-9][0-9]{0,17}", cell) for cell in set(cells))
    return cells.astype(np.int64 if whole else str)


def _check_words(columns: list[tuple[Table, int]], meant: Collection[str], fix: str) -> None:
    """Refuse missing values, and words that may be one word typed in two ways."""
    spellings: dict[str, str] = {}
    for table, column in columns:
        cells = table.cells[:, column].tolist()
        for cell in dict.fromkeys(cells):
            if is_missing(cell) and cell not in meant:
                shown = f" ({cell})" if cell else ""
                problem = f"the value is missing{shown}. Fill it in or remove the row."
                raise table.error(cells.index(cell), column, problem)
            earlier = spellings.setdefault(fold(cell), cell)
            if earlier != cell and not (earlier in meant and cell in meant):
                problem = f"{cell!r} and {earlier!r} differ only in letter case or spacing. {fix}"
                raise table.error(cells.index(cell), column, problem)
