"""Turning a parsed table into samples: which columns are features, and which rows are kept."""

import re
from collections.abc import Collection, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from fedwireless.core.errors import ConfigError, DataError
from fedwireless.data.dataset import Contents, Rows, Target
from fedwireless.data.encoding import RawColumns
from fedwireless.data.formats.features import classify_column, feature_values, refuse_missing, spelling_notes
from fedwireless.data.formats.label_columns import read_labels, read_owners
from fedwireless.data.formats.suspects import leakage_warnings
from fedwireless.data.formats.table import Table, TableColumn, fold_text
from fedwireless.data.labels import listing, tidy
from fedwireless.data.replacing import Replacer

LABEL_NAMES = ("label", "class", "target")
"""Names that mark a column as the labels, if ``data.label`` is not set."""

_ROLE_OF_KIND = {
    "number": "feature: numbers",
    "boolean": "feature: true or false",
    "category": "feature: {} categories",
    "identifier": "left out: most rows have a text of their own",
}
_ROWS_AT_ONCE = 4096
_ROW_INDEX_NAME = re.compile(r"(unnamed: 0)?")  # pandas leaves its index unnamed, and reads that back as "Unnamed: 0".
_IDENTIFIER_NAME = re.compile(r"(?i:(.*[ _])?(id|index))|.*[a-z]I[dD]")


class Choices(NamedTuple):
    """The keys of ``data=file`` that concern a table's columns.

    Attributes:
        classes: The labels that are taken as they are written: those in ``data.classes`` or in ``data.literal``.
        label_tables: The labels of each table, if they are in separate files.
        owner_table: The owners of the training rows, if they are in a separate file.
    """

    label: int | str | None
    owner: int | str | None
    drop: Sequence[int | str]
    categorical: Sequence[int | str]
    classes: Collection[str]
    missing: str
    literal: Collection[str]
    row_index: bool | None
    replacer: Replacer
    label_tables: Sequence[Table] = ()
    owner_table: Table | None = None


