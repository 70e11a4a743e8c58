"""One step of a client's optimiser, with all its options. Arrays are flat."""

import math

import numpy as np

from fedwireless.fast.kernels.samples import penalty_slope
from fedwireless.learning.kernels.jit import compiled
from fedwireless.learning.task import LocalSgd, Penalty

ADAM_DECAYS, ADAM_FLOOR, CLIP_FLOOR = (0.9, 0.999), 1e-8, 1e-6  # As in torch.


@compiled
def is_bare(sgd: LocalSgd) -> bool:
    """Whether a step is just the step size times the gradient."""
    return not (sgd.momentum or sgd.weight_decay or sgd.adam or sgd.clip)


@compiled
def can_fuse(sgd: LocalSgd, penalty: Penalty, correction: np.ndarray) -> bool:
    """Whether a step follows the loss's gradient alone, so that each layer can take it on the way back."""
    return is_bare(sgd) and not (penalty.l2 or penalty.l1 or sgd.prox or len(correction))


@compiled
def descend(
    weights: np.ndarray,
    gradient: np.ndarray,
    start: np.ndarray,
    correction: np.ndarray,
    moments: np.ndarray,
    step: int,
    sgd: LocalSgd,
    penalty: Penalty,
) -> None:
    """Move ``weights`` in place, and spoil ``gradient``, which is that of the loss alone.

    Args:
        start: The broadcast model.
        correction: Is added to the gradient, unless it is empty.
        moments: The optimiser's state, shape (2, weights); zeros before ``step`` 0.
    """
    size = len(weights)
    if penalty.l2 or penalty.l1 or sgd.prox:
        at = weights if sgd.regularise_locally else start
        for j in range(size):
            gradient[j] += penalty_slope(penalty, at[j]) + sgd.prox * (weights[j] - start[j])
    for j in range(len(correction)):
        gradient[j] += correction[j]
    if sgd.clip or sgd.weight_decay:
        squares = 0.0
        for j in range(size if sgd.clip else 0):
            squares += gradient[j] * gradient[j]
        shrink = min(1.0, sgd.clip / (math.sqrt(squares) + CLIP_FLOOR)) if sgd.clip else 1.0
        for j in range(size):
            gradient[j] = shrink * gradient[j] + sgd.weight_decay * weights[j]
    if sgd.adam:
        first, second = ADAM_DECAYS
        first_fill, second_fill = 1 - first ** (step + 1), 1 - second ** (step + 1)
        for j in range(size):
            moments[0, j] = first * moments[0, j] + (1 - first) * gradient[j]
            moments[1, j] = second * moments[1, j] + (1 - second) * gradient[j] * gradient[j]
            gradient[j] = moments[0, j] / first_fill / (math.sqrt(moments[1, j] / second_fill) + ADAM_FLOOR)
    elif sgd.momentum:
        for j in range(size):
            gradient[j] = moments[0, j] = sgd.momentum * moments[0, j] + gradient[j]
    for j in range(size):
        weights[j] -= sgd.lr * gradient[j]
