"""What the ways of training are given."""

from collections.abc import Sequence
from contextlib import AbstractContextManager, nullcontext
from typing import Any, NamedTuple, cast

import numpy as np
import torch

from fedwireless.learning.kernels import draws
from fedwireless.learning.neural.augmenting import Augmenter
from fedwireless.learning.neural.calling import Batch
from fedwireless.learning.neural.criteria import Criterion
from fedwireless.learning.neural.inputs import Inputs
from fedwireless.learning.task import LocalSgd, Penalty


class Work(NamedTuple):
    """What the clients of one round have in common. ``weights`` is the broadcast model."""

    weights: np.ndarray
    x: Inputs
    y: torch.Tensor
    criterion: Criterion
    sgd: LocalSgd
    penalty: Penalty
    is_bfloat16: bool = False
    augmenter: Augmenter | None = None

    def batch(self, rows: np.ndarray, seed: int, step: int) -> tuple[Batch, torch.Tensor]:
        """The inputs and the targets of one ``step`` of the client with this ``seed``."""
        x, y = self.x[rows], self.y[rows]
        return self.augmenter(x, y, draws.ue_key(seed, step, -1)) if self.augmenter else (x, y)

    def joined(self, batches: Sequence[tuple[np.ndarray, int, int]]) -> torch.Tensor:
        """The inputs of several batches of one input each, given by the arguments of :meth:`batch`."""
        if self.augmenter:
            return torch.cat([cast(torch.Tensor, self.batch(*own)[0]) for own in batches])
        return cast(torch.Tensor, self.x[np.concatenate([rows for rows, _, _ in batches])])

    def precision(self) -> AbstractContextManager[Any]:
        return torch.autocast(self.x.device.type, torch.bfloat16) if self.is_bfloat16 else nullcontext()


class Client(NamedTuple):
    """One client's part.

    Attributes:
        batches: For each step, rows of the work's ``x``.
        seed: Of its dropout.
        correction: Is added to its gradients.
        model: Receives its local model.
    """

    batches: list[np.ndarray]
    seed: int
    correction: np.ndarray | None
    model: np.ndarray
