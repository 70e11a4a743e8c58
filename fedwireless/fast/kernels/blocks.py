"""The blocks of a network on a CPU; and for the plainest chain of them, its outputs and one client's SGD in one call.

A step of such a small network is too short for Python to go from block to block, as ``neural/graph_steps.py`` does.
Compiling every kind of block into one call would take three times as long.

Weights are torch's parameters and then its buffers, flat. Samples and masks are in the order of :mod:`activations`.
"""

import math
from typing import NamedTuple

import numpy as np

from fedwireless.fast.kernels import (
    activations,
    dense,
    optimiser,
    pooled_convolution,
)
from fedwireless.fast.kernels.activations import Shape
from fedwireless.fast.kernels.lanes import WIDTH
from fedwireless.learning.kernels.jit import compiled, inlined
from fedwireless.learning.task import LocalSgd, Penalty

CONVOLUTION, POOLED_CONVOLUTION, FLATTEN, DENSE, NORM, MAX_POOL, MEAN, SUM = range(8)
CHAINED = (POOLED_CONVOLUTION, FLATTEN, DENSE)
ABSENT = -1


class Block(NamedTuple):
    """One row of the table that the kernels take. Values are numbered: 0 is the input, and n + 1 the output of block n.

    Attributes:
        source, other: The value that it takes, and that which a sum adds to it.
        rows, columns, channels: The shape of its input. A dense layer has only channels.
        side, stride, padding: Of a convolution's kernel.
        weights, bias, mean, variance, counter: Where they begin among all the weights.
        mask: Where the dropout mask of its output begins among a sample's masks.
        of_batch, momentum, floor: Whether a norm takes the batch's statistics; and torch's ``momentum`` and ``eps``.
    """

    kind: int
    source: int
    rows: int
    columns: int
    channels: int
    outputs: int
    other: int = ABSENT
    side: int = 1
    stride: int = 1
    padding: int = 0
    weights: int = ABSENT
    bias: int = ABSENT
    mean: int = ABSENT
    variance: int = ABSENT
    counter: int = ABSENT
    rectify: int = 0
    mask: int = ABSENT
    of_batch: bool = False
    momentum: float = 0.0
    floor: float = 0.0


RECORD = np.dtype([(name, kind) for name, kind in Block.__annotations__.items()])
"""A table is an array of these."""


@compiled
def _parameters(flat: np.ndarray, block: Block) -> tuple[np.ndarray, np.ndarray]:
    """Views of the block's weights, with a row for each output, and of its bias."""
    size = block.channels * block.side * block.side
    weights = flat[block.weights : block.weights + block.outputs * size].reshape(block.outputs, size)
    if block.bias == ABSENT:
        return weights, np.zeros(block.outputs, np.float32)
    return weights, flat[block.bias : block.bias + block.outputs]


@compiled
def _matrix(values: np.ndarray, count: int, size: int) -> np.ndarray:
    return values[: count * size].reshape(count, size)


@compiled
def _padded(block: Block, count: int) -> Shape:
    return count, block.rows + 2 * block.padding, block.columns + 2 * block.padding, block.channels


@compiled
def drop(values: np.ndarray, first: int, masks: np.ndarray) -> None:
    """Multiply by the masks that begin at ``first``, if there are any."""
    if first == ABSENT:
        return
    size = (len(values) - WIDTH) // len(masks)
    for sample in range(len(masks)):
        own, mask = values[sample * size : (sample + 1) * size], masks[sample, first : first + size]
        for j in range(size):
            own[j] *= mask[j]


@compiled
def _forward(weights: np.ndarray, table: np.ndarray, x: np.ndarray, masks: np.ndarray) -> list[np.ndarray]:
    """For each block its input, its pooling's winners and its output, one after the other."""
    count, flat = len(x), x.reshape(-1)
    values, trace = activations.unwritten(count * x.shape[1]), []
    for j in range(len(flat)):
        values[j] = flat[j]
    for block in table:
        winners = values
        if block.kind == FLATTEN:
            result = activations.transposed(values, count, block.rows * block.columns, block.channels)
        elif block.kind == DENSE:
            matrix, bias = _parameters(weights, block)
            result = activations.unwritten(count * block.outputs)
            dense.forward(_matrix(values, count, block.channels), matrix, bias, _matrix(result, count, block.outputs))
        else:
            matrix, bias = _parameters(weights, block)
            values = activations.framed(values, (count, block.rows, block.columns, block.channels), block.padding)
            result, winners = pooled_convolution.forward(values, _padded(block, count), matrix, block.side, bias)
        if block.rectify and block.kind != POOLED_CONVOLUTION:
            activations.rectify(result)
        drop(result, block.mask, masks)
        trace.extend([values, winners, result])
        values = result
    return trace


