"""From a table's raw columns to numbers: missing values are filled in, and categories become indicators."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

import numpy as np

from fedwireless.core.errors import DataError
from fedwireless.data.formats.numbers import TRUTH, is_missing, parse
from fedwireless.data.labels import listing
from fedwireless.data.sparse import MAX_DENSE_VALUES

MOST_CATEGORIES = 100


class RawColumn(NamedTuple):
    """In an array of rows, a category is its index into ``words``, and a missing value is NaN."""

    name: str
    kind: Literal["number", "boolean", "category", "identifier"]
    words: Sequence[str] = ()


class RawColumns(NamedTuple):
    """The ``features``, at their ``positions`` in a table of ``width`` columns that has its labels at ``label``."""

    features: list[RawColumn]
    positions: list[int]
    width: int
    label: int | None


def as_category(cell: str) -> str:
    """The same for 2 and 2.0, which a data frame does not keep apart."""
    value = parse(cell, ".")
    return str(int(value)) if value is not None and abs(value) < 2**53 and value.is_integer() else cell


@dataclass(frozen=True)
class Encoder:
    """What the training rows decided. ``columns`` has the words with an indicator, and ``fills`` a value each."""

    columns: RawColumns
    fills: list[float]

    def as_dict(self) -> dict[str, Any]:
        return self.columns._asdict() | {"fills": self.fills}

    @classmethod
    def from_dict(cls, stored: dict[str, Any]) -> "Encoder":
        features = [RawColumn(*feature) for feature in stored["features"]]
        return cls(RawColumns(features, stored["positions"], stored["width"], stored["label"]), stored["fills"])

    @property
    def is_indicator(self) -> np.ndarray:
        """For each encoded feature, whether it is 0 or 1."""
        return np.repeat([raw.kind != "number" for raw in self.columns.features], self._widths)

    @property
    def _widths(self) -> list[int]:
        return [len(raw.words) if raw.kind == "category" else 1 for raw in self.columns.features]

    def encode(self, x: np.ndarray) -> np.ndarray:
        """It fills ``x`` in place. A category that is not among the words has no indicator set."""
        np.copyto(x, self.fills, where=np.isnan(x))
        if all(raw.kind != "category" for raw in self.columns.features):
            return x
        if len(x) * sum(self._widths) > MAX_DENSE_VALUES:
            raise DataError(
                f"With indicators for its categories, the table has {len(x):,} rows of {sum(self._widths):,} features, "
                f"which passes the limit of {MAX_DENSE_VALUES:,} values. List some columns in data.drop."
            )
        from sklearn.preprocessing import OneHotEncoder

        pieces = np.hsplit(x, x.shape[1])
        for position, raw in enumerate(self.columns.features):
            if raw.kind == "category":
                indicators = OneHotEncoder(categories=[range(len(raw.words))], handle_unknown="ignore", dtype=bool)
                pieces[position] = indicators.fit_transform(pieces[position].astype(int)).toarray()
        return np.hstack(pieces, dtype=float)

    def encode_cells(self, rows: Any) -> np.ndarray:
        """Encode a data frame, or rows that hold the features, or the table's cells with or without the label."""
        features, positions, width, label = self.columns
        names = [str(name).strip() for name in getattr(rows, "columns", ())]
        cells = np.array(rows, object)
        if all(raw.name in names for raw in features):
            cells = cells[:, [names.index(raw.name) for raw in features]]
        elif any(raw.name in names for raw in features):
            raise DataError(
                f"The frame lacks the model's columns {[raw.name for raw in features if raw.name not in names]}."
            )
        elif cells.shape[1:] == (width,):
            cells = cells[:, positions]
        elif label is not None and cells.shape[1:] == (width - 1,):
            cells = cells[:, [position - (position > label) for position in positions]]
        elif cells.shape[1:] != (len(features),):
            raise DataError(
                f"The model takes rows of {listing([raw.name for raw in features])}, but got {cells.shape}."
            )
        return self.encode(
            np.column_stack([_coded(raw, column) for raw, column in zip(features, cells.T, strict=True)])
        )


def _coded(raw: RawColumn, cells: np.ndarray) -> np.ndarray:
    def code(cell: str) -> float:
        if (is_missing(cell) or cell.lower() == "none") and cell not in raw.words:
            return math.nan
        if raw.kind == "category":
            return raw.words.index(word) if (word := as_category(cell)) in raw.words else -1
        value = TRUTH.get(cell.lower(), parse(cell, ".")) if raw.kind == "boolean" else parse(cell, ".")
        if value is None or not math.isfinite(value):
            raise DataError(f"The model takes a {raw.kind} for '{raw.name}', but got {cell!r}.")
        return value

    texts, rows = np.unique(["" if cell is None else str(cell).strip() for cell in cells], return_inverse=True)
    return np.array([code(text) for text in texts.tolist()], float)[rows]


def fit_encoder(columns: RawColumns, train: np.ndarray, test: np.ndarray) -> tuple[Encoder, list[str]]:
    """The encoder of the rows ``train``, and what it does. Both arrays get their categories numbered as in it."""
    features, fills, unknown = [], [], []
    for position, raw in enumerate(columns.features):
        if raw.kind == "category":
            raw = _with_common_words(raw, train[:, position], test[:, position])
            unknown += [raw.name] * any((x[:, position] < 0).any() for x in (train, test))
        fills.append(_fill(raw, train[:, position].copy()))
        features.append(raw)

    done = []
    if categories := [f"{raw.name} ({len(raw.words)})" for raw in features if raw.kind == "category"]:
        done.append(f"Encoded with an indicator for each category: {', '.join(categories)}.")
    if booleans := [raw.name for raw in features if raw.kind == "boolean"]:
        done.append(f"Encoded as 0 and 1: {listing(booleans)}.")
    if unknown:
        done.append(
            f"In {listing(unknown)}, a category has no indicator if the training rows lack it, or if it is not among "
            f"their {MOST_CATEGORIES} commonest."
        )
    gaps = np.isnan(train).sum(axis=0) + np.isnan(test).sum(axis=0)
    if gaps.any():
        filled = listing([raw.name for raw, count in zip(features, gaps, strict=True) if count])
        done.append(
            f"Filled {gaps.sum():,} missing value(s) in {filled} with the training rows' median or commonest value; "
            "data.missing chooses."
        )
    return Encoder(columns._replace(features=features), fills), done


def _fill(raw: RawColumn, values: np.ndarray) -> float:
    """As scikit-learn's SimpleImputer, whose medians take as long as parsing the file."""
    known = values[~np.isnan(values)]
    if not len(known):
        return 0.0
    if raw.kind == "number":
        return float(np.median(known))
    codes, counts = np.unique(known, return_counts=True)
    return float(codes[counts.argmax()])


def _with_common_words(raw: RawColumn, train: np.ndarray, test: np.ndarray) -> RawColumn:
    counts = np.bincount(train[~np.isnan(train)].astype(int), minlength=len(raw.words))
    kept = np.sort(np.argsort(-counts, kind="stable")[: min(MOST_CATEGORIES, np.count_nonzero(counts))])
    numbers = np.full(len(raw.words), -1.0)
    numbers[kept] = range(len(kept))
    for codes in (train, test):
        codes[~np.isnan(codes)] = numbers[codes[~np.isnan(codes)].astype(int)]
    return raw._replace(words=[raw.words[index] for index in kept] or ["(none)"])
