"""A graph of common layers on a CPU: its outputs, and one client's SGD on the cross-entropy.

Weights are torch's parameters and then its buffers, flat. Samples and masks are in the order of :mod:`activations`.
"""

import math
from typing import NamedTuple

import numpy as np

from fedwireless.learning.kernels import (
    activations,
    convolution,
    dense,
    normalisation,
    optimiser,
    pooled_convolution,
    pooling,
)
from fedwireless.learning.kernels.activations import Shape
from fedwireless.learning.kernels.jit import compiled
from fedwireless.learning.kernels.lanes import WIDTH
from fedwireless.learning.task import LocalSgd, Penalty

CONVOLUTION, POOLED_CONVOLUTION, FLATTEN, DENSE, NORM, MAX_POOL, MEAN, SUM = range(8)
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
    of_batch: int = 0
    momentum: float = 0.0
    floor: float = 0.0


RECORD = np.dtype([(name, kind) for name, kind in Block.__annotations__.items()])
"""A table is an array of these."""


@compiled
def _parameters(flat: np.ndarray, block: Block) -> tuple[np.ndarray, np.ndarray]:
    """Views of the block's weights, with a row for each output, and of its bias."""
    size = 1 if block.kind == NORM else block.channels * block.side * block.side
    weights = flat[block.weights : block.weights + block.outputs * size].reshape(block.outputs, size)
    if block.bias == ABSENT:
        return weights, np.zeros(block.outputs, np.float32)
    return weights, flat[block.bias : block.bias + block.outputs]


@compiled
def _matrix(values: np.ndarray, count: int, size: int) -> np.ndarray:
    return values[: count * size].reshape(count, size)


@compiled
def _shape(block: Block, count: int, padding: int) -> Shape:
    return count, block.rows + 2 * padding, block.columns + 2 * padding, block.channels


@compiled
def _drop(values: np.ndarray, block: Block, masks: np.ndarray) -> None:
    if block.mask == ABSENT:
        return
    size = (len(values) - WIDTH) // len(masks)
    for sample in range(len(masks)):
        own, mask = values[sample * size : (sample + 1) * size], masks[sample, block.mask : block.mask + size]
        for j in range(size):
            own[j] *= mask[j]


@compiled
def _moments(weights: np.ndarray, block: Block, values: np.ndarray, shape: Shape) -> np.ndarray:
    """The means and variances that a norm uses. Those of a batch move the running ones."""
    channels, count = block.channels, shape[0] * shape[1] * shape[2]
    moments = normalisation.statistics(values, shape) if block.of_batch else np.empty(2 * channels, np.float32)
    for c in range(channels):
        mean, variance = block.mean + c, block.variance + c
        if block.of_batch:
            weights[mean] += block.momentum * (moments[c] - weights[mean])
            weights[variance] += block.momentum * (moments[channels + c] * count / (count - 1) - weights[variance])
        else:
            moments[c], moments[channels + c] = weights[mean], weights[variance]
    if block.counter != ABSENT:
        weights[block.counter] += 1
    return moments


@compiled
def _forward(weights: np.ndarray, table: np.ndarray, x: np.ndarray, masks: np.ndarray) -> list[tuple[np.ndarray, ...]]:
    """For each value: the input that made it, what else the backward pass needs, and the value itself."""
    count, samples = len(x), activations.zeros((len(x), 1, 1, x.shape[1]))
    activations.add_to(samples[: x.size], x.reshape(-1))
    trace: list[tuple[np.ndarray, ...]] = [(samples, samples, samples)]
    for block in table:
        shape, padded = _shape(block, count, 0), _shape(block, count, block.padding)
        values = extra = activations.framed(trace[block.source][2], shape, block.padding)
        if block.kind == FLATTEN:
            result = activations.transposed(values, count, block.rows * block.columns, block.channels)
        elif block.kind == MAX_POOL:
            result, extra = pooling.largest(values, shape)
        elif block.kind == MEAN:
            result = pooling.means(values, shape)
        elif block.kind == SUM:
            result = values.copy()
            if block.other != ABSENT:
                activations.add_to(result, trace[block.other][2])
        else:
            matrix, bias = _parameters(weights, block)
            if block.kind == DENSE:
                result = activations.unwritten((count, 1, 1, block.outputs))
                dense.forward(
                    _matrix(values, count, block.channels), matrix, bias, _matrix(result, count, block.outputs)
                )
            elif block.kind == NORM:
                extra = _moments(weights, block, values, shape)
                result = normalisation.forward(values, shape, extra, matrix.reshape(-1), bias, block.floor)
            elif block.kind == CONVOLUTION:
                result = convolution.forward(values, padded, matrix, block.side, block.stride, bias)
            else:
                result, extra = pooled_convolution.forward(values, padded, matrix, block.side, bias)
        if block.rectify and block.kind != POOLED_CONVOLUTION:
            activations.rectify(result)
        _drop(result, block, masks)
        trace.append((values, extra, result))
    return trace


