import gzip
import struct

import numpy as np
import pytest


@pytest.fixture
def write(tmp_path):
    """Write text or bytes to a temporary file and return its path."""

    def write(content, name="table.csv"):
        path = tmp_path / name
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return str(path)

    return write


@pytest.fixture(scope="session")
def digits():
    """A small stand-in for MNIST, sorted by label, as arrays by file name."""
    rng = np.random.default_rng(0)
    arrays = {}
    for part, each in (("train", 12), ("t10k", 6)):
        arrays[f"{part}-images-idx3-ubyte"] = rng.integers(256, size=(10 * each, 28, 28), dtype=np.uint8)
        arrays[f"{part}-labels-idx1-ubyte"] = np.repeat(np.arange(10, dtype=np.uint8), each)
    return arrays


@pytest.fixture(scope="session")
def idx_files(digits):
    """The gzipped IDX files of ``digits``."""
    return {
        f"{name}.gz": gzip.compress(struct.pack(f">xxBB{x.ndim}I", 8, x.ndim, *x.shape) + x.tobytes())
        for name, x in digits.items()
    }
