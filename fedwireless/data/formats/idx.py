"""Reading the IDX files in which MNIST and Fashion-MNIST are published."""

import gzip
import math
import struct
import zlib
from pathlib import Path

import numpy as np

from fedwireless.core.errors import DataError
from fedwireless.data.dataset import Rows

NAMES = (
    "train-images-idx3-ubyte",
    "train-labels-idx1-ubyte",
    "t10k-images-idx3-ubyte",
    "t10k-labels-idx1-ubyte",
)
_UNSIGNED_BYTES = 0x800  # The magic number of a file of uint8 is this plus its number of dimensions.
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


def _read(path: Path, dimensions: int) -> np.ndarray:
    """Read one IDX file, whose header is a magic number and the shape, each as a big-endian uint32."""
    try:
        content = path.read_bytes()
        if content.startswith(b"\x1f\x8b"):  # The file is gzipped.
            content = gzip.decompress(content)
        magic, *shape = struct.unpack_from(f">{1 + dimensions}I", content)
    except (gzip.BadGzipFile, EOFError, zlib.error, struct.error) as error:
        raise DataError(f"{path} is damaged: it is cut short or corrupt. {_FIX}") from error
    except OSError as error:
        raise DataError(f"Cannot read {path}: {error.strerror}.") from error
    values = np.frombuffer(content, np.uint8, offset=4 * (1 + dimensions))
    if magic != _UNSIGNED_BYTES + dimensions or len(values) == 0 or len(values) != math.prod(shape):
        raise DataError(f"{path} is damaged: its header does not match its content. {_FIX}")
    return values.reshape(shape)
