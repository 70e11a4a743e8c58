"""Runs any graph of blocks from Python, with compiled calls for each block.

:func:`train` and :func:`scores` take the same arguments as those of ``kernels/blocks.py``, which runs only a simple
chain. Each kind of block is a function here that returns the block's output and its backward pass.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from fedwireless.fast.kernels import (
    activations,
    blocks,
    convolution,
    dense,
    normalisation,
    optimiser,
    pooled_convolution,
    pooling,
)
from fedwireless.fast.kernels.activations import Shape
from fedwireless.fast.kernels.blocks import ABSENT, Block
from fedwireless.learning.task import LocalSgd, Penalty

_INPUT = 0  # The number of the value that holds the samples. It needs no gradient.

BlockPass = tuple[np.ndarray, Callable[[np.ndarray], np.ndarray]]
"""A block's output, and its backward pass, which maps the gradient of the output to that of the input."""


class _StepContext(NamedTuple):
    """What all the blocks share in one step.

    Attributes:
        weights: The flat weights.
        target, factor: The backward pass adds ``factor`` times the gradient of the weights to ``target``. For plain
            SGD, they are the weights themselves and minus the step size.
    """

    weights: np.ndarray
    target: np.ndarray
    factor: float
    batch_size: int

    def input_shape(self, block: Block, padding: int = 0) -> Shape:
        return self.batch_size, block.rows + 2 * padding, block.columns + 2 * padding, block.channels

    def as_matrix(self, values: np.ndarray, row_size: int) -> np.ndarray:
        """View flat values with a row for each sample."""
        return values[: self.batch_size * row_size].reshape(self.batch_size, row_size)


@np.errstate(all="ignore")
def scores(weights: np.ndarray, graph: Sequence[Block], x: np.ndarray) -> np.ndarray:
    """Evaluate a graph without dropout on the samples ``x``. The shape is (samples, classes)."""
    context = _StepContext(weights, weights, 0.0, len(x))
    outputs, _ = _forward(context, graph, x, masks=x[:0])[-1]
    return context.as_matrix(outputs, graph[-1].outputs)


@np.errstate(all="ignore")
def train(
    client: blocks.KernelClient,
    graph: Sequence[Block],
    x: np.ndarray,
    y: np.ndarray,
    masks: np.ndarray,
    batch_sizes: np.ndarray,
    first_step: int,
    sgd: LocalSgd,
    penalty: Penalty,
) -> None:
    """Take a step on each batch, in place. The batches lie one after another in ``x``, ``y`` and ``masks``."""
    weights, start, correction, moments = client
    is_fused = optimiser.can_fuse(sgd, penalty, correction)
    end = 0
    for step, batch_size in enumerate(batch_sizes.tolist(), first_step):
        batch = slice(end, end + batch_size)
        end += batch_size
        if is_fused:
            context = _StepContext(weights, weights, -float(sgd.lr), batch_size)
        else:
            context = _StepContext(weights, np.zeros_like(start), 1.0, batch_size)
        passes = _forward(context, graph, x[batch], masks[batch])
        score_gradient = blocks.cross_entropy_slopes(passes[-1][0], y[batch], graph[-1].outputs)
        _backward(graph, passes, masks[batch], score_gradient)
        if not is_fused:
            optimiser.descend(weights[: len(start)], context.target, start, correction, moments, step, sgd, penalty)


def _forward(context: _StepContext, graph: Sequence[Block], x: np.ndarray, masks: np.ndarray) -> list[BlockPass]:
    """Run each block, with its ReLU and its dropout."""
    values = [activations.unwritten(x.size)]
    values[_INPUT][: x.size] = x.ravel()
    passes = []
    for block in graph:
        inputs = [values[number] for number in _input_values(block)]
        output, backward = _FUNCTION_OF_KIND[block.kind](context, block, *inputs)
        if block.rectify and block.kind != blocks.POOLED_CONVOLUTION:  # That kind includes its ReLU.
            activations.rectify(output)
        if block.mask != ABSENT:
            blocks.drop(output, block.mask, masks)
        values.append(output)
        passes.append((output, backward))
    return passes


def _backward(graph: Sequence[Block], passes: list[BlockPass], masks: np.ndarray, score_gradient: np.ndarray) -> None:
    """Run the backward passes from the last to the first. It empties ``passes``, to free their memory on the way."""
    gradient_of_value = {len(graph): score_gradient}
    for index in reversed(range(len(graph))):
        block = graph[index]
        output, backward = passes.pop()
        gradient = gradient_of_value.pop(index + 1)
        if block.mask != ABSENT:
            blocks.drop(gradient, block.mask, masks)
        if block.rectify:
            activations.keep_where_positive(gradient, output)
        gradient = backward(gradient)
        for value in _input_values(block):
            if value == _INPUT:
                continue
            if value in gradient_of_value:
                gradient_of_value[value] += gradient
            else:  # Gradients are changed in place, so the two inputs of a sum must not share one.
                gradient_of_value[value] = gradient if value == block.source else gradient.copy()


def _input_values(block: Block) -> list[int]:
    return [value for value in (block.source, block.other) if value != ABSENT]