@compiled
def _through_weights(
    weights: np.ndarray,
    block: Block,
    step: tuple[np.ndarray, ...],
    count: int,
    slopes: np.ndarray,
    target: np.ndarray,
    factor: float,
) -> np.ndarray:
    """It adds to ``target``, and gives the gradient of the block's input, unless that is the sample."""
    values, extra, _ = step
    shape, side, stride = _shape(block, count, block.padding), block.side, block.stride
    matrix, (matrix_target, bias_target) = _parameters(weights, block)[0], _parameters(target, block)
    if block.kind == NORM:
        gradients = normalisation.backward(
            values, shape, extra, matrix.reshape(-1), block.floor, block.of_batch > 0, slopes
        )
        for channel in range(block.channels):
            matrix_target[channel, 0] += np.float32(factor) * gradients[0, channel]
            bias_target[channel] += np.float32(factor) * gradients[1, channel]
        return slopes
    earlier = slopes[:0]
    if block.kind == CONVOLUTION:
        if block.source:
            earlier = convolution.input_gradient(slopes, shape, matrix, side, stride)
        convolution.add_gradients(values, shape, slopes, side, stride, factor, matrix_target, bias_target)
    elif block.kind == POOLED_CONVOLUTION:
        if block.source:
            earlier = pooled_convolution.input_gradient(slopes, extra, shape, matrix, side)
        pooled_convolution.add_gradients(values, shape, slopes, extra, side, factor, matrix_target, bias_target)
    else:
        if block.source:
            earlier = activations.zeros(shape)
        inputs, upstream = _matrix(values, count, block.channels), _matrix(slopes, count, block.outputs)
        dense.backward(inputs, matrix, upstream, factor, (matrix_target, bias_target, earlier))
    return activations.framed(earlier, shape, -block.padding) if block.source else earlier


@compiled
def _backward(
    weights: np.ndarray,
    table: np.ndarray,
    trace: list[tuple[np.ndarray, ...]],
    masks: np.ndarray,
    of_scores: np.ndarray,
    target: np.ndarray,
    factor: float,
) -> None:
    """Add ``factor`` times the gradient to ``target``, which may be ``weights``. It empties ``trace``."""
    count, gradients = len(masks), [of_scores[:0] for _ in trace]
    gradients[-1] = of_scores
    for index in range(len(table) - 1, -1, -1):
        block, step, slopes = table[index], trace.pop(), gradients.pop()
        shape = _shape(block, count, 0)
        _drop(slopes, block, masks)
        if block.rectify:
            activations.keep_where_positive(slopes, step[2])
        if block.kind == FLATTEN:
            slopes = activations.transposed(slopes, count, block.channels, block.rows * block.columns)
        elif block.kind == MAX_POOL:
            slopes = pooling.to_the_winners(slopes, step[1], shape)
        elif block.kind == MEAN:
            slopes = pooling.shared_out(slopes, shape)
        elif block.kind != SUM:
            slopes = _through_weights(weights, block, step, count, slopes, target, factor)
        for value in (block.source, block.other):
            if value > 0 and len(gradients[value]):
                activations.add_to(gradients[value], slopes)
            elif value > 0:
                gradients[value] = slopes if value == block.source else slopes.copy()


@compiled
def _cross_entropy_slopes(scores: np.ndarray, labels: np.ndarray, classes: int) -> np.ndarray:
    slopes = np.zeros_like(scores)
    for sample, label in enumerate(labels):
        own, total = slice(sample * classes, (sample + 1) * classes), 0.0
        own_scores, own_slopes = scores[own], slopes[own]
        top = own_scores.max()
        for c in range(classes):
            own_slopes[c] = math.exp(own_scores[c] - top)
            total += own_slopes[c]
        for c in range(classes):
            own_slopes[c] = (own_slopes[c] / total - (c == label)) / len(labels)
    return slopes


@compiled
def scores(weights: np.ndarray, table: np.ndarray, x: np.ndarray) -> np.ndarray:
    """Shape (samples, classes), for a table without masks."""
    return _matrix(_forward(weights, table, x, x[:0])[-1][2], len(x), table[-1].outputs)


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
    is_fused = optimiser.is_bare(sgd) and not (penalty.l2 or penalty.l1 or sgd.prox or len(correction))
    gradient = np.empty(0 if is_fused else len(start), np.float32)
    classes, end = table[-1].outputs, 0
    for step, count in enumerate(counts):
        batch, end = slice(end, end + count), end + count
        trace = _forward(weights, table, x[batch], masks[batch])
        slopes = _cross_entropy_slopes(trace[-1][2], y[batch], classes)
        gradient.fill(0)
        target, factor = (weights, -sgd.lr) if is_fused else (gradient, 1.0)
        _backward(weights, table, trace, masks[batch], slopes, target, factor)
        if not is_fused:
            optimiser.descend(
                weights[: len(start)], gradient, start, correction, moments, first_step + step, sgd, penalty
            )
