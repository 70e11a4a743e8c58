"""What the ways of training are given, and the loss that they minimise."""

from contextlib import AbstractContextManager, nullcontext
from typing import Any, NamedTuple

import numpy as np
import torch
from torch.nn import functional

from fedwireless.learning.neural.inputs import Inputs
from fedwireless.learning.task import LocalSgd, Penalty


class Work(NamedTuple):
    """What the clients of one round have in common. ``weights`` is the broadcast model."""

    weights: np.ndarray
    x: Inputs
    y: torch.Tensor
    squared_loss: bool
    sgd: LocalSgd
    penalty: Penalty
    is_bfloat16: bool = False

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


def sample_losses(scores: torch.Tensor, targets: torch.Tensor, squared: bool) -> torch.Tensor:
    """Half the squared error from values or, if ``squared``, from one-hot classes; else the cross-entropy."""
    scores = scores if scores.dtype == torch.float64 else scores.float()
    if targets.is_floating_point():
        return (scores[:, 0] - targets.to(scores.dtype)).square() / 2
    if squared:
        return (scores - functional.one_hot(targets, scores.shape[1])).square().sum(dim=1) / 2
    if scores.shape[1] == 1:
        return functional.binary_cross_entropy_with_logits(scores[:, 0], targets.to(scores.dtype), reduction="none")
    return functional.cross_entropy(scores, targets, reduction="none")
