"""Describes a network as a table of blocks, and trains or scores a simple chain of them in one compiled call on a CPU.

A *block* is a layer with the ReLU and the dropout that follow it. A simple chain has only the kinds in ``CHAINED``.
A step of such a small network is too short for Python to go from block to block, as ``networks/graph_steps.py`` does
for any other. Compiling every kind of block into one call would take three times as long.

The weights are one flat array: torch's parameters, and then its buffers. Samples and dropout masks are in the order
that :mod:`activations` describes.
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
ABSENT = -1  # In place of a position or a value that a block does not have.


class Block(NamedTuple):
    """One block of a network, as a row of the table that the kernels take.

    The values between blocks are numbered: 0 is the network's input, and n + 1 the output of block n.

    Attributes:
        kind: One of the constants from ``CONVOLUTION`` to ``SUM``.
        source, other: The number of its input, and that of the value which a sum adds to it.
        rows, columns, channels: The shape of its input. A dense layer has only channels.
        outputs: The channels of its output.
        side, stride, padding: The side of a convolution's square kernel, its stride and its padding.
        weights, bias, mean, variance, counter: Where each of these tensors begins in the flat weights.
        rectify: Whether a ReLU follows.
        mask: Where the dropout mask of its output begins among a sample's masks.
        of_batch: Whether a batch norm uses the statistics of the batch, instead of the running ones.
        momentum, floor: A batch norm's ``momentum`` and ``eps`` in torch.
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
"""The NumPy type of a :class:`Block`. A table of blocks is an array of this type."""


@compiled
def _parameters(flat: np.ndarray, block: Block) -> tuple[np.ndarray, np.ndarray]:
    """Return views of the block's weights, with a row for each output, and of its bias. A missing bias is zeros."""
    size = block.channels * block.side * block.side
    weights = flat[block.weights : block.weights + block.outputs * size].reshape(block.outputs, size)
    if block.bias == ABSENT:
        return weights, np.zeros(block.outputs, np.float32)
    return weights, flat[block.bias : block.bias + block.outputs]


@compiled
def _matrix(values: np.ndarray, count: int, size: int) -> np.ndarray:
    """View flat values as a matrix with a row for each of ``count`` samples."""
    return values[: count * size].reshape(count, size)


@compiled
def _padded_shape(block: Block, count: int) -> Shape:
    """Return the shape of the block's input for ``count`` samples, with its padding."""
    return count, block.rows + 2 * block.padding, block.columns + 2 * block.padding, block.channels


@compiled
def drop(values: np.ndarray, first: int, masks: np.ndarray) -> None:
    """Apply dropout in place. Each sample's mask begins at ``first`` in its row of ``masks``, if there is one."""
    if first == ABSENT:
        return
    size = (len(values) - WIDTH) // len(masks)
    for sample in range(len(masks)):
        sample_values = values[sample * size : (sample + 1) * size]
        mask = masks[sample, first : first + size]
        for j in range(size):
            sample_values[j] *= mask[j]


