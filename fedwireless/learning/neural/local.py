"""Local SGD of one client at a time. It serves any module, and is the yardstick for the faster ways."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import torch
from torch.nn import functional
from torch.nn.modules.batchnorm import _BatchNorm

from fedwireless.learning.neural.network import Network, seeded
from fedwireless.learning.task import LocalSgd, Penalty


class Work(NamedTuple):
    """What the clients of one round have in common."""

    x: torch.Tensor
    y: torch.Tensor
    squared_loss: bool
    sgd: LocalSgd
    penalty: Penalty


def sample_losses(scores: torch.Tensor, labels: torch.Tensor, squared: bool) -> torch.Tensor:
    if squared:
        return (scores - functional.one_hot(labels, scores.shape[1])).square().sum(dim=1) / 2
    return functional.cross_entropy(scores, labels, reduction="none")


@torch.no_grad()
def descend(
    work: Work, parameters: Sequence[torch.Tensor], gradients: Sequence[torch.Tensor], starts: Sequence[torch.Tensor]
) -> None:
    """One SGD step in place, with the penalty and the proximal term. ``starts`` is the broadcast model."""
    sgd, (l2, l1, concavity) = work.sgd, work.penalty
    for parameter, gradient, start in zip(parameters, gradients, starts, strict=True):
        if l1 or l2:
            at = parameter if sgd.regularise_locally else start
            gradient = gradient + l2 * at + at.sign() * (l1 - concavity * at.abs()).clamp(min=0)
        if sgd.prox:
            gradient = gradient + sgd.prox * (parameter - start)
        parameter.sub_(gradient, alpha=sgd.lr)


def train_one(
    network: Network,
    work: Work,
    weights: np.ndarray,
    batches: np.ndarray,
    seed: int,
    correction: np.ndarray | None = None,
) -> np.ndarray:
    """One client's model after a step on each row of ``batches`` (rows of ``work.x``; −1 pads)."""
    network.write(weights)
    module, parameters = network.module.train(), network.parameters
    starts = [parameter.detach().clone() for parameter in parameters]
    norms = [layer for layer in module.modules() if isinstance(layer, _BatchNorm) and layer.training]
    shifts = () if correction is None else torch.tensor(correction).to(starts[0]).split([p.numel() for p in parameters])
    with seeded(seed, work.x.device), torch.enable_grad():
        for batch in batches:
            rows = torch.from_numpy(batch[batch >= 0])
            if len(rows) == 1 and not all(norm.track_running_stats for norm in norms):
                continue
            for norm in norms:
                norm.train(len(rows) > 1)  # One sample has no batch statistics.
            loss = sample_losses(module(work.x[rows]), work.y[rows], work.squared_loss).mean()
            gradients = torch.autograd.grad(loss, parameters, materialize_grads=True)
            if shifts:
                gradients = tuple(g + shift.view(g.shape) for g, shift in zip(gradients, shifts, strict=True))
            descend(work, parameters, gradients, starts)
    return network.read()
