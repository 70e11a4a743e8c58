"""Reading the IDX files in which MNIST and Fashion-MNIST are published."""

import gzip
import math
import re
import struct
import zlib
from pathlib import Path

import numpy as np

from fedwireless.core.errors import DataError
from fedwireless.data.dataset import Rows
from fedwireless.data.formats.kinds import IDX_MAGIC
from fedwireless.data.formats.text import InputFile

NAMES = (
    "train-images-idx3-ubyte",
    "train-labels-idx1-ubyte",
    "t10k-images-idx3-ubyte",
    "t10k-labels-idx1-ubyte",
)
_TYPE_OF_CODE = {0x08: "u1", 0x09: "i1", 0x0B: ">i2", 0x0C: ">i4", 0x0D: ">f4", 0x0E: ">f8"}
_FIX = "Delete it and run with data.download=true."


def locate(folder: Path, name: str) -> Path | None:
    """Find the file ``name`` in ``folder``, plain or else gzipped. Return None if there is neither."""
    for path in (folder / name, folder / f"{name}.gz"):
        if path.is_file():
            return path
    return None


def read_rows(images: Path, labels: Path) -> Rows:
    """Read uint8 images of shape (n, height, width) and their labels from a pair of IDX files."""
    x = _read(images, dimensions=3)
    y = _read(labels, dimensions=1)
    if len(x) != len(y):
        raise DataError(f"{images} has {len(x):,} images, but {labels} has {len(y):,} labels. {_FIX}")
    return Rows(x, y.astype(np.int64))


def is_idx(file: InputFile) -> bool:
    """Whether a file starts as an IDX file does."""
    return re.match(IDX_MAGIC, file.start) is not None


def read_idx(file: InputFile) -> np.ndarray:
    """Read the array in a user's IDX file. Its first axis counts the samples, and it is uint8 or else float64."""
    if not is_idx(file):
        raise DataError(f"{file.path} is no IDX file. Check data.format, and give the test data in the same format.")
    array = _parse(file.content())
    if array is None:
        raise DataError(f"{file.path} is damaged: its header does not match its content. Download it again.")
    if array.dtype == np.uint8:
        return array
    file.check_memory(file.size + 8 * array.size)
    if not np.isfinite(array).all():
        raise DataError(f"{file.path} holds NaN or an infinite value. Fill it in or remove the sample.")
    return array.astype(float)


def _read(path: Path, dimensions: int) -> np.ndarray:
    """Read one of the four files of an image set, which holds uint8."""
    try:
        content = path.read_bytes()
        if content.startswith(b"\x1f\x8b"):  # The file is gzipped.
            content = gzip.decompress(content)
    except (gzip.BadGzipFile, EOFError, zlib.error) as error:
        raise DataError(f"{path} is damaged: it is cut short or corrupt. {_FIX}") from error
    except OSError as error:
        raise DataError(f"Cannot read {path}: {error.strerror}.") from error
    array = _parse(content)
    if array is None or array.dtype != np.uint8 or array.ndim != dimensions:
        raise DataError(f"{path} is damaged: its header does not match its content. {_FIX}")
    return array


def _parse(content: bytes) -> np.ndarray | None:
    """Return the array in ``content``, or None if the header does not match the rest.

    The header has four bytes that give the number type and the number of axes, and a big-endian uint32 for each axis.
    """
    if not re.match(IDX_MAGIC, content):
        return None
    dtype = np.dtype(_TYPE_OF_CODE[content[2]])
    num_axes = content[3]
    header_size = 4 * (1 + num_axes)
    if len(content) <= header_size:
        return None
    shape = struct.unpack_from(f">{num_axes}I", content, offset=4)
    if len(content) - header_size != math.prod(shape) * dtype.itemsize:
        return None
    return np.frombuffer(content, dtype, offset=header_size).reshape(shape)