@compiled
def _forward(weights: np.ndarray, table: np.ndarray, x: np.ndarray, masks: np.ndarray) -> list[np.ndarray]:
    """Run the forward pass of a chain on the samples ``x``.

    Returns:
        Three arrays for each block in turn: its input, which entries won its pooling, and its output.
    """
    count = len(x)
    flat = x.reshape(-1)
    values = activations.unwritten(count * x.shape[1])
    trace = []
    for j in range(len(flat)):
        values[j] = flat[j]
    for block in table:
        winners = values  # A placeholder for a block without pooling.
        if block.kind == FLATTEN:
            result = activations.transposed(values, count, block.rows * block.columns, block.channels)
        elif block.kind == DENSE:
            matrix, bias = _parameters(weights, block)
            result = activations.unwritten(count * block.outputs)
            dense.forward(_matrix(values, count, block.channels), matrix, bias, _matrix(result, count, block.outputs))
        else:
            matrix, bias = _parameters(weights, block)
            values = activations.framed(values, (count, block.rows, block.columns, block.channels), block.padding)
            result, winners = pooled_convolution.forward(values, _padded_shape(block, count), matrix, block.side, bias)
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
    """Run the backward pass, and add ``factor`` times the gradient to ``target``, which may be ``weights`` itself.

    ``trace`` is the result of :func:`_forward`, and ``slopes`` is the gradient of the loss in the scores.
    """
    count = len(masks)
    for index in range(len(table) - 1, -1, -1):
        block = table[index]
        values = trace[3 * index]
        winners = trace[3 * index + 1]
        drop(slopes, block.mask, masks)
        if block.rectify:
            activations.keep_where_positive(slopes, trace[3 * index + 2])
        if block.kind == FLATTEN:
            slopes = activations.transposed(slopes, count, block.channels, block.rows * block.columns)
            continue
        matrix = _parameters(weights, block)[0]
        matrix_target, bias_target = _parameters(target, block)
        shape = _padded_shape(block, count)
        # The first block needs no gradient in its input, so the array stays empty for it.
        input_slopes = np.zeros(len(values) if index and block.kind == DENSE else 0, np.float32)
        if block.kind == DENSE:
            inputs = _matrix(values, count, block.channels)
            upstream = _matrix(slopes, count, block.outputs)
            dense.backward(inputs, matrix, upstream, factor, (matrix_target, bias_target, input_slopes))
        else:
            if index:
                input_slopes = pooled_convolution.input_gradient(slopes, winners, shape, matrix, block.side)
                input_slopes = activations.framed(input_slopes, shape, -block.padding)
            targets = matrix_target, bias_target
            pooled_convolution.add_gradients(values, shape, slopes, winners, block.side, factor, *targets)
        slopes = input_slopes


@compiled
def cross_entropy_slopes(scores: np.ndarray, labels: np.ndarray, classes: int) -> np.ndarray:
    """Return the gradient of the batch's mean cross-entropy in the flat ``scores``."""
    slopes = np.zeros(len(scores), np.float32)
    for sample, label in enumerate(labels):
        row = slice(sample * classes, (sample + 1) * classes)
        sample_scores = scores[row]
        sample_slopes = slopes[row]
        top = sample_scores[0]
        for score in sample_scores:
            top = max(top, score)
        total = 0.0
        for c in range(classes):
            sample_slopes[c] = math.exp(sample_scores[c] - top)
            total += sample_slopes[c]
        for c in range(classes):
            one_hot = 1.0 if c == label else 0.0
            sample_slopes[c] = (sample_slopes[c] / total - one_hot) / len(labels)
    return slopes


@compiled
def scores(weights: np.ndarray, table: np.ndarray, x: np.ndarray) -> np.ndarray:
    """Return the scores of the samples ``x``, shape (samples, classes). The table must have no dropout."""
    no_masks = x[:0]
    trace = _forward(weights, table, x, no_masks)
    return _matrix(trace[-1], len(x), table[-1].outputs)


class KernelClient(NamedTuple):
    """One client's arrays during training, as :func:`optimiser.descend` takes them. ``weights`` has the buffers too."""

    weights: np.ndarray
    start: np.ndarray
    correction: np.ndarray
    moments: np.ndarray


@compiled
def train(
    client: KernelClient,
    table: np.ndarray,
    x: np.ndarray,
    y: np.ndarray,
    masks: np.ndarray,
    counts: np.ndarray,
    first_step: int,
    sgd: LocalSgd,
    penalty: Penalty,
) -> None:
    """Train one client's chain in place, with an SGD step on each batch.

    The batches lie one after the other in ``x``, ``y`` and ``masks``, and ``counts`` holds their sizes. ``first_step``
    is the number of steps that the client has already taken in this round.
    """
    weights, start, correction, moments = client
    is_fused = optimiser.can_fuse(sgd, penalty, correction)
    gradient = np.empty(0 if is_fused else len(start), np.float32)
    classes = table[-1].outputs
    end = 0
    for step, count in enumerate(counts):
        batch = slice(end, end + count)
        end += count
        trace = _forward(weights, table, x[batch], masks[batch])
        slopes = cross_entropy_slopes(trace[-1], y[batch], classes)
        gradient.fill(0)
        # A fused step goes straight into the weights during the backward pass.
        target, factor = (weights, -sgd.lr) if is_fused else (gradient, 1.0)
        _backward(weights, table, trace, masks[batch], slopes, target, factor)
        if not is_fused:
            optimiser.descend(
                weights[: len(start)], gradient, start, correction, moments, first_step + step, sgd, penalty
            )
