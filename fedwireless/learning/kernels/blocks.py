"""A chain of convolution blocks and dense layers on a CPU: its outputs, and one client's SGD on the cross-entropy.

Weights are torch's parameters, flat. Activations are as in :mod:`convolution`, and so are the samples and the masks.
"""

import math
from typing import NamedTuple

import numpy as np

from fedwireless.learning.kernels import convolution, dense, optimiser
from fedwireless.learning.kernels.jit import compiled
from fedwireless.learning.task import LocalSgd, Penalty

CONVOLUTION, FLATTEN, DENSE = range(3)
ABSENT = -1


class Block(NamedTuple):
    """One row of the table that the kernels take.

    Attributes:
        rows, columns, channels: The shape of its input. A dense layer has only channels.
        side, padding: Of a convolution's kernel.
        weights, bias: Where they begin among all the weights.
        mask: Where the dropout mask of its output begins among a sample's masks.
    """

    kind: int
    rows: int
    columns: int
    channels: int
    outputs: int = 0
    side: int = 1
    padding: int = 0
    weights: int = ABSENT
    bias: int = ABSENT
    rectify: int = 0
    mask: int = ABSENT


@compiled
def _block(table: np.ndarray, index: int) -> Block:
    row = table[index]
    return Block(row[0], row[1], row[2], row[3], row[4], row[5], row[6], row[7], row[8], row[9], row[10])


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
def _transposed(source: np.ndarray, count: int, rows: int, columns: int) -> np.ndarray:
    result = convolution.activations((count, rows, columns, 1))
    for first in range(0, count * rows * columns, rows * columns):
        for i in range(rows):
            for j in range(columns):
                result[np.uint64(first + j * rows + i)] = source[np.uint64(first + i * columns + j)]
    return result


@compiled
def _padded_shape(block: Block, count: int) -> convolution.Shape:
    return count, block.rows + 2 * block.padding, block.columns + 2 * block.padding, block.channels


@compiled
def _drop(values: np.ndarray, block: Block, masks: np.ndarray) -> None:
    if block.mask == ABSENT:
        return
    size = (len(values) - convolution.WIDTH) // len(masks)
    for sample in range(len(masks)):
        for j in range(size):
            values[np.uint64(sample * size + j)] *= masks[sample, np.uint64(block.mask + j)]


@compiled
def _forward(weights: np.ndarray, table: np.ndarray, x: np.ndarray, masks: np.ndarray) -> list[np.ndarray]:
    """For each block its input, its pooling's winners and its output, one after the other."""
    count, flat = len(x), x.reshape(-1)
    values, trace = convolution.activations((count, 1, 1, x.shape[1])), []
    for j in range(len(flat)):
        values[j] = flat[j]
    for index in range(len(table)):
        block, winners = _block(table, index), values
        if block.kind == FLATTEN:
            result = _transposed(values, count, block.rows * block.columns, block.channels)
        elif block.kind == DENSE:
            matrix, bias = _parameters(weights, block)
            result = convolution.activations((count, 1, 1, block.outputs))
            inputs, outputs = _matrix(values, count, block.channels), _matrix(result, count, block.outputs)
            dense.forward(inputs, matrix, bias, block.rectify > 0, outputs)
        else:
            matrix, bias = _parameters(weights, block)
            values = convolution.framed(values, (count, block.rows, block.columns, block.channels), block.padding)
            result, winners = convolution.forward(values, _padded_shape(block, count), matrix, block.side, bias)
        _drop(result, block, masks)
        trace.extend([values, winners, result])
        values = result
    return trace


@compiled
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
        block, values, winners, result = (
            _block(table, index),
            trace[3 * index],
            trace[3 * index + 1],
            trace[3 * index + 2],
        )
        _drop(slopes, block, masks)
        if block.kind == FLATTEN:
            slopes = _transposed(slopes, count, block.channels, block.rows * block.columns)
            continue
        matrix, (matrix_target, bias_target) = _parameters(weights, block)[0], _parameters(target, block)
        earlier = np.zeros(len(values) if index else 0, np.float32)
        if block.kind == DENSE:
            upstream, by_output = _matrix(slopes, count, block.outputs), np.empty((block.outputs, count), np.float32)
            for sample in range(count):
                for o in range(block.outputs):
                    upstream[sample, o] *= not block.rectify or result[sample * block.outputs + o] > 0
                    by_output[o, sample] = upstream[sample, o]
                    bias_target[o] += np.float32(factor) * upstream[sample, o]
            if index:
                dense.add_product(_matrix(earlier, count, block.channels), 1.0, upstream, matrix)
            dense.add_product(matrix_target, factor, by_output, _matrix(values, count, block.channels))
        else:
            shape, targets = _padded_shape(block, count), (matrix_target, bias_target, earlier)
            convolution.backward(values, shape, matrix, block.side, result, winners, slopes, factor, targets)
            if index:
                earlier = convolution.framed(earlier, shape, -block.padding)
        slopes = earlier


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
    return _matrix(_forward(weights, table, x, x[:0])[-1], len(x), _block(table, len(table) - 1).outputs)


class Client(NamedTuple):
    """The arrays of :func:`optimiser.descend`."""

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
    gradient, classes, end = (
        np.empty(0 if is_fused else len(weights), np.float32),
        _block(table, len(table) - 1).outputs,
        0,
    )
    for step, count in enumerate(counts):
        batch, end = slice(end, end + count), end + count
        trace = _forward(weights, table, x[batch], masks[batch])
        slopes = _cross_entropy_slopes(trace[-1], y[batch], classes)
        gradient.fill(0)
        target, factor = (weights, -sgd.lr) if is_fused else (gradient, 1.0)
        _backward(weights, table, trace, masks[batch], slopes, target, factor)
        if not is_fused:
            optimiser.descend(weights, gradient, start, correction, moments, first_step + step, sgd, penalty)
