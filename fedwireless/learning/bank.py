"""The bank that holds every model of a trial."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from fedwireless.core.errors import ConfigError
from fedwireless.core.state import Stateful, saves
from fedwireless.learning.compression.base import MAX_PER_UE_BYTES

if TYPE_CHECKING:
    from fedwireless.learning.algorithms.base import Algorithm


@saves("versions", "users", unsaved=("algorithms", "num_cells"))
class ModelBank(Stateful):
    """Every model that a UE may train from, each as a flat vector in a numbered row.

    Row c is the model that the AP of cell c has now, which is its algorithm's ``weights``. A synchronous run needs no
    other row. Under ``aggregation=buffered``, the AP moves on while UEs still work on older versions of its model.
    The rows after those of the cells keep these versions.

    Attributes:
        algorithms: That of each cell.
        versions: The rows after those of the cells, shape (rows, weights).
        users: For each of those rows, how many jobs still need it. A row without users is used again.
    """

    def __init__(self, algorithms: Sequence["Algorithm"]) -> None:
        self.algorithms = algorithms
        self.num_cells = len(algorithms)
        weights = algorithms[0].weights
        self.versions = np.zeros((0, np.size(weights)), weights.dtype)
        self.users = np.zeros(0, np.int64)

    def __getitem__(self, row: int) -> np.ndarray:
        """The model in ``row`` itself, and not a copy."""
        if row < self.num_cells:
            return self.algorithms[row].weights
        return self.versions[row - self.num_cells]

    def keep_version(self, cell: int) -> int:
        """Copy the present model of ``cell`` to a free row, and return the row's number."""
        row = self._free_row()
        self[row][:] = self[cell]
        return row

    def add_users(self, row: int, count: int) -> None:
        """Note that ``count`` more jobs start from the kept version in ``row``."""
        self.users[row - self.num_cells] += count

    def release(self, rows: np.ndarray) -> None:
        """Note that one job no longer needs each of ``rows``. A row may come several times."""
        self.users -= np.bincount(rows, minlength=self.num_cells + len(self.users))[self.num_cells :]

    @np.errstate(over="ignore", invalid="ignore")
    def average(self) -> np.ndarray:
        """The mean of the cells' present models, weighted by their samples."""
        samples = np.array([algorithm.task.sizes.sum() for algorithm in self.algorithms])
        models = np.array([algorithm.weights for algorithm in self.algorithms])
        return (samples / samples.sum()).astype(models.dtype) @ models

    def _free_row(self) -> int:
        """The first row that no job needs. The bank grows if it has none."""
        count = len(self.users)
        if count:
            least_used = int(self.users.argmin())
            if not self.users[least_used]:
                return self.num_cells + least_used
        self._grow()
        return self.num_cells + count

    def _grow(self) -> None:
        """Add about a quarter more rows, as far as the limit on memory allows."""
        count = len(self.users)
        most_rows = max(1, MAX_PER_UE_BYTES // (self.versions.shape[1] * self.versions.itemsize))
        more = min(1 + count // 4, most_rows - count)
        if more < 1:
            raise ConfigError(
                f"The {count + 1:,} versions of the model in flight pass the limit of {MAX_PER_UE_BYTES // 2**30} GB. "
                "Lower aggregation.concurrency, or raise aggregation.buffer."
            )
        self.versions = np.pad(self.versions, ((0, more), (0, 0)))
        self.users = np.pad(self.users, (0, more))
