"""Features that are mostly zero. They are kept as a SciPy CSR array of float64."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import sparse

from fedwireless.core.errors import DataError

MAX_DENSE_VALUES = 2**28
"""The most values (samples × features) that are ever made dense: 2 GiB as float64."""

MAX_FEATURES = 2**25
"""The most features that sparse data may have."""

_MAX_VALUES_ALWAYS_DENSE = 2**20
_MAX_SPARSE_DENSITY = 0.25  # With a larger share of non-zero values, sparse storage gains nothing.
_VALUES_PER_BLOCK = 2**20


def canonical(x: Any, name: str) -> Any:
    """Copy any SciPy matrix to a float64 CSR array without duplicate entries. ``name`` is its name in messages."""
    if x.ndim != 2 or x.shape[1] > MAX_FEATURES:
        raise DataError(
            f"{name} has shape {x.shape}. Sparse data needs a row for each sample, and at most {MAX_FEATURES:,} "
            "features. Number its features from 1 without gaps, or hash them."
        )
    matrix = sparse.csr_array(x, dtype=np.float64, copy=True)
    matrix.sum_duplicates()
    return matrix


def is_better_dense(parts: list[Any]) -> bool:
    """Whether the CSR arrays ``parts`` are so small or so full that keeping them sparse gains nothing."""
    num_values = sum(part.shape[0] * part.shape[1] for part in parts)
    if num_values <= _MAX_VALUES_ALWAYS_DENSE:
        return True
    num_non_zero = sum(part.nnz for part in parts)
    return num_non_zero > _MAX_SPARSE_DENSITY * num_values and num_values <= MAX_DENSE_VALUES


def dense(x: Any, needed_by: str, instead: str) -> np.ndarray:
    """Return ``x`` as a dense array, or raise a DataError if that would be too large.

    Args:
        x: A dense or a sparse array.
        needed_by: What needs dense data. It starts the error's message.
        instead: A sentence on what the user can do instead. It ends the message.
    """
    if not sparse.issparse(x):
        return x
    if x.shape[0] * x.shape[1] > MAX_DENSE_VALUES:
        raise DataError(
            f"{needed_by} needs dense data, and {x.shape[0]:,} samples of {x.shape[1]:,} features pass the limit of "
            f"{MAX_DENSE_VALUES:,} values (2 GiB). {instead}"
        )
    return x.toarray()


def checksum_pieces(x: Any) -> Iterator[np.ndarray]:
    """Yield the arrays to hash for the checksum of the CSR array ``x``.

    They are blocks of dense rows, so that the same data has one checksum whether it is sparse or dense. Data that is
    too large ever to be dense is hashed as it is stored.
    """
    num_samples, num_features = x.shape
    if num_samples * num_features > MAX_DENSE_VALUES:
        yield x.indptr.astype(np.int64)
        yield x.indices.astype(np.int64)
        yield x.data
        return
    rows_per_block = max(1, _VALUES_PER_BLOCK // num_features)
    for first in range(0, num_samples, rows_per_block):
        yield x[first : first + rows_per_block].toarray()
