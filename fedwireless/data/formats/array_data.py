"""Turning the arrays of NPZ and IDX files into samples."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fedwireless.core.errors import ConfigError, DataError
from fedwireless.data.dataset import Contents, Rows, Target
from fedwireless.data.formats.idx import read_idx
from fedwireless.data.formats.npz import Archive
from fedwireless.data.formats.side_files import SideFiles, is_file_name
from fedwireless.data.formats.text import InputFile
from fedwireless.data.labels import listing, tidy
from fedwireless.data.scaling import Scale

_DEFAULT_NAMES = {"features": "x_train", "label": "y_train", "test_features": "x_test", "test_label": "y_test"}
_NAMING_FIX = (
    "Name the arrays of the training samples and their labels in data.features and data.label, and those of a test "
    "part in data.test_features and data.test_label."
)


class NoLabels(DataError):
    """The user has named no labels, and the file has none of its own."""


class ArrayKeys(NamedTuple):
    """The keys of ``data=file`` that name an array, or for labels and owners a file. None is the default."""

    features: str | None
    label: str | None
    test_features: str | None
    test_label: str | None
    owner: str | None

    def name(self, key: str) -> str:
        """Return what the user gave for ``key``, or else the default name of its array."""
        given = getattr(self, key)
        return _DEFAULT_NAMES.get(key, "") if given is None else given


def read_npz(archives: Sequence[Archive], target: Target, keys: ArrayKeys, side_files: SideFiles) -> Contents:
    """Read the training arrays from the first archive, and any test arrays from the last."""
    first, last = archives[0], archives[-1]
    is_labelled = target != "none" or keys.label is not None or first.find("y_train") is not None

    def per_sample(archive: Archive, key: str, count: int) -> np.ndarray:
        if archive.find(keys.name(key)) is None and is_file_name(getattr(keys, key)):
            return side_files.values(key, archive.path, count, target)
        allows_words = key == "owner" or target != "value"
        return _read_per_sample(archive, _member(archive, keys, key), count, allows_words)

    x = _read_features(first, _member(first, keys, "features"))
    labels = per_sample(first, "label", len(x)) if is_labelled else None
    owners = None if keys.owner is None else per_sample(first, "owner", len(x))
    train = Rows(x, labels, owners)

    is_test_named = keys.test_features is not None or keys.test_label is not None
    if len(archives) > 1 or is_test_named or last.find("x_test") or last.find("y_test"):
        test_member = _member(last, keys, "test_features")
        if last is first and test_member == first.find(keys.name("features")):
            raise ConfigError(f"data.features and data.test_features are both {test_member}. Name another in one.")
        x_test = _read_features(last, test_member)
        test = Rows(x_test, per_sample(last, "test_label", len(x_test)) if is_labelled else None)
        return _contents(train, test, last.path.name, side_files.notes)

    used = {first.find(keys.name(key)) for key in keys._fields}
    unused = [name for name in first.names if name not in used]
    notes = list(side_files.notes)
    if unused:
        notes.append(
            f"Not read from {first.path.name}: {listing(unused)}. The test part is held out of the training samples; "
            "data.test_features and data.test_label name its arrays."
        )
    return _contents(train, None, first.path.name, notes)


def read_idx_files(files: Sequence[InputFile], target: Target, keys: ArrayKeys, side_files: SideFiles) -> Contents:
    """Read the samples in an IDX file, and those of any test file. Their labels and owners are in other files."""
    is_labelled = target != "none" or keys.label is not None or keys.test_label is not None
    if keys.test_label is not None and len(files) == 1:
        raise ConfigError("data.test_label needs data.test_path, the file of the test samples.")
    parts = []
    for file, label_key in zip(files, ("label", "test_label"), strict=False):
        x = read_idx(file)
        if x.ndim == 1:
            raise DataError(
                f"{file.path} has one number for each sample, as a file of labels does. Give it as data.{label_key}, "
                "beside the file of the samples."
            )
        if is_labelled and getattr(keys, label_key) is None:
            error = NoLabels if keys.label is None and keys.test_label is None else DataError
            raise error(f"{file.path} is an IDX file, which holds no labels. Name their file in data.{label_key}.")
        parts.append(Rows(x, side_files.values(label_key, file.path, len(x), target) if is_labelled else None))

    train = parts[0]
    if keys.owner is not None:
        train = Rows(train.x, train.labels, side_files.values("owner", files[0].path, len(train), target))
    return _contents(train, parts[1] if len(parts) > 1 else None, files[-1].path.name, side_files.notes)


def _contents(train: Rows, test: Rows | None, test_file: str, notes: Sequence[str]) -> Contents:
    """Check that the test part suits the training part, and choose their scaling."""
    if test is not None:
        if test.x.shape[1:] != train.x.shape[1:]:
            raise DataError(
                f"{test_file}: a test sample has shape {test.x.shape[1:]}, but a training sample {train.x.shape[1:]}."
            )
        if len({rows.labels.dtype.kind == "U" for rows in (train, test) if rows.labels is not None}) > 1:
            raise DataError(f"{test_file}: the training and the test labels must both be numbers, or both words.")
    return Contents("", train, test, notes=tuple(notes), auto_scale=scale_of(train.x))


def scale_of(x: np.ndarray) -> Scale:
    """Choose the scaling that ``data.scale=auto`` stands for with the samples ``x``."""
    if x.dtype == np.uint8 and x.max() > 127:
        return "pixels"
    return "standard" if x.ndim == 2 else "global"


def _member(archive: Archive, keys: ArrayKeys, key: str) -> str:
    """Find the array that ``key`` names, or raise an error that lists those that are there."""
    name = keys.name(key)
    member = archive.find(name)
    if member is not None:
        return member
    holds = f"It holds {listing(archive.names, 30)}."
    if getattr(keys, key) is None:
        error = NoLabels if key == "label" else DataError
        raise error(f"{archive.path} has no array {name}. {holds} {_NAMING_FIX}")
    no_file = "" if key.endswith("features") else ", and no file"
    raise DataError(f"data.{key}={name} names no array of {archive.path}{no_file}. {holds}")


def _read_features(archive: Archive, name: str) -> np.ndarray:
    """Read samples with at least two axes, as uint8 if they are stored so, and else as float64."""
    x = archive.numbers(name)
    if x.ndim == 1:
        x = x[:, None]
    return np.ascontiguousarray(x, np.uint8 if x.dtype == np.uint8 else float)


def _read_per_sample(archive: Archive, name: str, count: int, allows_words: bool) -> np.ndarray:
    """Read an array that has one label or owner for each of ``count`` samples."""
    array = archive.array(name)
    if array.shape not in ((count,), (count, 1)):
        hint = " (For one-hot labels, save their argmax.)" if len(array) == count else ""
        raise DataError(
            f"{archive.path}: {name} has shape {array.shape}, but needs one entry for each of {count:,} samples.{hint}"
        )
    if not allows_words or array.dtype.kind not in "SU":
        return tidy(archive.numbers(name).ravel())
    if array.dtype.kind == "S":
        array = np.char.decode(array, "utf-8", "backslashreplace")
    array = np.char.strip(array.ravel())
    missing = np.flatnonzero(np.isin(array, ["", "nan"]))
    if len(missing):
        raise DataError(f"{archive.path}: {name} has no value in row {missing[0] + 1} (counting from 1).")
    return array
