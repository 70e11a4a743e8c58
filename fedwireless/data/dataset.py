"""A data set as a source reads it (``Rows`` and ``Contents``), and as a run gets it (``Dataset`` and ``Split``)."""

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


@dataclass(frozen=True, eq=False)
class Rows:
    """The training or the test samples of a source, as they are stored. Each array has a row for each of n samples.

    Attributes:
        x: The unscaled features, shape ``(n, *sample_shape)``. Sparse features are a SciPy CSR array of shape
            (n, features). Samples with several inputs are a structured array of shape (n,), with a field for each.
        labels: Each sample's class (an integer or a string) or value to regress on (a float), shape (n,). None for
            data without labels, and for targets that have more than one number.
        owners: The user, device or site that each sample belongs to, as numbers or strings, shape (n,).
            ``partition=column`` makes one UE of each. None if the samples have no owners.
        targets: The targets in their own shape and number type, shape ``(n, *target_shape)``, for a user's loss or
            for a network with several outputs. None if ``labels`` says it all.
    """

    x: np.ndarray
    labels: np.ndarray | None = None
    owners: np.ndarray | None = None
    targets: np.ndarray | None = None

    def __len__(self) -> int:
        return self.x.shape[0]

    def take(self, mask: np.ndarray) -> "Rows":
        """Return the rows where the boolean ``mask``, of shape (n,), is true. They keep their order."""
        if mask.all():
            return self
        return Rows(
            x=self.x[mask],
            labels=None if self.labels is None else self.labels[mask],
            owners=None if self.owners is None else self.owners[mask],
            targets=None if self.targets is None else self.targets[mask],
        )


@dataclass(frozen=True, eq=False)
class Contents:
    """Everything that a data source holds, as :meth:`Source.read` returns it. Only the first two fields are required.

    Attributes:
        source: The name of the data, for messages and the run's summary.
        train: The training samples.
        test: The test samples. If it is None, they are held out of ``train``.
        test_fraction: The share of ``train`` to hold out if ``test`` is None, between 0 and 1.
        feature_names: The name of each column of the features, if they have names.
        notes: Sentences to show the user, such as what the reader assumed.
        auto_scale: The scaling that ``data.scale=auto`` stands for with this kind of data.
        coding: If float images are kept as 8-bit pixels to save memory, the map from the pixels back to the floats.
        class_names: The name of each class, if the labels are integers that count from 0.
        columns: For a table that has categories or missing values, a description of its feature columns.
            :meth:`Source.load` then fills in and encodes the features.
        is_by_client: Whether the data came as one set for each client. The owners of ``train``, and any owners of
            ``test``, are then the clients' numbers.
        roles: For a table, each column's name and what it is taken for, such as ``("age", "feature: numbers")``.
    """

    source: str
    train: Rows
    test: Rows | None = None
    test_fraction: float = 0.2
    feature_names: list[str] | None = None
    notes: tuple[str, ...] = ()
    auto_scale: Scale = "standard"
    coding: Scaler | None = None
    class_names: list[str] | None = None
    columns: RawColumns | None = None
    is_by_client: bool = False
    roles: list[tuple[str, str]] | None = None

    def checksum(self) -> str:
        """Return the SHA-256 of the arrays, which a file's compression and text encoding do not change."""
        return self._checksum

    @functools.cached_property
    def _checksum(self) -> str:
        digest = hashlib.sha256()
        for rows in (self.train, self.test):
            if rows is None or len(rows) == 0:
                continue
            labels = rows.targets if rows.labels is None else rows.labels
            for array in (rows.x, labels, rows.owners):
                if array is not None:
                    _add_to_digest(digest, array)

        if self.coding or self.class_names:
            coding = None
            if self.coding:
                coding = (self.coding.shift.tolist(), self.coding.scale.tolist())
            digest.update(ascii((coding, self.class_names)).encode())
        if self.columns:
            columns = [(column.kind, list(column.words)) for column in self.columns.features]
            digest.update(ascii(columns).encode())
        return f"sha256:{digest.hexdigest()}"


def _add_to_digest(digest: Any, array: np.ndarray) -> None:
    """Hash the number type, the shape and the values of a dense or sparse array."""
    digest.update(f"{array.dtype.str}{array.shape}".encode())
    pieces = sparse.checksum_pieces(array) if issparse(array) else [array]
    for piece in pieces:
        digest.update(np.ascontiguousarray(piece).view(np.uint8).data)


class Split(NamedTuple):
    """The n training, validation or test samples of a :class:`Dataset`.

    Attributes:
        x: The unscaled features, shape ``(n, *sample_shape)``.
        y: Class indices or values, as in ``Dataset.y_train``, shape (n,).
        targets: The targets as they were stored, shape ``(n, *target_shape)``, or None if they are not kept.
    """

    x: np.ndarray
    y: np.ndarray
    targets: np.ndarray | None = None

    @property
    def stored(self) -> np.ndarray:
        """The targets as they were stored if those are kept, and otherwise ``y``."""
        return self.y if self.targets is None else self.targets