def _parameters(flat: np.ndarray, block: Block) -> tuple[np.ndarray, np.ndarray]:
    """Return views of the block's weights, with a row for each output, and of its bias. A missing bias is zeros."""
    row_size = 1 if block.kind == blocks.NORM else block.channels * block.side**2
    weights = flat[block.weights : block.weights + block.outputs * row_size].reshape(block.outputs, row_size)
    if block.bias == ABSENT:
        return weights, np.zeros(block.outputs, np.float32)
    return weights, flat[block.bias : block.bias + block.outputs]


def _convolution(context: _StepContext, block: Block, x: np.ndarray) -> BlockPass:
    weights, bias = _parameters(context.weights, block)
    shape = context.input_shape(block, block.padding)
    x = activations.framed(x, context.input_shape(block), block.padding)

    def backward(gradient: np.ndarray) -> np.ndarray:
        input_gradient = x[:0]
        if block.source != _INPUT:  # This comes first, since the weights may change next.
            padded = convolution.input_gradient(gradient, shape, weights, block.side, block.stride)
            input_gradient = activations.framed(padded, shape, -block.padding)
        targets = _parameters(context.target, block)
        convolution.add_gradients(x, shape, gradient, block.side, block.stride, context.factor, *targets)
        return input_gradient

    return convolution.forward(x, shape, weights, block.side, block.stride, bias), backward


def _pooled_convolution(context: _StepContext, block: Block, x: np.ndarray) -> BlockPass:
    weights, bias = _parameters(context.weights, block)
    shape = context.input_shape(block, block.padding)
    x = activations.framed(x, context.input_shape(block), block.padding)
    output, winners = pooled_convolution.forward(x, shape, weights, block.side, bias)

    def backward(gradient: np.ndarray) -> np.ndarray:
        input_gradient = x[:0]
        if block.source != _INPUT:  # This comes first, since the weights may change next.
            padded = pooled_convolution.input_gradient(gradient, winners, shape, weights, block.side)
            input_gradient = activations.framed(padded, shape, -block.padding)
        targets = _parameters(context.target, block)
        pooled_convolution.add_gradients(x, shape, gradient, winners, block.side, context.factor, *targets)
        return input_gradient

    return output, backward


def _dense(context: _StepContext, block: Block, x: np.ndarray) -> BlockPass:
    weights, bias = _parameters(context.weights, block)
    inputs = context.as_matrix(x, block.channels)
    output = activations.unwritten(context.batch_size * block.outputs)
    dense.forward(inputs, weights, bias, context.as_matrix(output, block.outputs))

    def backward(gradient: np.ndarray) -> np.ndarray:
        input_gradient = np.zeros(0 if block.source == _INPUT else len(x), np.float32)
        targets = (*_parameters(context.target, block), input_gradient)
        dense.backward(inputs, weights, context.as_matrix(gradient, block.outputs), context.factor, targets)
        return input_gradient

    return output, backward


def _batch_norm(context: _StepContext, block: Block, x: np.ndarray) -> BlockPass:
    weights, bias = _parameters(context.weights, block)
    shape = context.input_shape(block)
    running_mean = context.weights[block.mean : block.mean + block.channels]
    running_variance = context.weights[block.variance : block.variance + block.channels]
    if block.of_batch:
        moments = normalisation.batch_moments(x, shape, running_mean, running_variance, block.momentum)
    else:
        moments = np.hstack([running_mean, running_variance])
    if block.counter != ABSENT:
        context.weights[block.counter] += 1

    def backward(gradient: np.ndarray) -> np.ndarray:
        targets = _parameters(context.target, block)
        normalisation.backward(
            x, shape, moments, weights, block.floor, block.of_batch, gradient, context.factor, *targets
        )
        return gradient

    return normalisation.forward(x, shape, moments, weights, bias, block.floor), backward


def _flatten(context: _StepContext, block: Block, x: np.ndarray) -> BlockPass:
    """Bring the values into the order of torch's ``flatten``, which has the channels first."""
    positions = block.rows * block.columns
    output = activations.transposed(x, context.batch_size, positions, block.channels)
    return output, lambda gradient: activations.transposed(gradient, context.batch_size, block.channels, positions)


def _max_pool(context: _StepContext, block: Block, x: np.ndarray) -> BlockPass:
    shape = context.input_shape(block)
    output, winners = pooling.max_pool(x, shape)
    return output, lambda gradient: pooling.max_pool_backward(gradient, winners, shape)


def _global_average(context: _StepContext, block: Block, x: np.ndarray) -> BlockPass:
    shape = context.input_shape(block)
    return pooling.global_average(x, shape), lambda gradient: pooling.global_average_backward(gradient, shape)


def _sum(context: _StepContext, block: Block, x: np.ndarray, other: np.ndarray | None = None) -> BlockPass:
    output = x.copy() if other is None else x + other
    return output, lambda gradient: gradient


_FUNCTION_OF_KIND: dict[int, Callable[..., BlockPass]] = {
    blocks.CONVOLUTION: _convolution,
    blocks.POOLED_CONVOLUTION: _pooled_convolution,
    blocks.DENSE: _dense,
    blocks.NORM: _batch_norm,
    blocks.FLATTEN: _flatten,
    blocks.MAX_POOL: _max_pool,
    blocks.MEAN: _global_average,
    blocks.SUM: _sum,
}