def contents_of_tables(
    tables: Sequence[Table], target: Target, choices: Choices, nominal: Collection[int] = ()
) -> Contents:
    """Turn parsed tables of any format into samples, with notes on each decision that was taken.

    Args:
        tables: The training table, followed by the test table if there is one.
        nominal: The columns that the file itself declares as categorical.
    """
    table = tables[0]
    side_tables = [*choices.label_tables, *([choices.owner_table] if choices.owner_table else [])]
    notes = [note for part in (*tables, *side_tables) for note in part.notes]

    def in_each_table(column: int) -> list[TableColumn]:
        return [(part, _same_column(table, column, part)) for part in tables]

    # Choose the feature columns.
    label, owner, features = _assign_roles(table, target, choices, notes)
    categorical = {table.find(column, "data.categorical") for column in choices.categorical}
    if stray := sorted(categorical - set(features)):
        raise ConfigError(f"data.categorical names '{table.name(stray[0])}', which is not a feature. Remove it there.")
    raw_columns = {
        column: classify_column(in_each_table(column), column in categorical or column in nominal, choices.literal)
        for column in features
    }
    features = [column for column in features if raw_columns[column].kind != "identifier"]
    left_out = [raw.name for raw in raw_columns.values() if raw.kind == "identifier"]
    if left_out:
        notes.append(f"Left out {listing(left_out)}: most rows have a text of their own. data.categorical keeps one.")
    if not features:
        raise DataError(f"{table.path} has no feature column. Check data.delimiter, data.drop and data.categorical.")
    for raw in raw_columns.values():
        notes += spelling_notes(raw)
    names = [table.name(column) for column in features]
    if identifiers := [name for name in names if _IDENTIFIER_NAME.fullmatch(name)]:
        notes.append(f"Training on {listing(identifiers)} as a feature; data.drop leaves columns out.")

    # Read the features. The lists xs, parts and drop_masks have an entry for each table.
    allows_missing = choices.missing != "error"
    replacer = choices.replacer
    by_column = [
        [feature_values(part, raw_columns[column], replacer, allows_missing, notes) for part in in_each_table(column)]
        for column in features
    ]
    xs = [_stack_columns(columns) for columns in zip(*by_column, strict=True)]
    parts = [Rows(x) for x in xs]
    if choices.missing == "drop":
        drop_masks = [np.isnan(x).any(axis=1) for x in xs]
    else:
        drop_masks = [np.zeros(len(x), bool) for x in xs]

    # Read the labels and the owners. Neither can be filled in, so a row that lacks one is dropped.
    if label is not None:
        label_sources = in_each_table(label)
    else:
        label_sources = [(label_table, label_table.width - 1) for label_table in choices.label_tables]
    if label_sources:
        labels = read_labels(label_sources, target, choices.classes, notes)
        parts = [Rows(x, values) for x, (values, _) in zip(xs, labels, strict=True)]
        for source, is_dropped, (_, is_absent) in zip(label_sources, drop_masks, labels, strict=True):
            _report_missing(source, "data.label", is_absent, choices, notes)
            is_dropped |= is_absent
    owner_source = None
    if owner is not None:
        owner_source = (table, owner)
    elif choices.owner_table:
        owner_source = (choices.owner_table, choices.owner_table.width - 1)
    if owner_source:
        owners, is_absent = read_owners(owner_source, choices.literal, notes)
        parts[0] = Rows(parts[0].x, parts[0].labels, owners)
        _report_missing(owner_source, "data.owner", is_absent, choices, notes)
        drop_masks[0] |= is_absent
    parts = _drop_incomplete_rows(tables, parts, drop_masks, notes)
    train = parts[0]
    test = parts[1] if len(parts) > 1 else None

    # Describe the role of each column, and of each separate file.
    roles = {column: _ROLE_OF_KIND[raw.kind].format(len(raw.words)) for column, raw in raw_columns.items()}
    if label is not None:
        roles[label] = "label"
    if owner is not None:
        roles[owner] = "owner"
    described = [(table.name(column), roles.get(column, "left out")) for column in range(table.width)]
    if label is None and choices.label_tables:
        described.append((choices.label_tables[0].path.name, "label"))
    if owner is None and choices.owner_table:
        described.append((choices.owner_table.path.name, "owner"))

    columns = RawColumns([raw_columns[column] for column in features], features, table.width, label)
    notes += leakage_warnings(columns.features, train.x, train.labels, is_regression=target == "value")
    numeric = [position for position, raw in enumerate(columns.features) if raw.kind == "number"]
    notes += replacer.code_notes(train.x, numeric)
    contents = Contents("", train, test, feature_names=names, notes=tuple(notes), roles=described)
    is_all_numbers = not left_out and all(raw.kind == "number" for raw in columns.features)
    needs_encoder = not is_all_numbers or replacer.makes_missing or any(np.isnan(rows.x.min()) for rows in parts)
    return replace(contents, columns=columns) if needs_encoder else contents


def _stack_columns(columns: Sequence[np.ndarray]) -> np.ndarray:
    """Stack columns as ``np.column_stack`` does, but a few rows at a time so that they stay in the cache."""
    x = np.empty((len(columns[0]), len(columns)))
    for first in range(0, len(x), _ROWS_AT_ONCE):
        rows = slice(first, first + _ROWS_AT_ONCE)
        np.stack([column[rows] for column in columns], axis=1, out=x[rows])
    return x


