"""A data set as it is read from disk, and as it is handed to a run."""

import functools
import hashlib
import math
from dataclasses import dataclass, replace
from typing import Any, Literal, NamedTuple

import numpy as np
from scipy.sparse import issparse

from fedwireless.core.errors import ConfigError
from fedwireless.data import sparse
from fedwireless.data.encoding import Encoder, RawColumns
from fedwireless.data.scaling import Scale, Scaler

Target = Literal["class", "value", "none", "stored"]
"""What a model needs from the labels: classes, numbers to regress on, nothing, or the targets as they are stored."""


class Split(NamedTuple):
    """The training, the validation or the test samples. ``targets`` are those as stored, where they are kept."""

    x: np.ndarray
    y: np.ndarray
    targets: np.ndarray | None = None

    @property
    def stored(self) -> np.ndarray:
        return self.y if self.targets is None else self.targets


@dataclass(frozen=True, eq=False)
class Dataset:
    """Raw features of shape (n, *sample_shape), with their targets. Sparse features are a SciPy CSR array.

    ``y_train`` and ``y_test`` are int64 indices into ``classes``. Where ``classes`` is None they are
    float64 values (regression) or all zero (no labels). ``owners`` numbers each training row's owner
    from 0. ``checksum`` covers the content before any class or test sample was left out.
    ``auto_scale`` is the scaling that suits this kind of data. Where float images are kept as 8-bit pixels,
    ``coding`` maps these back to the floats. ``encoder`` made the features from a table's raw columns.
    ``targets`` are those of the training and the test samples as stored, for a user's loss or where they have a shape.
    ``test_owners`` numbers each test row's UE, where each has a test set.
    """

    x_train: np.ndarray
    y_train: np.ndarray
    x_test: np.ndarray
    y_test: np.ndarray
    classes: list[Any] | None = None
    owners: np.ndarray | None = None
    feature_names: list[str] | None = None
    source: str = ""
    checksum: str = ""
    notes: tuple[str, ...] = ()
    auto_scale: Scale = "standard"
    coding: Scaler | None = None
    encoder: Encoder | None = None
    targets: tuple[np.ndarray | None, np.ndarray | None] = (None, None)
    validation: Split | None = None
    test_owners: np.ndarray | None = None
    is_by_client: bool = False

    @property
    def train(self) -> Split:
        return Split(self.x_train, self.y_train, self.targets[0])

    @property
    def test(self) -> Split:
        return Split(self.x_test, self.y_test, self.targets[1])

    def mean_for_each_test_owner(self, values: np.ndarray) -> np.ndarray:
        assert self.test_owners is not None
        return np.bincount(self.test_owners, values) / np.bincount(self.test_owners)

    def shaped(self, shape: tuple[int, ...]) -> "Dataset":
        """With samples of ``shape``, as images. Those share one scaling, so that it does not blur them."""
        if math.prod(shape) != math.prod(self.x_train.shape[1:]):
            raise ConfigError(
                f"data.shape={list(shape)} has {math.prod(shape):,} numbers, and a sample has the shape "
                f"{self.x_train.shape[1:]}. Check data.shape, and leave other columns out with data.drop."
            )
        if self.encoder:
            raise ConfigError("An image needs a number in every cell, and the table has words or gaps. Use data.drop.")
        data = self.dense("data.shape", "Remove it.")
        x_train, x_test = (x.reshape(-1, *shape) for x in (data.x_train, data.x_test))
        validation = data.validation and data.validation._replace(x=data.validation.x.reshape(-1, *shape))
        scale = "global" if self.auto_scale == "standard" and len(shape) > 1 else self.auto_scale
        return replace(data, x_train=x_train, x_test=x_test, validation=validation, auto_scale=scale)

    def dense(self, needed_by: str, instead: str) -> "Dataset":
        """With ordinary arrays, or an error that names what needs them and what to do ``instead``."""
        x_train, x_test = (sparse.dense(x, needed_by, instead) for x in (self.x_train, self.x_test))
        validation = self.validation and self.validation._replace(x=sparse.dense(self.validation.x, needed_by, instead))
        return replace(self, x_train=x_train, x_test=x_test, validation=validation)


@dataclass(frozen=True, eq=False)
class Rows:
    """Samples as stored: features, and the original labels and owners where there are any.

    ``labels`` has one class or value for a sample. ``targets`` may have any shape, and keeps its number type.
    """

    x: np.ndarray
    labels: np.ndarray | None = None
    owners: np.ndarray | None = None
    targets: np.ndarray | None = None

    def __len__(self) -> int:
        return self.x.shape[0]

    def take(self, mask: np.ndarray) -> "Rows":
        """The rows where ``mask`` is true, in their order."""
        if mask.all():
            return self
        columns = (self.labels, self.owners, self.targets)
        return Rows(self.x[mask], *(None if column is None else column[mask] for column in columns))


@dataclass(frozen=True, eq=False)
class Contents:
    """All that a source holds. Without ``test``, a share ``test_fraction`` of ``train`` is held out."""

    source: str
    train: Rows
    test: Rows | None = None
    test_fraction: float = 0.2
    feature_names: list[str] | None = None
    notes: tuple[str, ...] = ()
    auto_scale: Scale = "standard"
    coding: Scaler | None = None
    class_names: list[str] | None = None
    """The name of each label from 0."""
    columns: RawColumns | None = None
    """Those of a table whose features have yet to be filled in and encoded."""
    is_by_client: bool = False
    """Whether it came as a set for each client. Any owners of ``test`` are then those clients too."""
    roles: list[tuple[str, str]] | None = None
    """The name of each of a table's columns, and what it is taken for."""

    def checksum(self) -> str:
        """SHA-256 of the arrays, so that compression and text encoding do not change it."""
        return self._checksum

    @functools.cached_property
    def _checksum(self) -> str:
        digest = hashlib.sha256()
        for rows in filter(None, (self.train, self.test)):
            for array in (rows.x, rows.targets if rows.labels is None else rows.labels, rows.owners):
                if array is not None:
                    digest.update(f"{array.dtype.str}{array.shape}".encode())
                    for piece in sparse.content(array) if issparse(array) else [array]:
                        digest.update(np.ascontiguousarray(piece).view(np.uint8).data)
        if self.coding or self.class_names:
            coding = self.coding and (self.coding.shift.tolist(), self.coding.scale.tolist())
            digest.update(ascii((coding, self.class_names)).encode())
        if self.columns:
            digest.update(ascii([(raw.kind, list(raw.words)) for raw in self.columns.features]).encode())
        return f"sha256:{digest.hexdigest()}"
