"""Reading NumPy archives without pickle."""

import io
import math
import zipfile
from collections.abc import Callable
from typing import IO

import numpy as np

from fedwireless.core.errors import DataError
from fedwireless.data.formats.kinds import ZIP_MAGIC, diagnose_other_format
from fedwireless.data.formats.text import InputFile
from fedwireless.data.labels import listing


class Archive:
    """The arrays of an NPZ file, each loaded only when asked for."""

    def __init__(self, file: InputFile) -> None:
        self.path = file.path
        self._file = file
        self._bytes_loaded = 0
        content = file.content()
        try:
            self._zip = zipfile.ZipFile(io.BytesIO(content))
        except (zipfile.BadZipFile, ValueError, NotImplementedError) as error:
            diagnosis = None if file.start.startswith(ZIP_MAGIC) else diagnose_other_format(file.start)
            diagnosis = diagnosis or "damaged, or is not an NPZ file from numpy.savez"
            raise DataError(f"{self.path} is {diagnosis}.") from error
        self.names = [name.removesuffix(".npy") for name in self._zip.namelist() if name.endswith(".npy")]
        if not self.names:
            raise DataError(
                f"{self.path} is a ZIP archive of {listing(self._zip.namelist(), 3)}, with no NumPy arrays. Unpack it; "
                "or, if it is a spreadsheet, save it as xlsx or CSV."
            )

    def find(self, name: str) -> str | None:
        """Find the member called ``name``, exactly or else in another letter case. Return None if there is none."""
        similar = [known for known in self.names if known.lower() == name.lower()]
        if name in similar:
            return name
        return similar[0] if len(similar) == 1 else None

    def load(self, member: str) -> np.ndarray | None:
        """Load a member's array, or return None if it holds Python objects."""
        self._bytes_loaded += self._zip.getinfo(f"{member}.npy").file_size
        self._file.check_memory(self._bytes_loaded)
        return read_array(lambda: self._zip.open(f"{member}.npy"), self._file, member)

    def array(self, name: str) -> np.ndarray:
        """Load the array ``name``, which must exist and have rows."""
        member = self.find(name)
        if member is None:
            raise DataError(f"{self.path} has no array {name}. It holds {listing(self.names)}.")
        array = self.load(member)
        if array is None:
            raise DataError(
                f"{self.path}: {name} holds pickled objects, which could run code and are never loaded. "
                "Save it with .astype(float) or .astype(str)."
            )
        if not array.ndim or not array.size:
            raise DataError(f"{self.path}: {name} has shape {array.shape}, and so no rows of data.")
        return array

    def numbers(self, name: str) -> np.ndarray:
        """Load the array ``name``, which must hold finite real numbers."""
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


def read_array(open_stream: Callable[[], IO[bytes]], file: InputFile, name: str) -> np.ndarray | None:
    """Read an array in the NPY format, or return None if it holds Python objects.

    The size in its header is checked against the memory limit first, so ``open_stream`` is called twice.
    """
    try:
        with open_stream() as stream:
            if np.lib.format.read_magic(stream) == (1, 0):
                shape, _, dtype = np.lib.format.read_array_header_1_0(stream)
            else:
                shape, _, dtype = np.lib.format.read_array_header_2_0(stream)
        bytes_per_value = 1 if dtype == np.uint8 else 8 + dtype.itemsize  # All but uint8 gets a copy as float64.
        file.check_memory(math.prod(shape) * bytes_per_value)
        with open_stream() as stream:
            return None if dtype.hasobject else np.lib.format.read_array(stream, allow_pickle=False)
    except DataError:
        raise
    except Exception as error:  # Damage surfaces as any of a dozen zipfile, zlib and NumPy errors.
        raise DataError(f"{file.path} is damaged: cannot read {name} ({error}).") from error
