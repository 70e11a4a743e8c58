"""NumPy archives, read without pickle."""

import io
import math
import zipfile
from collections.abc import Callable
from typing import IO

import numpy as np

from fedwireless.core.errors import DataError
from fedwireless.data.dataset import Contents, Rows, Target
from fedwireless.data.formats.kinds import ZIP_MAGIC, in_place_of_text
from fedwireless.data.formats.text import InputFile
from fedwireless.data.labels import listing, tidy
from fedwireless.data.scaling import Scale


class Archive:
    """The arrays of an NPZ file, each loaded only when asked for."""

    def __init__(self, file: InputFile) -> None:
        self.path = path = file.path
        self._file, self._bytes, content = file, 0, file.content()
        try:
            self._zip = zipfile.ZipFile(io.BytesIO(content))
        except (zipfile.BadZipFile, ValueError, NotImplementedError) as error:
            what = in_place_of_text(file.start) if not file.start.startswith(ZIP_MAGIC) else None
            raise DataError(f"{path} is {what or 'damaged, or is not an NPZ file from numpy.savez'}.") from error
        self.names = [name.removesuffix(".npy") for name in self._zip.namelist() if name.endswith(".npy")]
        if not self.names:
            raise DataError(
                f"{path} is a ZIP archive of {listing(self._zip.namelist(), 3)}, with no NumPy arrays. Unpack it; or, "
                "if it is a spreadsheet, save it as xlsx or CSV."
            )

    def find(self, name: str) -> str | None:
        """The member called ``name``, exactly or else in another letter case."""
        similar = [known for known in self.names if known.lower() == name.lower()]
        return name if name in similar else similar[0] if len(similar) == 1 else None

    def plain(self, member: str) -> np.ndarray | None:
        """A member's array, or None if it holds Python objects."""
        self._bytes += self._zip.getinfo(f"{member}.npy").file_size
        self._file.check_memory(self._bytes)
        return read_array(lambda: self._zip.open(f"{member}.npy"), self._file, member)

    def array(self, name: str) -> np.ndarray:
        """The array ``name``, which must exist and have rows."""
        member = self.find(name)
        if member is None:
            raise DataError(f"{self.path} has no array {name}. It holds {listing(self.names)}.")
        array = self.plain(member)
        if array is None:
            raise DataError(
                f"{self.path}: {name} holds pickled objects, which could run code and are never loaded. "
                "Save it with .astype(float) or .astype(str)."
            )
        if not array.ndim or not array.size:
            raise DataError(f"{self.path}: {name} has shape {array.shape}, and so no rows of data.")
        return array

    def numbers(self, name: str) -> np.ndarray:
        """The array ``name``, which must hold real numbers."""
        array = self.array(name)
        if array.dtype.kind not in "biuf":
            raise DataError(f"{self.path}: {name} must hold real numbers, not {array.dtype}.")
        bad = ~np.isfinite(array)
        if bad.any():
            row, column = np.argwhere(bad.reshape(len(array), -1))[0]
            raise DataError(
                f"{self.path}: {name} has {array[bad][0]} in row {row + 1}, column {column + 1} "
                "(counting from 1). Fill it in or remove the row."
            )
        return array


def read_array(opened: Callable[[], IO[bytes]], file: InputFile, name: str) -> np.ndarray | None:
    """An array in the NPY format, or None if it holds Python objects. Its size is checked first."""
    try:
        with opened() as stream:
            is_first = np.lib.format.read_magic(stream) == (1, 0)
            read_header = np.lib.format.read_array_header_1_0 if is_first else np.lib.format.read_array_header_2_0
            shape, _, dtype = read_header(stream)
        file.check_memory(math.prod(shape) * (1 if dtype == np.uint8 else 8 + dtype.itemsize))
        with opened() as stream:
            return None if dtype.hasobject else np.lib.format.read_array(stream, allow_pickle=False)
    except DataError:
        raise
    except Exception as error:  # Damage surfaces as any of a dozen zipfile, zlib and NumPy errors.
        raise DataError(f"{file.path} is damaged: cannot read {name} ({error}).") from error


def read_npz(archives: list[Archive], target: Target, owner: str | None) -> Contents:
    """``x_train`` and ``y_train`` of the first archive, and any ``x_test`` and ``y_test`` of the last."""
    first, last = archives[0], archives[-1]
    labelled = target != "none" or first.find("y_train") is not None
    train, test = _rows(first, "train", labelled, target, owner), None
    if len(archives) > 1 or last.find("x_test") or last.find("y_test"):
        test = _rows(last, "test", labelled, target, None)
        if test.x.shape[1:] != train.x.shape[1:]:
            raise DataError(
                f"{last.path}: a sample of x_test has shape {test.x.shape[1:]}, "
                f"but one of x_train has {train.x.shape[1:]}."
            )
        if len({rows.labels.dtype.kind == "U" for rows in (train, test) if rows.labels is not None}) > 1:
            raise DataError(f"{last.path}: y_train and y_test must both hold numbers, or both words.")
    scale: Scale = "standard" if train.x.ndim == 2 else "global"
    if train.x.dtype == np.uint8 and train.x.max() > 127:
        scale = "pixels"
    return Contents("", train, test, auto_scale=scale)


def _rows(archive: Archive, part: str, labelled: bool, target: Target, owner: str | None) -> Rows:
    x = archive.numbers(f"x_{part}")
    x = np.ascontiguousarray(x[:, None] if x.ndim == 1 else x, np.uint8 if x.dtype == np.uint8 else float)
    labels = _per_row(archive, f"y_{part}", len(x), words=target != "value") if labelled else None
    return Rows(x, labels, None if owner is None else _per_row(archive, owner, len(x), words=True))


def _per_row(archive: Archive, name: str, count: int, words: bool) -> np.ndarray:
    """An array of one label or owner for each of ``count`` samples."""
    array = archive.array(name)
    if array.shape not in ((count,), (count, 1)):
        raise DataError(
            f"{archive.path}: {name} has shape {array.shape}, but needs one entry for each of {count:,} "
            "samples. (For one-hot labels, save their argmax.)"
        )
    if not words or array.dtype.kind not in "SU":
        return tidy(archive.numbers(name).ravel())
    if array.dtype.kind == "S":
        array = np.char.decode(array, "utf-8", "backslashreplace")
    array = np.char.strip(array.ravel())
    if len(missing := np.flatnonzero(np.isin(array, ["", "nan"]))):
        raise DataError(f"{archive.path}: {name} has no value in row {missing[0] + 1} (counting from 1).")
    return array
