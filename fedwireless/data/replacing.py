"""``data.replace``: changes codes among the features, such as 100 for "not heard", and points out a likely one."""

import math
from collections import Counter
from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy.sparse import issparse

from fedwireless.core.errors import ConfigError
from fedwireless.core.options import number_as_text
from fedwireless.data import sparse

_MOST_CELLS = 200_000  # A likely code is sought in evenly spaced rows with about this many cells.
_FEWEST_OTHER_VALUES = 5  # With fewer distinct values, the features are flags or grades, and no measurements.


class Replacer:
    """Applies ``data.replace`` to arrays, and counts the cells that it changes.

    Args:
        replacements: The new number for each old one, or None to make it missing. An old number may be given as
            text, since JSON has no other keys.

    Attributes:
        new_values: The same as floats, with NaN for a missing value.
    """

    def __init__(self, replacements: Mapping[Any, float | None] | None = None) -> None:
        self.new_values = {
            _old_number(old): math.nan if new is None else float(new) for old, new in (replacements or {}).items()
        }
        self._counts = Counter[float]()

    @property
    def makes_missing(self) -> bool:
        """Whether any number becomes a missing value."""
        return any(map(math.isnan, self.new_values.values()))

    def __call__(self, x: Any) -> Any:
        """Return ``x``, a dense or a CSR array, with the new numbers. Only a copy is changed, and each cell once."""
        if not self.new_values:
            return x
        if issparse(x) and 0 not in self.new_values:
            matrix = x.copy()
            matrix.data = self(matrix.data)
            return matrix
        x = sparse.dense(x, "data.replace changes the zeros, so it", "Remove 0 from it.")
        stays_pixels = x.dtype == np.uint8 and all(new in range(256) for new in self.new_values.values())
        replaced = x.copy() if stays_pixels else x.astype(float)
        for old, new in self.new_values.items():
            is_old = _equals(x, old)
            replaced[is_old] = new
            self._counts[old] += int(np.count_nonzero(is_old))
        return replaced

    def notes(self) -> list[str]:
        """Say how many cells each replacement has changed so far."""
        notes = []
        for old, new in self.new_values.items():
            if self._counts[old]:
                result = "a missing value" if math.isnan(new) else number_as_text(new)
                notes.append(f"data.replace made {result} of {number_as_text(old)} in {self._counts[old]:,} cell(s).")
            else:
                notes.append(f"data.replace has no effect on {number_as_text(old)}, which is in no column of numbers.")
        return notes

    def code_notes(self, x: np.ndarray, columns: list[int] | None = None) -> list[str]:
        """Return a note if one value fills most cells and lies apart from the rest, unless the user put it there.

        Args:
            x: The features, shape (samples, features), with NaN for a missing value.
            columns: The features that hold numbers; by default all.
        """
        step = min(1 + x.size // _MOST_CELLS, len(x))
        cells = x[::step] if columns is None else x[::step, columns]
        code = _likely_code(cells.astype(float))
        if code is None or code in self.new_values.values():
            return []
        shown = number_as_text(code)
        return [
            f"Warning: {shown} fills {np.mean(cells == code):.0%} of the cells of numbers and lies apart from the "
            f'rest, so it may be a code, as for "not heard". It is trained on as it is; data.replace={{{shown}:NUMBER}}'
            " gives it another value."
        ]


def _old_number(key: Any) -> float:
    try:
        number = float(key)
    except (TypeError, ValueError):
        number = math.nan
    if math.isnan(number):
        raise ConfigError(
            f"data.replace changes numbers, and {key!r} is none. Write it as in data.replace={{100:-105}}. "
            "data.missing says what becomes of missing values."
        )
    return number


def _equals(x: np.ndarray, number: float) -> np.ndarray:
    """Find the cells that hold ``number``, also if they were once rounded to 32 bits, as -999.9 may have been."""
    with np.errstate(over="ignore"):
        rounded = np.float32(number)
    is_equal = x == number
    if float(str(rounded)) == number:
        is_equal |= x == float(rounded)
    return is_equal


def _likely_code(cells: np.ndarray) -> float | None:
    """Find the value that fills most of ``cells``, shape (rows, columns), if it lies apart from the others."""
    known = cells[~np.isnan(cells)]
    if not len(known):
        return None
    middle = len(known) // 2
    value = float(np.partition(known, middle)[middle])  # A value that fills most cells is also the median.
    is_value = cells == value
    if 2 * np.count_nonzero(is_value) <= len(known):
        return None

    # Compare it within the columns that it dominates, as others may measure something else.
    dominated = cells[:, is_value.mean(axis=0) > 0.5]
    others = dominated[(dominated != value) & ~np.isnan(dominated)]
    distinct = np.unique(others)
    if len(distinct) < _FEWEST_OTHER_VALUES:
        return None
    with np.errstate(over="ignore", invalid="ignore"):
        gap = np.quantile(np.abs(others - value), 0.01)
        lies_apart = gap > others.std() and gap > 2 * np.median(np.diff(distinct))
    return value if lies_apart else None
