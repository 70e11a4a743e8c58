"""Samples from a table: which columns are features, and which rows are kept."""

import re
from collections.abc import Collection, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from fedwireless.core.errors import ConfigError, DataError
from fedwireless.data.dataset import Contents, Rows, Target
from fedwireless.data.encoding import RawColumns
from fedwireless.data.formats.features import Place, raw_column, refuse_missing, spelling_notes, values_of
from fedwireless.data.formats.label_columns import read_labels, read_owners
from fedwireless.data.formats.suspects import notes_on
from fedwireless.data.formats.table import Table, fold
from fedwireless.data.labels import listing, tidy

LABEL_NAMES = ("label", "class", "target")
_ROLES = {
    "number": "feature: numbers",
    "boolean": "feature: true or false",
    "category": "feature: {} categories",
    "identifier": "left out: most rows have a text of their own",
}
_ROWS_AT_ONCE = 4096
_ROW_INDEX = re.compile(r"(unnamed: 0)?")
_IDENTIFIER = re.compile(r"(?i:(.*[ _])?(id|index))|.*[a-z]I[dD]")


class Choices(NamedTuple):
    """The keys of ``data=file`` that concern a table's columns."""

    label: int | str | None
    owner: int | str | None
    drop: Sequence[int | str]
    categorical: Sequence[int | str]
    classes: Collection[str]
    missing: str
    label_tables: Sequence[Table] = ()  # For each table, if the labels have files of their own.
    owner_table: Table | None = None


def read_csv(tables: Sequence[Table], target: Target, choices: Choices, nominal: Collection[int] = ()) -> Contents:
    """The samples of a training table and of any test table. The file itself declares the ``nominal`` columns."""
    table, notes = tables[0], [note for part in tables for note in part.notes]
    label, owner, features = _roles(table, target, choices, notes)
    categorical = {table.find(column, "data.categorical") for column in choices.categorical}
    if stray := sorted(categorical - set(features)):
        raise ConfigError(f"data.categorical names '{table.name(stray[0])}', which is not a feature. Remove it there.")

    def places(column: int) -> list[Place]:
        return [(part, _same_column(table, column, part)) for part in tables]

    kinds = {column: raw_column(places(column), column in categorical or column in nominal) for column in features}
    features = [column for column in features if kinds[column].kind != "identifier"]
    if left_out := [raw.name for raw in kinds.values() if raw.kind == "identifier"]:
        notes.append(f"Left out {listing(left_out)}: most rows have a text of their own. data.categorical keeps one.")
    if not features:
        raise DataError(f"{table.path} has no feature column. Check data.delimiter, data.drop and data.categorical.")
    notes += [note for raw in kinds.values() for note in spelling_notes(raw)]
    names = [table.name(column) for column in features]
    if identifiers := [name for name in names if _IDENTIFIER.fullmatch(name)]:
        notes.append(f"Training on {listing(identifiers)} as a feature; data.drop leaves columns out.")

    may_lack = choices.missing != "error"
    by_column = [[values_of(place, kinds[column], may_lack, notes) for place in places(column)] for column in features]
    xs = [_side_by_side(columns) for columns in zip(*by_column, strict=True)]
    parts = [Rows(x) for x in xs]
    lacks = [np.isnan(x).any(axis=1) if choices.missing == "drop" else np.zeros(len(x), bool) for x in xs]
    label_places = [(own, own.width - 1) for own in choices.label_tables] if label is None else places(label)
    if label_places:
        labels = read_labels(label_places, target, choices.classes, notes)
        parts = [Rows(x, values) for x, (values, _) in zip(xs, labels, strict=True)]
        for place, lacking, (_, is_absent) in zip(label_places, lacks, labels, strict=True):
            _mark_missing(place, "data.label", is_absent, lacking, choices, notes)
    owner_places = [(own, own.width - 1) for own in [choices.owner_table] if own] if owner is None else [(table, owner)]
    for place in owner_places:
        owners, is_absent = read_owners(place)
        parts[0] = Rows(parts[0].x, parts[0].labels, owners)
        _mark_missing(place, "data.owner", is_absent, lacks[0], choices, notes)
    train, *test = _complete(tables, parts, lacks, notes)

    columns = RawColumns([kinds[column] for column in features], features, table.width, label)
    suspects = notes_on(columns.features, train.x, train.labels, are_values=target == "value")
    roles = {column: _ROLES[raw.kind].format(len(raw.words)) for column, raw in kinds.items()}
    roles |= {own: role for own, role in ((label, "label"), (owner, "owner")) if own is not None}
    described = [(table.name(column), roles.get(column, "left out")) for column in range(table.width)]
    for role, found in (("label", label_places[:1]), ("owner", owner_places)):
        described += [(own.path.name, role) for own, _ in found if own is not table]
    is_plain = not left_out and all(raw.kind == "number" for raw in columns.features)
    is_plain = is_plain and not any(np.isnan(rows.x.min()) for rows in (train, *test))
    held = test[0] if test else None
    contents = Contents("", train, held, feature_names=names, notes=(*notes, *suspects), roles=described)
    return contents if is_plain else replace(contents, columns=columns)


