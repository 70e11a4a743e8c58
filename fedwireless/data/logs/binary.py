"""Arrays of NumPy and MATLAB, as tables."""

import io
import math
import re
from collections.abc import Callable
from typing import Any

import numpy as np

from fedwireless.core.errors import ConfigError, DataError
from fedwireless.data.formats.kinds import ZIP_MAGIC
from fedwireless.data.formats.npz import Archive, read_array
from fedwireless.data.formats.table import Table, table_from_arrays
from fedwireless.data.formats.text import InputFile
from fedwireless.data.labels import listing
from fedwireless.data.logs.keys import TraceKeys

_LAYOUT = "A trace has a row for each round and a column for each UE; for the reverse, set channel.transpose=true."


def binary_format(file: InputFile) -> str | None:
    suffixes = [suffix.lower() for suffix in file.path.suffixes]
    if file.start.startswith(ZIP_MAGIC) or suffixes[-1:] == [".npz"]:
        return "npz"
    if file.start.startswith(b"\x93NUMPY"):
        return "npy"
    return "mat" if re.match(rb"MATLAB \d\.\d MAT|\x89HDF", file.start) or suffixes[-1:] == [".mat"] else None


def read_binary(file: InputFile, kind: str, keys: TraceKeys) -> tuple[Table, str]:
    """The table, and the name of its array. Vectors of one length are the columns of a log."""
    if kind == "npy":
        if keys.array:
            raise ConfigError(f"channel.array has no meaning for {file.path}, which holds one array. Remove it.")
        content = file.content()
        return _matrix(file, "the array", read_array(lambda: io.BytesIO(content), file, "it"), keys, 1), ""
    names, load = _npz(file) if kind == "npz" else _mat(file)
    wanted = keys.array or "sinr_db"
    found = [name for name in names if name == wanted] or [name for name in names if name.lower() == wanted.lower()]
    if keys.array and not found:
        raise ConfigError(f"channel.array={keys.array} is not in {file.path}. It holds {listing(names)}.")
    arrays = {name: load(name) for name in found[:1]}
    if not (keys.array or any(np.ndim(array) > 1 for array in arrays.values())):
        arrays = {name: load(name) for name in names}
        matrices = [name for name in names if np.ndim(arrays[name]) > 1]
        vectors = {name: array for name, array in arrays.items() if np.ndim(array) == 1}
        if not matrices and len(vectors) > 1 and len(set(map(len, vectors.values()))) == 1:
            return table_from_arrays(
                file.path, list(vectors), [_real(file, *own) for own in vectors.items()], file.prefix
            ), ""
        found = found or matrices or (list(vectors) if kind == "mat" else [])
    if len(found) != 1:
        raise DataError(
            f"{file.path} needs an array sinr_db, or else just one 2-D array of numbers. It holds {listing(names)}; "
            "choose with channel.array."
        )
    return _matrix(file, found[0], arrays[found[0]], keys, least_axes=1 if kind == "mat" else 2), found[0]


def _npz(file: InputFile) -> tuple[list[str], Callable[[str], Any]]:
    archive = Archive(file)
    return archive.names, archive.load


def _mat(file: InputFile) -> tuple[list[str], Callable[[str], Any]]:
    from scipy.io import loadmat, whosmat

    def guarded(read: Callable[..., Any], **options: Any) -> Any:
        try:
            return read(io.BytesIO(content), **options)
        except Exception as error:  # SciPy raises many kinds for damage, and for the HDF5 of version 7.3.
            raise DataError(f"Cannot read {file.path} ({error}). Save it in MATLAB with save(..., '-v7').") from error

    def load(name: str) -> np.ndarray:
        array = guarded(loadmat, variable_names=[name])[name]
        return array.squeeze() if array.ndim == 2 else array  # MATLAB has no vectors or scalars of their own.

    content = file.content()
    numeric = {name: shape for name, shape, kind in guarded(whosmat) if re.fullmatch(r"double|single|u?int\d+", kind)}
    file.check_memory(32 * sum(map(math.prod, numeric.values())))
    return list(numeric), load


def _real(file: InputFile, name: str, array: Any) -> np.ndarray:
    if array is None or array.dtype.kind not in "iuf" or not array.size:
        held = "Python objects, which are never loaded" if array is None else f"{array.dtype} of shape {array.shape}"
        raise DataError(f"{file.path}: {name} must hold real numbers, and holds {held}.")
    file.check_memory(32 * array.size)
    return array.astype(float)


def _matrix(file: InputFile, name: str, array: Any, keys: TraceKeys, least_axes: int) -> Table:
    values = _real(file, name, array)
    values = values.squeeze() if values.ndim > 2 else values
    if not least_axes <= values.ndim <= 2:
        raise DataError(f"{file.path}: {name} has shape {array.shape}. {_LAYOUT} Average or choose along other axes.")
    values = values.reshape(len(values), -1)
    return table_from_arrays(file.path, None, list(values if keys.transpose else values.T), file.prefix)