@dataclass(frozen=True, eq=False)
class Dataset:
    """The data of a run: n training samples to share among the UEs, and m test samples.

    All trials of a run share one Dataset, so do not change its arrays.

    Attributes:
        x_train: The unscaled training features, shape ``(n, *sample_shape)``. Sparse features are a SciPy CSR array
            of shape (n, features). Samples with several inputs are a structured array of shape (n,).
        y_train: The training labels, shape (n,). They are int64 indices into ``classes``. If ``classes`` is None,
            they are float64 values to regress on, or int64 zeros if a sample has no single label.
        x_test: The test features, shape ``(m, *sample_shape)``.
        y_test: The test labels, shape (m,), in the same form as ``y_train``.
        classes: The original label or the name of each class. None for regression and for data without labels.
        owners: The owner of each training sample, numbered from 0, shape (n,). None if the samples have no owners.
        feature_names: The names of the source's feature columns, before any category is encoded; or None.
        source: The name of the data, for messages and the run's summary.
        checksum: The SHA-256 of the source's contents, before any class or test sample was left out.
        notes: Sentences to show the user, on how the data was read.
        auto_scale: The scaling that ``data.scale=auto`` stands for with this kind of data.
        coding: If float images are kept as 8-bit pixels to save memory, the map from the pixels back to the floats.
        encoder: For a table with categories or missing values, the encoder that made features of its columns.
        targets: The training and the test targets as they were stored, of shapes ``(n, *target_shape)`` and
            ``(m, *target_shape)``. Both are None, unless a user's loss needs them or a target has several numbers.
        validation: The samples that ``data.validation_fraction`` holds out, which no UE gets; or None.
        test_owners: The UE of each test sample, shape (m,), if every UE has a test set of its own; otherwise None.
        is_by_client: Whether the data came as one set for each client. ``owners`` then numbers the clients.
        owner_choice: Which owners ``partition=column`` makes UEs of: "all", or the "first" or a "random" K.
        replacements: The value of ``data.replace``, which a saved model applies to new samples too; or None.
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
    owner_choice: str = "all"
    replacements: dict[str, float | None] | None = None

    @property
    def train(self) -> Split:
        """The training features, labels and targets as one record."""
        return Split(self.x_train, self.y_train, self.targets[0])

    @property
    def test(self) -> Split:
        """The test features, labels and targets as one record."""
        return Split(self.x_test, self.y_test, self.targets[1])

    def mean_for_each_test_owner(self, values: np.ndarray) -> np.ndarray:
        """Average ``values``, of shape (m,), over each UE's own test samples. The result has shape (UEs,)."""
        assert self.test_owners is not None
        return np.bincount(self.test_owners, values) / np.bincount(self.test_owners)

    def shaped(self, shape: tuple[int, ...]) -> "Dataset":
        """Return this data set with each sample reshaped to ``shape``, as ``data.shape`` asks."""
        if math.prod(shape) != math.prod(self.x_train.shape[1:]):
            raise ConfigError(
                f"data.shape={list(shape)} has {math.prod(shape):,} numbers, and a sample has the shape "
                f"{self.x_train.shape[1:]}. Check data.shape, and leave other columns out with data.drop."
            )
        if self.encoder:
            raise ConfigError("An image needs a number in every cell, and the table has words or gaps. Use data.drop.")

        dataset = self.dense("data.shape", "Remove it.")
        x_train = dataset.x_train.reshape(-1, *shape)
        x_test = dataset.x_test.reshape(-1, *shape)
        validation = dataset.validation
        if validation is not None:
            validation = validation._replace(x=validation.x.reshape(-1, *shape))

        # An image's pixels share one scaling, since scaling each on its own would distort the picture.
        auto_scale = self.auto_scale
        if auto_scale == "standard" and len(shape) > 1:
            auto_scale = "global"
        return replace(dataset, x_train=x_train, x_test=x_test, validation=validation, auto_scale=auto_scale)

    def dense(self, needed_by: str, instead: str) -> "Dataset":
        """Return this data set with dense features, or raise a DataError if they would be too large.

        Args:
            needed_by: What needs dense features. It starts the error's message.
            instead: A sentence on what the user can do instead. It ends the message.
        """
        x_train = sparse.dense(self.x_train, needed_by, instead)
        x_test = sparse.dense(self.x_test, needed_by, instead)
        validation = self.validation
        if validation is not None:
            validation = validation._replace(x=sparse.dense(validation.x, needed_by, instead))
        return replace(self, x_train=x_train, x_test=x_test, validation=validation)
