"""The columns that a policy's ``metrics`` adds to ``metrics.csv``."""

import math
from collections.abc import Collection, Mapping, Sequence

import numpy as np

from fedwireless.core.columns import FIRST_METRICS
from fedwireless.simulation.engine import TrainingCell


class PolicyColumns:
    """Asks the policies for their columns at each row.

    A policy from before this hook may have a method ``metrics`` for its own use. So one that fails or gives anything
    else than numbers by name does not stop the run. It gets a warning.

    Attributes:
        notes: What the user should know of columns that were left out or renamed.
    """

    def __init__(self) -> None:
        self.notes: list[str] = []
        self._renamed: set[str] = set()

    def of(self, cells: Sequence[TrainingCell], taken: Collection[str]) -> dict[str, float]:
        """The means over the ``cells``. A column whose name is ``taken`` gets ``policy_`` in front."""
        if not cells[0].policy_metrics:
            return {}
        rows = [self._of_cell(cell) for cell in cells]
        columns = {}
        for name in dict.fromkeys(name for row in rows for name in row):
            if name in taken or name in FIRST_METRICS or name == "decoding_rate":
                self._renamed.add(name)
                self._note(f"The policy's column {name} is called policy_{name}, as metrics.csv has such a column.")
            column = f"policy_{name}" if name in self._renamed else name
            columns[column] = float(np.mean([row.get(name, math.nan) for row in rows]))
        return columns

    def _of_cell(self, cell: TrainingCell) -> dict[str, float]:
        assert cell.policy_metrics
        try:
            metrics = cell.policy_metrics()
            if not (isinstance(metrics, Mapping) and all(isinstance(name, str) for name in metrics)):
                raise TypeError(f"it gave a {type(metrics).__name__}, and not a dict of numbers by name")
            return {name: float(value) for name, value in metrics.items()}
        except Exception as error:
            policy, cause = type(cell.policy).__name__, f"{type(error).__name__}: {error}"
            self._note(f"Warning: some rows lack the columns of {policy}.metrics(), which failed with {cause}.")
            return {}

    def _note(self, note: str) -> None:
        if note not in self.notes and len(self.notes) < 10:
            self.notes.append(note)
