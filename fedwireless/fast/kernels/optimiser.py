"""One compiled step of a client's optimiser, with all its options, on flat arrays.

The kernels of networks and of linear models share it. ``learning/neural/optimiser.py`` has the same step in torch.
"""

import math

import numpy as np

from fedwireless.fast.kernels.samples import penalty_slope
from fedwireless.learning.kernels.jit import compiled
from fedwireless.learning.kernels.optimiser_constants import ADAM_DECAYS, ADAM_FLOOR, CLIP_FLOOR
from fedwireless.learning.task import LocalSgd, Penalty


@compiled
def is_bare(sgd: LocalSgd) -> bool:
    """Whether a step is just the step size times the gradient."""
    return not (sgd.momentum or sgd.weight_decay or sgd.adam or sgd.clip)


@compiled
def can_fuse(sgd: LocalSgd, penalty: Penalty, correction: np.ndarray) -> bool:
    """Whether a step follows the loss's gradient alone, so that each layer can take it in the backward pass."""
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
    """Take one step, which moves ``weights`` in place.

    Args:
        gradient: The gradient of the loss alone. It is overwritten.
        start: The broadcast model.
        correction: What is added to the gradient. It may be empty.
        moments: The optimiser's state, shape (2, weights), which starts as zeros.
        step: The number of steps taken before this one.
    """
    size = len(weights)
    if penalty.l2 or penalty.l1 or sgd.prox:
        point = weights if sgd.regularise_locally else start
        for j in range(size):
            gradient[j] += penalty_slope(penalty, point[j]) + sgd.prox * (weights[j] - start[j])
    for j in range(len(correction)):
        gradient[j] += correction[j]
    if sgd.clip or sgd.weight_decay:
        clip_factor = 1.0
        if sgd.clip:
            squared_norm = 0.0
            for j in range(size):
                squared_norm += gradient[j] * gradient[j]
            clip_factor = min(1.0, sgd.clip / (math.sqrt(squared_norm) + CLIP_FLOOR))
        for j in range(size):
            gradient[j] = clip_factor * gradient[j] + sgd.weight_decay * weights[j]
    if sgd.adam:
        first_decay, second_decay = ADAM_DECAYS
        first_debias = 1 - first_decay ** (step + 1)
        second_debias = 1 - second_decay ** (step + 1)
        for j in range(size):
            moments[0, j] = first_decay * moments[0, j] + (1 - first_decay) * gradient[j]
            moments[1, j] = second_decay * moments[1, j] + (1 - second_decay) * gradient[j] * gradient[j]
            gradient[j] = moments[0, j] / first_debias / (math.sqrt(moments[1, j] / second_debias) + ADAM_FLOOR)
    elif sgd.momentum:
        for j in range(size):
            gradient[j] = moments[0, j] = sgd.momentum * moments[0, j] + gradient[j]
    for j in range(size):
        weights[j] -= sgd.lr * gradient[j]
