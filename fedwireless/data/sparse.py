"""Features that are mostly zero. They are kept as a SciPy CSR array of float64."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import sparse

from fedwireless.core.errors import DataError

MAX_DENSE_VALUES = 2**28
"""Most samples × features that are ever made dense: 2 GiB as float64."""

MAX_FEATURES = 2**25

_FEW_VALUES = 2**20
_MOSTLY_ZERO = 0.25
_VALUES_AT_ONCE = 2**20


def canonical(x: Any, name: str) -> Any:
    """A copy of a SciPy matrix in the one form that we keep."""
    if x.ndim != 2 or x.shape[1] > MAX_FEATURES:
        raise DataError(
            f"{name} has shape {x.shape}. Sparse data needs a row for each sample, and at most {MAX_FEATURES:,} "
            "features. Number its features from 1 without gaps, or hash them."
        )
    matrix = sparse.csr_array(x, dtype=np.float64, copy=True)
    matrix.sum_duplicates()
    return matrix


def is_better_dense(parts: list[Any]) -> bool:
    """Whether the CSR arrays ``parts`` are small or full, so that nothing is gained by keeping them sparse."""
    values = sum(part.shape[0] * part.shape[1] for part in parts)
    is_full = sum(part.nnz for part in parts) > _MOSTLY_ZERO * values
    return values <= _FEW_VALUES or (is_full and values <= MAX_DENSE_VALUES)


def dense(x: Any, needed_by: str, instead: str) -> np.ndarray:
    """``x`` as an ordinary array, or an error if that is too large."""
    if not sparse.issparse(x):
        return x
    if x.shape[0] * x.shape[1] > MAX_DENSE_VALUES:
        raise DataError(
            f"{needed_by} needs dense data, and {x.shape[0]:,} samples of {x.shape[1]:,} features pass the limit of "
            f"{MAX_DENSE_VALUES:,} values (2 GiB). {instead}"
        )
    return x.toarray()


def content(x: Any) -> Iterator[np.ndarray]:
    """The arrays that make its checksum: its dense rows, so that the form does not matter, unless they are too many."""
    samples, features = x.shape
    if samples * features > MAX_DENSE_VALUES:
        yield from (x.indptr.astype(np.int64), x.indices.astype(np.int64), x.data)
        return
    step = max(1, _VALUES_AT_ONCE // features)
    yield from (x[first : first + step].toarray() for first in range(0, samples, step))