def _assign_roles(
    table: Table, target: Target, choices: Choices, notes: list[str]
) -> tuple[int | None, int | None, list[int]]:
    """Find the label column, the owner column and the feature columns."""
    dropped = {table.find(column, "data.drop") for column in choices.drop}
    if choices.row_index:
        dropped.add(0)
    owner = None if choices.owner is None else table.find(choices.owner, "data.owner", may_be_file=True)
    free = [column for column in range(table.width) if column not in dropped and column != owner]
    label = None if choices.label is None else table.find(choices.label, "data.label", may_be_file=True)
    if label is None and not choices.label_tables:
        label = _guess_label(table, free, target, notes)
    if label == 0 and choices.row_index:
        raise ConfigError(f"data.label={choices.label} is the first column, so data.row_index cannot be true.")
    if label in dropped:
        raise ConfigError(f"data.label={choices.label} is also in data.drop. Remove it from one of them.")
    features = [column for column in free if column != label]
    is_first_unnamed = table.names and _ROW_INDEX_NAME.fullmatch(fold_text(table.names[0]))
    if choices.row_index is None and 0 in features and is_first_unnamed:
        features.remove(0)
        notes.append(
            f"The first column of {table.path.name} has no name, and is left out as a row index; "
            "data.row_index=false keeps it."
        )
    return label, owner, features


def _report_missing(source: TableColumn, key: str, is_absent: np.ndarray, choices: Choices, notes: list[str]) -> None:
    """Refuse or note the missing cells of a label or owner column. ``key`` is the setting that chooses the column."""
    table, column = source
    if is_absent.all():
        raise DataError(f"'{table.name(column)}' of {table.path} has no value in any row. Set {key} to another column.")
    if choices.missing == "error":
        refuse_missing(source, is_absent)
    if is_absent.any():
        words, codes = table.text(column)
        spellings = listing(words[np.unique(codes[is_absent])].tolist())
        notes.append(
            f"In '{table.name(column)}' of {table.path.name}, {spellings} counts as a missing value; data.literal "
            "lists words that are names."
        )


def _drop_incomplete_rows(
    tables: Sequence[Table], parts: list[Rows], drop_masks: list[np.ndarray], notes: list[str]
) -> list[Rows]:
    """Drop the masked rows of each table, and give the numeric labels that remain one dtype."""
    for table, is_dropped in zip(tables, drop_masks, strict=True):
        if is_dropped.all():
            raise DataError(f"Every row of {table.path} lacks a value. Check data.label, data.drop and data.missing.")
        if is_dropped.any():
            notes.append(
                f"Left out {is_dropped.sum():,} of the {len(table):,} rows of {table.path.name} for a missing value; "
                "data.missing=error stops at it, and fill keeps a row that lacks only features."
            )
    parts = [rows.take(~is_dropped) for rows, is_dropped in zip(parts, drop_masks, strict=True)]
    labels = [rows.labels for rows in parts if rows.labels is not None]
    if not labels:
        return parts
    tidied = np.split(tidy(np.concatenate(labels)), [len(parts[0])])
    return [Rows(rows.x, part_labels, rows.owners) for rows, part_labels in zip(parts, tidied, strict=False)]


def _guess_label(table: Table, free: list[int], target: Target, notes: list[str]) -> int | None:
    """Choose the label among the ``free`` columns: one of ``LABEL_NAMES``, or else y, or else the last."""
    named = [column for name in LABEL_NAMES for column in table.matches(name) if column in free]
    if len(named) > 1:
        raise DataError(
            f"{table.path} has several columns that may be the label: "
            f"{listing([table.name(column) for column in named])}. Choose one with data.label."
        )
    if named:
        return named[0]
    if target == "none" or not free:
        return None
    # Beside a column x, a column y is a coordinate.
    called_y = [column for column in table.matches("y") if column in free and not table.matches("x")]
    column = (called_y or free)[-1]
    notes.append(f"Taking the labels of {table.path.name} from '{table.name(column)}'; data.label chooses.")
    return column


def _same_column(train: Table, column: int, other: Table) -> int:
    """Find the training table's ``column`` in ``other``: by name if both have a header, and else by position."""
    if other is train or other.names == train.names or not (train.names and other.names):
        if other.width != train.width:
            raise DataError(f"{other.path} has {other.width} columns, but {train.path} has {train.width}.")
        return column
    found = other.matches(train.names[column])
    if len(found) != 1:
        raise DataError(f"{other.path} needs one column '{train.name(column)}', as {train.path} has.")
    return found[0]