def _side_by_side(columns: Sequence[np.ndarray]) -> np.ndarray:
    """As ``column_stack``, a few rows at a time so that they stay in the cache."""
    x = np.empty((len(columns[0]), len(columns)))
    for first in range(0, len(x), _ROWS_AT_ONCE):
        rows = slice(first, first + _ROWS_AT_ONCE)
        np.stack([column[rows] for column in columns], axis=1, out=x[rows])
    return x


def _roles(
    table: Table, target: Target, choices: Choices, notes: list[str]
) -> tuple[int | None, int | None, list[int]]:
    """The columns of the labels, of the owners and of the features."""
    dropped = {table.find(column, "data.drop") for column in choices.drop}
    owner = None if choices.owner is None else table.find(choices.owner, "data.owner")
    free = [column for column in range(table.width) if column not in dropped and column != owner]
    label = None if choices.label is None else table.find(choices.label, "data.label")
    if label is None and not choices.label_tables:
        label = _guess_label(table, free, target, notes)
    if label in dropped:
        raise ConfigError(f"data.label={choices.label} is also in data.drop. Remove it from one of them.")
    features = [column for column in free if column != label]
    if table.names and 0 in features and _ROW_INDEX.fullmatch(fold(table.names[0])):
        features.remove(0)
        notes.append(f"The first column of {table.path.name} has no name, and is left out as a row index.")
    return label, owner, features


def _mark_missing(
    place: Place, key: str, is_absent: np.ndarray, lacking: np.ndarray, choices: Choices, notes: list[str]
) -> None:
    """A label or an owner cannot be filled in, so its row goes. ``key`` is the setting that chooses the column."""
    table, column = place
    if is_absent.all():
        raise DataError(f"'{table.name(column)}' of {table.path} has no value in any row. Set {key} to another column.")
    if choices.missing == "error":
        refuse_missing(place, is_absent)
    if is_absent.any():
        words, codes = table.text(column)
        marks = listing(words[np.unique(codes[is_absent])].tolist())
        notes.append(f"In '{table.name(column)}' of {table.path.name}, {marks} counts as a missing value.")
    lacking |= is_absent


def _complete(tables: Sequence[Table], parts: list[Rows], lacks: list[np.ndarray], notes: list[str]) -> list[Rows]:
    """Without the rows that lack a value, and with numeric labels in their one form."""
    for table, lacking in zip(tables, lacks, strict=True):
        if lacking.all():
            raise DataError(f"Every row of {table.path} lacks a value. Check data.label, data.drop and data.missing.")
        if lacking.any():
            notes.append(
                f"Left out {lacking.sum():,} of the {len(table):,} rows of {table.path.name} for a missing value."
            )
    parts = [rows.take(~lacking) for rows, lacking in zip(parts, lacks, strict=True)]
    labels = [rows.labels for rows in parts if rows.labels is not None]
    if not labels:
        return parts
    tidied = np.split(tidy(np.concatenate(labels)), [len(parts[0])])
    return [Rows(rows.x, own, rows.owners) for rows, own in zip(parts, tidied, strict=False)]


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


def _same_column(train: Table, column: int, other: Table) -> int:
    """Where ``other`` has the training table's ``column``: by name if both have a header."""
    if other is train or other.names == train.names or not (train.names and other.names):
        if other.width != train.width:
            raise DataError(f"{other.path} has {other.width} columns, but {train.path} has {train.width}.")
        return column
    found = other.matches(train.names[column])
    if len(found) != 1:
        raise DataError(f"{other.path} needs one column '{train.name(column)}', as {train.path} has.")
    return found[0]
