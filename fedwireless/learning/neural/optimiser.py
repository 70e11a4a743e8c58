"""The clients' optimiser in torch. ``kernels/optimiser.py`` has the same for the compiled ways."""

from collections.abc import Sequence

import torch

from fedwireless.fast.kernels.optimiser import ADAM_DECAYS, ADAM_FLOOR, CLIP_FLOOR
from fedwireless.learning.task import LocalSgd, Penalty


class Optimiser:
    """Moves ``parameters`` in place. Each has a first axis of clients, and begins as the broadcast model.

    Args:
        correction: Is added to the gradients, shape (clients, trainable weights).
    """

    def __init__(
        self, parameters: Sequence[torch.Tensor], sgd: LocalSgd, penalty: Penalty, correction: torch.Tensor | None
    ) -> None:
        self.parameters, self.sgd, self.penalty, self.corrections = parameters, sgd, penalty, None
        self.starts = [tensor[0].clone() for tensor in parameters] if sgd.prox or penalty.l1 or penalty.l2 else None
        self.skipped = [0] * len(parameters)
        moments = 2 if sgd.adam else bool(sgd.momentum)
        self.moments = [[torch.zeros_like(tensor) for tensor in parameters] for _ in range(moments)]
        if correction is not None:
            pieces = correction.to(parameters[0]).split([tensor[0].numel() for tensor in parameters], dim=1)
            self.corrections = [piece.reshape(tensor.shape) for piece, tensor in zip(pieces, parameters, strict=True)]

    @torch.no_grad()
    def step(self, gradients: Sequence[torch.Tensor | None], number: int, clients: slice | None = None) -> None:
        """Step ``number``, from 0, of some ``clients`` or of all. ``gradients`` are those of the loss alone.

        As in torch's optimisers, a parameter without any gradient is left alone.
        """
        is_pulled = bool(self.starts or self.corrections)
        moving = [index for index, gradient in enumerate(gradients) if is_pulled or gradient is not None]
        for index in set(range(len(gradients))).difference(moving):
            self.skipped[index] += 1
        if not moving:
            return

        def own(tensors: Sequence[torch.Tensor]) -> list[torch.Tensor]:
            return [tensors[index] if clients is None else tensors[index][clients] for index in moving]

        sgd, parameters = self.sgd, own(self.parameters)
        given = (gradients[index] for index in moving)
        moves = [torch.zeros_like(at) if move is None else move for move, at in zip(given, parameters, strict=True)]
        if self.starts:
            moves = [move + self._pull(*pair) for move, *pair in zip(moves, parameters, self.starts, strict=True)]
        if self.corrections:
            moves = list(torch._foreach_add(moves, own(self.corrections)))
        if sgd.clip:
            lengths = torch.stack([move.reshape(len(move), -1).norm(dim=1) for move in moves]).norm(dim=0)
            shrink = (sgd.clip / (lengths + CLIP_FLOOR)).clamp(max=1)
            moves = [move * shrink.view(-1, *[1] * (move.ndim - 1)) for move in moves]
        if sgd.weight_decay:
            moves = list(torch._foreach_add(moves, parameters, alpha=sgd.weight_decay))
        if sgd.adam:
            steps = [number - self.skipped[index] for index in moving]
            moves = list(map(_adam, moves, own(self.moments[0]), own(self.moments[1]), steps))
        elif sgd.momentum:
            moves = [mean.mul_(sgd.momentum).add_(move) for move, mean in zip(moves, own(self.moments[0]), strict=True)]
        torch._foreach_add_(parameters, moves, alpha=-sgd.lr)

    def _pull(self, parameter: torch.Tensor, start: torch.Tensor) -> torch.Tensor:
        """The gradient of the penalty and of the proximal term."""
        (l2, l1, concavity), at = self.penalty, parameter if self.sgd.regularise_locally else start
        pull = l2 * at + at.sign() * (l1 - concavity * at.abs()).clamp(min=0) if l1 else l2 * at
        return pull + self.sgd.prox * (parameter - start) if self.sgd.prox else pull


def _adam(gradient: torch.Tensor, mean: torch.Tensor, square: torch.Tensor, number: int) -> torch.Tensor:
    first, second = ADAM_DECAYS
    mean.lerp_(gradient, 1 - first)
    square.mul_(second).addcmul_(gradient, gradient, value=1 - second)
    spread = (square / (1 - second ** (number + 1))).sqrt_().add_(ADAM_FLOOR)
    return mean / (1 - first ** (number + 1)) / spread
