"""The IDX files in which MNIST and Fashion-MNIST are published."""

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
_FIX = "Delete it and run with data.download=true."


def locate(folder: Path, name: str) -> Path | None:
    """The plain or else the gzipped file ``name``, if ``folder`` has either."""
    return next((path for path in (folder / name, folder / f"{name}.gz") if path.is_file()), None)


def read_rows(images: Path, labels: Path) -> Rows:
    """Images of shape (n, height, width) with their labels."""
    x, y = _read(images, dimensions=3), _read(labels, dimensions=1)
    if len(x) != len(y):
        raise DataError(f"{images} has {len(x):,} images, but {labels} has {len(y):,} labels. {_FIX}")
    return Rows(x, y.astype(np.int64))


def _read(path: Path, dimensions: int) -> np.ndarray:
    try:
        content = path.read_bytes()
        if content.startswith(b"\x1f\x8b"):
            content = gzip.decompress(content)
        magic, *shape = struct.unpack_from(f">{1 + dimensions}I", content)
    except (gzip.BadGzipFile, EOFError, zlib.error, struct.error) as error:
        raise DataError(f"{path} is damaged: it is cut short or corrupt. {_FIX}") from error
    except OSError as error:
        raise DataError(f"Cannot read {path}: {error.strerror}.") from error
    values = np.frombuffer(content, np.uint8, offset=4 * (1 + dimensions))
    if magic != 0x800 + dimensions or not 0 < len(values) == math.prod(shape):
        raise DataError(f"{path} is damaged: its header does not match its content. {_FIX}")
    return values.reshape(shape)
