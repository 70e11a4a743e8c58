"""Turns a table's raw columns into features: missing values are filled in, and categories are one-hot encoded.

The raw values of a table are a float array of shape (rows, feature columns). In it a category is its index into the
column's ``words``, a category without an indicator is −1, and a missing value is NaN.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

import numpy as np

from fedwireless.core.errors import DataError
from fedwireless.data.formats.numbers import TRUTH, is_missing, parse
from fedwireless.data.labels import listing
from fedwireless.data.replacing import Replacer
from fedwireless.data.sparse import MAX_DENSE_VALUES

MAX_CATEGORIES = 100
"""Only this many of a column's commonest categories get an indicator."""

_UNKNOWN_CATEGORY = -1.0


class RawColumn(NamedTuple):
    """One column of a table, before it is encoded.

    Attributes:
        name: Its name in the table.
        kind: What it holds. An identifier is text that differs in most rows, and is no feature.
        words: The names of its categories, if it holds categories.
    """

    name: str
    kind: Literal["number", "boolean", "category", "identifier"]
    words: Sequence[str] = ()


class RawColumns(NamedTuple):
    """A table's feature columns, and where they stand in it.

    Attributes:
        features: The feature columns.
        positions: The position of each in the table, from 0.
        width: The number of all the table's columns.
        label: The position of the label column, or None if it has none.
    """

    features: list[RawColumn]
    positions: list[int]
    width: int
    label: int | None


def as_category(cell: str) -> str:
    """Return the name of a cell's category. "2" and "2.0" get one name, as a data frame does not keep them apart."""
    value = parse(cell, ".")
    if value is not None and abs(value) < 2**53 and value.is_integer():
        return str(int(value))
    return cell


@dataclass(frozen=True)
class Encoder:
    """The map from a table's raw values to features. It is fitted on the training rows, and saved with the model.

    Attributes:
        columns: The feature columns. Their ``words`` are only the categories that get an indicator.
        fills: For each feature column, the raw value that replaces a missing one.
    """

    columns: RawColumns
    fills: list[float]

    def as_dict(self) -> dict[str, Any]:
        """Return the encoder in a form that JSON can store."""
        return self.columns._asdict() | {"fills": self.fills}

    @classmethod
    def from_dict(cls, stored: dict[str, Any]) -> "Encoder":
        """Rebuild an encoder from the result of :meth:`as_dict`."""
        features = [RawColumn(*feature) for feature in stored["features"]]
        columns = RawColumns(features, stored["positions"], stored["width"], stored["label"])
        return cls(columns, stored["fills"])

    @property
    def is_indicator(self) -> np.ndarray:
        """Whether each encoded feature is only ever 0 or 1, shape (encoded features,)."""
        return np.repeat([column.kind != "number" for column in self.columns.features], self._widths)

    @property
    def _widths(self) -> list[int]:
        """The number of encoded features that each column becomes."""
        return [len(column.words) if column.kind == "category" else 1 for column in self.columns.features]

    def encode(self, x: np.ndarray) -> np.ndarray:
        """Turn raw values, of shape (rows, feature columns), into features of shape (rows, encoded features).

        Missing values are filled in within ``x`` itself. An unknown category has all its indicators at 0.
        """
        np.copyto(x, self.fills, where=np.isnan(x))
        if all(column.kind != "category" for column in self.columns.features):
            return x
        num_features = sum(self._widths)
        if len(x) * num_features > MAX_DENSE_VALUES:
            raise DataError(
                f"With indicators for its categories, the table has {len(x):,} rows of {num_features:,} features, "
                f"which passes the limit of {MAX_DENSE_VALUES:,} values. List some columns in data.drop."
            )
        from sklearn.preprocessing import OneHotEncoder

        pieces = np.hsplit(x, x.shape[1])
        for position, column in enumerate(self.columns.features):
            if column.kind == "category":
                one_hot = OneHotEncoder(categories=[range(len(column.words))], handle_unknown="ignore", dtype=bool)
                pieces[position] = one_hot.fit_transform(pieces[position].astype(int)).toarray()
        return np.hstack(pieces, dtype=float)

    def encode_cells(self, rows: Any, replacer: Replacer) -> np.ndarray:
        """Turn new rows of text and numbers into features, shape (rows, encoded features).

        ``rows`` is a data frame that names the feature columns, or a list of rows. Each row of a list holds all the
        table's cells, or all but the label, or only the features. ``replacer`` changes the columns of numbers.
        """
        cells = self._feature_cells(rows)
        by_column = zip(self.columns.features, cells.T, strict=True)
        raw = [_raw_values(column, values, replacer) for column, values in by_column]
        return self.encode(np.column_stack(raw))

    def _feature_cells(self, rows: Any) -> np.ndarray:
        """Pick the feature columns out of ``rows``, as an object array of shape (rows, feature columns)."""
        features, positions, width, label = self.columns
        wanted = [column.name for column in features]
        given = [str(name).strip() for name in getattr(rows, "columns", ())]
        cells = np.array(rows, object)

        lacking = [name for name in wanted if name not in given]
        if not lacking:
            return cells[:, [given.index(name) for name in wanted]]
        if len(lacking) < len(wanted):
            raise DataError(f"The frame lacks the model's columns {lacking}.")

        # No name matches, so the number of cells in a row must tell which columns they are.
        if cells.shape[1:] == (width,):
            return cells[:, positions]
        if label is not None and cells.shape[1:] == (width - 1,):
            return cells[:, [position - 1 if position > label else position for position in positions]]
        if cells.shape[1:] != (len(features),):
            raise DataError(f"The model takes rows of {listing(wanted)}, but got {cells.shape}.")
        return cells