@inlined
def _backward(
    weights: np.ndarray,
    table: np.ndarray,
    trace: list[np.ndarray],
    masks: np.ndarray,
    slopes: np.ndarray,
    target: np.ndarray,
    factor: float,
) -> None:
    """Add ``factor`` times the gradient to ``target``, which may be ``weights``. ``slopes`` is that of the scores."""
    count = len(masks)
    for index in range(len(table) - 1, -1, -1):
        block, values, winners = table[index], trace[3 * index], trace[3 * index + 1]
        drop(slopes, block.mask, masks)
        if block.rectify:
            activations.keep_where_positive(slopes, trace[3 * index + 2])
        if block.kind == FLATTEN:
            slopes = activations.transposed(slopes, count, block.channels, block.rows * block.columns)
            continue
        matrix, (matrix_target, bias_target) = _parameters(weights, block)[0], _parameters(target, block)
        shape, earlier = (
            _padded(block, count),
            np.zeros(len(values) if index and block.kind == DENSE else 0, np.float32),
        )
        if block.kind == DENSE:
            inputs, upstream = _matrix(values, count, block.channels), _matrix(slopes, count, block.outputs)
            dense.backward(inputs, matrix, upstream, factor, (matrix_target, bias_target, earlier))
        else:
            if index:
                earlier = pooled_convolution.input_gradient(slopes, winners, shape, matrix, block.side)
                earlier = activations.framed(earlier, shape, -block.padding)
            targets = matrix_target, bias_target
            pooled_convolution.add_gradients(values, shape, slopes, winners, block.side, factor, *targets)
        slopes = earlier


@compiled
def cross_entropy_slopes(scores: np.ndarray, labels: np.ndarray, classes: int) -> np.ndarray:
    slopes = np.zeros(len(scores), np.float32)
    for sample, label in enumerate(labels):
        own, total = slice(sample * classes, (sample + 1) * classes), 0.0
        own_scores, own_slopes = scores[own], slopes[own]
        top = own_scores[0]
        for score in own_scores:
            top = max(top, score)
        for c in range(classes):
            own_slopes[c] = math.exp(own_scores[c] - top)
            total += own_slopes[c]
        for c in range(classes):
            own_slopes[c] = (own_slopes[c] / total - (c == label)) / len(labels)
    return slopes


@compiled
def scores(weights: np.ndarray, table: np.ndarray, x: np.ndarray) -> np.ndarray:
    """Shape (samples, classes), for a table without masks."""
    return _matrix(_forward(weights, table, x, x[:0])[-1], len(x), table[-1].outputs)


class Client(NamedTuple):
    """The arrays of :func:`optimiser.descend`. ``weights`` has the buffers too."""

    weights: np.ndarray
    start: np.ndarray
    correction: np.ndarray
    moments: np.ndarray


@compiled
def train(
    client: Client,
    table: np.ndarray,
    x: np.ndarray,
    y: np.ndarray,
    masks: np.ndarray,
    counts: np.ndarray,
    first_step: int,
    sgd: LocalSgd,
    penalty: Penalty,
) -> None:
    """Take a step on each batch. The batches lie one after the other in ``x``, and have ``counts`` samples."""
    weights, start, correction, moments = client
    is_fused = optimiser.can_fuse(sgd, penalty, correction)
    gradient = np.empty(0 if is_fused else len(start), np.float32)
    classes, end = table[-1].outputs, 0
    for step, count in enumerate(counts):
        batch, end = slice(end, end + count), end + count
        trace = _forward(weights, table, x[batch], masks[batch])
        slopes = cross_entropy_slopes(trace[-1], y[batch], classes)
        gradient.fill(0)
        target, factor = (weights, -sgd.lr) if is_fused else (gradient, 1.0)
        _backward(weights, table, trace, masks[batch], slopes, target, factor)
        if not is_fused:
            optimiser.descend(
                weights[: len(start)], gradient, start, correction, moments, first_step + step, sgd, penalty
            )
