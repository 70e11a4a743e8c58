"""The clients' optimiser: torch's SGD or Adam, with the penalty, the proximal term, a correction and clipping.

It is written out because ``torch.optim`` takes seconds to import torch's compiler. The tests compare the two.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import torch

from fedwireless.learning.kernels.optimiser_constants import ADAM_DECAYS, ADAM_FLOOR, CLIP_FLOOR
from fedwireless.learning.neural.flat_network import as_real
from fedwireless.learning.task import LocalSgd, Penalty


@dataclass
class ParameterState:
    """What the optimiser keeps for one parameter, during one client's training.

    Attributes:
        start: The parameter in the broadcast model, if the penalty or the proximal term needs it.
        correction: What is added to its gradient in every step, if anything.
        moments: Nothing for plain SGD, the momentum buffer, or Adam's first and second moments.
        steps_taken: How often it has been moved.
    """

    start: torch.Tensor | None
    correction: torch.Tensor | None
    moments: list[torch.Tensor]
    steps_taken: int = 0


class Optimiser:
    """Trains one client's ``parameters``, which begin as the broadcast model. It is used like those of torch.

    Args:
        correction: What is added to the gradient in every step, shape (trainable weights,), as SCAFFOLD needs.
    """

    def __init__(
        self, parameters: Sequence[torch.Tensor], sgd: LocalSgd, penalty: Penalty, correction: np.ndarray | None
    ) -> None:
        self.parameters = parameters
        self.sgd = sgd
        self.penalty = penalty
        weights = [as_real(parameter.detach()) for parameter in parameters]
        self.states = [
            ParameterState(tensor.clone() if is_regularised(sgd, penalty) else None, None, zero_moments(tensor, sgd))
            for tensor in weights
        ]
        if correction is not None:
            pieces = torch.tensor(correction).to(weights[0]).split([tensor.numel() for tensor in weights])
            for state, piece, tensor in zip(self.states, pieces, weights, strict=True):
                state.correction = piece.reshape(tensor.shape)

    def zero_grad(self) -> None:
        for parameter in self.parameters:
            parameter.grad = None

    @torch.no_grad()
    def step(self) -> None:
        """Move the parameters by the gradients that ``backward`` has left in them.

        As in torch, a parameter without a gradient is left alone, unless a regulariser or a correction moves it.
        """
        weights, gradients, states = [], [], []
        for parameter, state in zip(self.parameters, self.states, strict=True):
            if parameter.grad is not None:
                gradient = parameter.grad.to_dense() if parameter.grad.is_sparse else parameter.grad
            elif state.start is not None or state.correction is not None:
                gradient = torch.zeros_like(parameter)
            else:
                continue
            weights.append(as_real(parameter))
            gradients.append(as_real(gradient))
            states.append(state)
        if weights:
            descend(weights, gradients, states, self.sgd, self.penalty, _clip_by_norm)


def is_regularised(sgd: LocalSgd, penalty: Penalty) -> bool:
    """Whether the penalty or the proximal term adds to the gradient."""
    return bool(sgd.prox or penalty.l1 or penalty.l2)


def zero_moments(weights: torch.Tensor, sgd: LocalSgd) -> list[torch.Tensor]:
    """Return the moments of one parameter before the first step."""
    if sgd.adam:
        return [torch.zeros_like(weights), torch.zeros_like(weights)]
    if sgd.momentum:
        return [torch.zeros_like(weights)]
    return []


def descend(
    weights: list[torch.Tensor],
    gradients: list[torch.Tensor],
    states: list[ParameterState],
    sgd: LocalSgd,
    penalty: Penalty,
    clip: Callable[[list[torch.Tensor], float], list[torch.Tensor]],
) -> None:
    """Take one step, in place. Call it under ``torch.no_grad()``.

    Args:
        weights, gradients, states: One entry for each parameter. The gradients are those of the loss alone.
        clip: The function that shortens the gradients to a given norm.
    """
    # torch._foreach_add(a, b, alpha=c) is a[i] + c * b[i] for each i. On a GPU it takes one call for them all.
    if is_regularised(sgd, penalty):
        gradients = [
            gradient + _regulariser_gradient(tensor, state, sgd, penalty)
            for gradient, tensor, state in zip(gradients, weights, states, strict=True)
        ]
    corrections = [state.correction for state in states if state.correction is not None]
    if corrections:
        gradients = list(torch._foreach_add(gradients, corrections))
    if sgd.clip:
        gradients = clip(gradients, sgd.clip)
    if sgd.weight_decay:
        gradients = list(torch._foreach_add(gradients, weights, alpha=sgd.weight_decay))

    directions = []
    for gradient, state in zip(gradients, states, strict=True):
        state.steps_taken += 1
        if sgd.adam:
            directions.append(_adam_direction(gradient, state))
        elif sgd.momentum:
            directions.append(state.moments[0].mul_(sgd.momentum).add_(gradient))
        else:
            directions.append(gradient)
    torch._foreach_add_(weights, directions, alpha=-sgd.lr)


def _regulariser_gradient(
    weights: torch.Tensor, state: ParameterState, sgd: LocalSgd, penalty: Penalty
) -> torch.Tensor:
    """Return the gradient of the penalty and of FedProx's proximal term."""
    assert state.start is not None
    point = weights if sgd.regularise_locally else state.start
    gradient = penalty.l2 * point
    if penalty.l1:
        gradient = gradient + point.sign() * (penalty.l1 - penalty.concavity * point.abs()).clamp(min=0)
    if sgd.prox:
        gradient = gradient + sgd.prox * (weights - state.start)
    return gradient


def _clip_by_norm(gradients: list[torch.Tensor], max_norm: float) -> list[torch.Tensor]:
    """Scale the gradients down, so that the norm of all of them together is at most ``max_norm``."""
    norm = torch.stack([gradient.reshape(-1).norm() for gradient in gradients]).norm()
    factor = (max_norm / (norm + CLIP_FLOOR)).clamp(max=1)
    return [gradient.to(factor.dtype) * factor for gradient in gradients]


def _adam_direction(gradient: torch.Tensor, state: ParameterState) -> torch.Tensor:
    """Update Adam's moments, and return the direction of its step."""
    first_decay, second_decay = ADAM_DECAYS
    first_moment, second_moment = state.moments
    first_moment.lerp_(gradient, 1 - first_decay)
    second_moment.mul_(second_decay).addcmul_(gradient, gradient, value=1 - second_decay)
    denominator = (second_moment / (1 - second_decay**state.steps_taken)).sqrt_().add_(ADAM_FLOOR)
    return first_moment / (1 - first_decay**state.steps_taken) / denominator