def _raw_values(column: RawColumn, cells: np.ndarray, replacer: Replacer) -> np.ndarray:
    """Convert a column's cells to raw values. Each distinct text is parsed once."""
    texts = ["" if cell is None else str(cell).strip() for cell in cells]
    distinct, text_of_row = np.unique(texts, return_inverse=True)
    values = np.array([_raw_value(column, text) for text in distinct.tolist()], float)
    if column.kind == "number":
        values = replacer(values)
    if np.isinf(values).any():
        raise DataError(f"The model takes a finite {column.kind} for '{column.name}', but got an infinite one.")
    return values[text_of_row]


def _raw_value(column: RawColumn, cell: str) -> float:
    looks_missing = is_missing(cell) or cell.lower() == "none"
    if looks_missing and cell not in column.words:
        return math.nan
    if column.kind == "category":
        word = as_category(cell)
        return column.words.index(word) if word in column.words else _UNKNOWN_CATEGORY

    value = parse(cell, ".")
    if column.kind == "boolean":
        value = TRUTH.get(cell.lower(), value)
    if value is None:
        raise DataError(f"The model takes a {column.kind} for '{column.name}', but got {cell!r}.")
    return value


def fit_encoder(columns: RawColumns, train: np.ndarray, test: np.ndarray) -> tuple[Encoder, list[str]]:
    """Fit an encoder on the training rows, and return it with notes that tell the user what it does.

    ``train`` and ``test`` are raw values. Their categories are renumbered in place, to match the encoder's words.
    """
    features = []
    fills = []
    for position, column in enumerate(columns.features):
        if column.kind == "category":
            column = _keep_common_categories(column, train[:, position], test[:, position])
        features.append(column)
        fills.append(_fill_value(column, train[:, position].copy()))
    encoder = Encoder(columns._replace(features=features), fills)
    return encoder, _encoding_notes(features, train, test)


def _keep_common_categories(column: RawColumn, train: np.ndarray, test: np.ndarray) -> RawColumn:
    """Return ``column`` with only its commonest training categories, and renumber both arrays in place to match."""
    counts = np.bincount(train[~np.isnan(train)].astype(int), minlength=len(column.words))
    commonest_first = np.argsort(-counts, kind="stable")
    num_kept = min(MAX_CATEGORIES, np.count_nonzero(counts))
    kept = np.sort(commonest_first[:num_kept])

    new_index = np.full(len(column.words), _UNKNOWN_CATEGORY)
    new_index[kept] = range(len(kept))
    for values in (train, test):
        is_known = ~np.isnan(values)
        values[is_known] = new_index[values[is_known].astype(int)]
    words = [column.words[index] for index in kept]
    return column._replace(words=words or ["(none)"])


def _fill_value(column: RawColumn, values: np.ndarray) -> float:
    """Return the median of a column of numbers, or the commonest value of any other column.

    scikit-learn's SimpleImputer does the same, but its medians take as long as parsing the file.
    """
    known = values[~np.isnan(values)]
    if not len(known):
        return 0.0
    if column.kind == "number":
        return float(np.median(known))
    distinct, counts = np.unique(known, return_counts=True)
    return float(distinct[counts.argmax()])


def _encoding_notes(features: list[RawColumn], train: np.ndarray, test: np.ndarray) -> list[str]:
    """Tell the user which columns are encoded or filled in. The arrays' categories are renumbered already."""
    categories = []
    booleans = []
    with_unknown_categories = []
    for position, column in enumerate(features):
        if column.kind == "boolean":
            booleans.append(column.name)
        elif column.kind == "category":
            categories.append(f"{column.name} ({len(column.words)})")
            if (train[:, position] < 0).any() or (test[:, position] < 0).any():
                with_unknown_categories.append(column.name)

    notes = []
    if categories:
        notes.append(f"Encoded with an indicator for each category: {', '.join(categories)}; data.drop leaves one out.")
    if booleans:
        notes.append(f"Encoded as 0 and 1: {listing(booleans)}; data.drop leaves one out.")
    if with_unknown_categories:
        notes.append(
            f"In {listing(with_unknown_categories)}, a category has no indicator if the training rows lack it, or if "
            f"it is not among their {MAX_CATEGORIES} commonest."
        )
    num_missing = np.isnan(train).sum(axis=0) + np.isnan(test).sum(axis=0)
    if num_missing.any():
        filled = [column.name for column, count in zip(features, num_missing, strict=True) if count]
        notes.append(
            f"Filled {num_missing.sum():,} missing value(s) in {listing(filled)} with the training rows' median or "
            "commonest value; data.missing chooses, and data.literal keeps a category such as NA."
        )
    return notes
