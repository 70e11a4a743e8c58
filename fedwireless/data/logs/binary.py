"""Reading a trace from the arrays in an NPY, NPZ or MATLAB file."""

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

_BYTES_PER_VALUE = 32  # This estimates the memory that reading takes, with the copies that it makes.
_LAYOUT = "A trace has a row for each round and a column for each UE; for the reverse, set channel.transpose=true."


def binary_format(file: InputFile) -> str | None:
    """Return ``npz``, ``npy`` or ``mat`` if the file's first bytes or its suffix show that format, and else None."""
    suffixes = file.path.suffixes
    suffix = suffixes[-1].lower() if suffixes else ""
    if file.start.startswith(ZIP_MAGIC) or suffix == ".npz":
        return "npz"
    if file.start.startswith(b"\x93NUMPY"):
        return "npy"
    if re.match(rb"MATLAB \d\.\d MAT|\x89HDF", file.start) or suffix == ".mat":
        return "mat"
    return None


def read_binary(file: InputFile, kind: str, keys: TraceKeys) -> tuple[Table, str]:
    """Read a file of the format ``kind`` as a table. Also return the name of the chosen array, or "" if it has none.

    The array is the one in ``channel.array``, or else ``sinr_db``, or else the only matrix. If the file has no matrix
    but several vectors of one length, those are the columns of the table.
    """
    if kind == "npy":
        if keys.array:
            raise ConfigError(f"channel.array has no meaning for {file.path}, which holds one array. Remove it.")
        content = file.content()
        array = read_array(lambda: io.BytesIO(content), file, "it")
        return _table_from_matrix(file, "the array", array, keys, fewest_axes=1), ""

    names, load = _open_npz(file) if kind == "npz" else _open_mat(file)
    wanted = keys.array or "sinr_db"
    found = [name for name in names if name == wanted] or [name for name in names if name.lower() == wanted.lower()]
    if keys.array and not found:
        raise ConfigError(f"channel.array={keys.array} is not in {file.path}. It holds {listing(names)}.")
    arrays = {name: load(name) for name in found[:1]}
    has_found_matrix = any(np.ndim(array) > 1 for array in arrays.values())

    if not keys.array and not has_found_matrix:
        arrays = {name: load(name) for name in names}
        matrices = [name for name in names if np.ndim(arrays[name]) > 1]
        vectors = {name: array for name, array in arrays.items() if np.ndim(array) == 1}
        lengths = {len(vector) for vector in vectors.values()}
        if not matrices and len(vectors) > 1 and len(lengths) == 1:
            columns = [_as_floats(file, name, vector) for name, vector in vectors.items()]
            return table_from_arrays(file.path, list(vectors), columns, file.prefix), ""
        found = found or matrices
        if not found and kind == "mat":
            found = list(vectors)

    if len(found) != 1:
        raise DataError(
            f"{file.path} needs an array sinr_db, or else just one 2-D array of numbers. It holds {listing(names)}; "
            "choose with channel.array."
        )
    chosen = found[0]
    return _table_from_matrix(file, chosen, arrays[chosen], keys, fewest_axes=1 if kind == "mat" else 2), chosen


def _open_npz(file: InputFile) -> tuple[list[str], Callable[[str], Any]]:
    """Return the names of the arrays in an NPZ file, and a function that loads one by name."""
    archive = Archive(file)
    return archive.names, archive.load


def _open_mat(file: InputFile) -> tuple[list[str], Callable[[str], Any]]:
    """Return the names of the numeric arrays in a MATLAB file, and a function that loads one by name."""
    from scipy.io import loadmat, whosmat

    content = file.content()

    def read_with(reader: Callable[..., Any], **options: Any) -> Any:
        try:
            return reader(io.BytesIO(content), **options)
        except Exception as error:  # SciPy raises many kinds of error for damage, and for the HDF5 of version 7.3.
            raise DataError(f"Cannot read {file.path} ({error}). Save it in MATLAB with save(..., '-v7').") from error

    def load(name: str) -> np.ndarray:
        array = read_with(loadmat, variable_names=[name])[name]
        return array.squeeze() if array.ndim == 2 else array  # MATLAB stores vectors and scalars as matrices.

    shapes = {name: shape for name, shape, kind in read_with(whosmat) if re.fullmatch(r"double|single|u?int\d+", kind)}
    file.check_memory(_BYTES_PER_VALUE * sum(map(math.prod, shapes.values())))
    return list(shapes), load


def _as_floats(file: InputFile, name: str, array: Any) -> np.ndarray:
    """Convert a loaded array to float64. None, which stands for an array of Python objects, is refused."""
    if array is None or array.dtype.kind not in "iuf" or not array.size:
        held = "Python objects, which are never loaded" if array is None else f"{array.dtype} of shape {array.shape}"
        raise DataError(f"{file.path}: {name} must hold real numbers, and holds {held}.")
    file.check_memory(_BYTES_PER_VALUE * array.size)
    return array.astype(float)


def _table_from_matrix(file: InputFile, name: str, array: Any, keys: TraceKeys, fewest_axes: int) -> Table:
    """Build a table without a header from an array. With ``fewest_axes=1``, a vector counts as one column."""
    values = _as_floats(file, name, array)
    if values.ndim > 2:
        values = values.squeeze()
    if not fewest_axes <= values.ndim <= 2:
        raise DataError(f"{file.path}: {name} has shape {array.shape}. {_LAYOUT} Average or choose along other axes.")
    values = values.reshape(len(values), -1)
    columns = list(values if keys.transpose else values.T)
    return table_from_arrays(file.path, None, columns, file.prefix)
