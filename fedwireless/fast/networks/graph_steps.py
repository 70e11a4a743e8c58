"""Any graph of blocks, with a compiled call for each. Its functions are those of ``kernels/blocks.py`` for a chain.

Each kind of block is a function that gives its output and its backward pass.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from fedwireless.fast.kernels.activations import Shape
from fedwireless.fast.kernels.blocks import ABSENT, Block
from fedwireless.learning.kernels import (
    activations,
    blocks,
    convolution,
    dense,
    normalisation,
    optimiser,
    pooled_convolution,
    pooling,
)
from fedwireless.learning.task import LocalSgd, Penalty

Pass = tuple[np.ndarray, Callable[[np.ndarray], np.ndarray]]
"""A block's output, and the function from its gradient to that of the input."""


class _Step(NamedTuple):
    """The backward pass adds ``factor`` times the gradient to ``target``, which may be ``weights``."""

    weights: np.ndarray
    target: np.ndarray
    factor: float
    samples: int

    def shape(self, block: Block, padding: int = 0) -> Shape:
        return self.samples, block.rows + 2 * padding, block.columns + 2 * padding, block.channels

    def rows(self, values: np.ndarray, size: int) -> np.ndarray:
        return values[: self.samples * size].reshape(self.samples, size)


def _parameters(flat: np.ndarray, block: Block) -> tuple[np.ndarray, np.ndarray]:
    """Views of the block's weights, with a row for each output, and of its bias."""
    size = 1 if block.kind == blocks.NORM else block.channels * block.side**2
    bias = np.zeros(block.outputs, np.float32) if block.bias == ABSENT else flat[block.bias :][: block.outputs]
    return flat[block.weights :][: block.outputs * size].reshape(block.outputs, size), bias


def _convolution(step: _Step, block: Block, x: np.ndarray) -> Pass:
    (weights, bias), shape, window = (
        _parameters(step.weights, block),
        step.shape(block, block.padding),
        (block.side, block.stride),
    )
    x = activations.framed(x, step.shape(block), block.padding)

    def backward(slopes: np.ndarray) -> np.ndarray:
        earlier = convolution.input_gradient(slopes, shape, weights, *window) if block.source else x[:0]
        convolution.add_gradients(x, shape, slopes, *window, step.factor, *_parameters(step.target, block))
        return activations.framed(earlier, shape, -block.padding) if block.source else earlier

    return convolution.forward(x, shape, weights, *window, bias), backward


def _pooled_convolution(step: _Step, block: Block, x: np.ndarray) -> Pass:
    (weights, bias), shape, side = _parameters(step.weights, block), step.shape(block, block.padding), block.side
    x = activations.framed(x, step.shape(block), block.padding)
    result, winners = pooled_convolution.forward(x, shape, weights, side, bias)

    def backward(slopes: np.ndarray) -> np.ndarray:
        earlier = pooled_convolution.input_gradient(slopes, winners, shape, weights, side) if block.source else x[:0]
        pooled_convolution.add_gradients(x, shape, slopes, winners, side, step.factor, *_parameters(step.target, block))
        return activations.framed(earlier, shape, -block.padding) if block.source else earlier

    return result, backward


def _dense(step: _Step, block: Block, x: np.ndarray) -> Pass:
    (weights, bias), inputs = _parameters(step.weights, block), step.rows(x, block.channels)
    result = activations.unwritten(step.samples * block.outputs)
    dense.forward(inputs, weights, bias, step.rows(result, block.outputs))

    def backward(slopes: np.ndarray) -> np.ndarray:
        earlier = np.zeros(len(x) if block.source else 0, np.float32)
        targets = *_parameters(step.target, block), earlier
        dense.backward(inputs, weights, step.rows(slopes, block.outputs), step.factor, targets)
        return earlier

    return result, backward


def _norm(step: _Step, block: Block, x: np.ndarray) -> Pass:
    (weights, bias), shape = _parameters(step.weights, block), step.shape(block)
    running = step.weights[block.mean :][: block.channels], step.weights[block.variance :][: block.channels]
    moments = normalisation.statistics(x, shape, *running, block.momentum) if block.of_batch else np.hstack(running)
    if block.counter != ABSENT:
        step.weights[block.counter] += 1

    def backward(slopes: np.ndarray) -> np.ndarray:
        targets = _parameters(step.target, block)
        normalisation.backward(x, shape, moments, weights, block.floor, block.of_batch, slopes, step.factor, *targets)
        return slopes

    return normalisation.forward(x, shape, moments, weights, bias, block.floor), backward


def _flatten(step: _Step, block: Block, x: np.ndarray) -> Pass:
    positions = block.rows * block.columns
    result = activations.transposed(x, step.samples, positions, block.channels)
    return result, lambda slopes: activations.transposed(slopes, step.samples, block.channels, positions)


def _max_pool(step: _Step, block: Block, x: np.ndarray) -> Pass:
    result, winners = pooling.largest(x, step.shape(block))
    return result, lambda slopes: pooling.to_the_winners(slopes, winners, step.shape(block))


def _mean(step: _Step, block: Block, x: np.ndarray) -> Pass:
    return pooling.means(x, step.shape(block)), lambda slopes: pooling.shared_out(slopes, step.shape(block))


def _sum(step: _Step, block: Block, x: np.ndarray, other: np.ndarray | None = None) -> Pass:
    return x.copy() if other is None else x + other, lambda slopes: slopes


_KINDS: dict[int, Callable[..., Pass]] = {
    **{blocks.CONVOLUTION: _convolution, blocks.POOLED_CONVOLUTION: _pooled_convolution, blocks.DENSE: _dense},
    **{blocks.NORM: _norm, blocks.FLATTEN: _flatten, blocks.MAX_POOL: _max_pool, blocks.MEAN: _mean, blocks.SUM: _sum},
}


def _inputs(block: Block) -> list[int]:
    return [value for value in (block.source, block.other) if value != ABSENT]


def _forward(step: _Step, graph: Sequence[Block], x: np.ndarray, masks: np.ndarray) -> list[Pass]:
    values, passes = [activations.unwritten(x.size)], []
    values[0][: x.size] = x.ravel()
    for block in graph:
        result, backward = _KINDS[block.kind](step, block, *(values[value] for value in _inputs(block)))
        if block.rectify and block.kind != blocks.POOLED_CONVOLUTION:
            activations.rectify(result)
        if block.mask != ABSENT:
            blocks.drop(result, block.mask, masks)
        values.append(result)
        passes.append((result, backward))
    return passes


def _backward(graph: Sequence[Block], passes: list[Pass], masks: np.ndarray, of_scores: np.ndarray) -> None:
    """It empties ``passes``, so that their memory serves again."""
    gradients = {len(graph): of_scores}
    for block in reversed(graph):
        slopes, (result, backward) = gradients.pop(len(passes)), passes.pop()
        if block.mask != ABSENT:
            blocks.drop(slopes, block.mask, masks)
        if block.rectify:
            activations.keep_where_positive(slopes, result)
        slopes = backward(slopes)
        for value in filter(None, _inputs(block)):  # The samples need no gradient.
            if value in gradients:
                gradients[value] += slopes
            else:
                gradients[value] = slopes if value == block.source else slopes.copy()


@np.errstate(all="ignore")
def scores(weights: np.ndarray, graph: Sequence[Block], x: np.ndarray) -> np.ndarray:
    step = _Step(weights, weights, 0.0, len(x))
    return step.rows(_forward(step, graph, x, x[:0])[-1][0], graph[-1].outputs)


@np.errstate(all="ignore")
def train(
    client: blocks.Client,
    graph: Sequence[Block],
    x: np.ndarray,
    y: np.ndarray,
    masks: np.ndarray,
    counts: np.ndarray,
    first_step: int,
    sgd: LocalSgd,
    penalty: Penalty,
) -> None:
    weights, start, correction, moments = client
    is_fused = optimiser.can_fuse(sgd, penalty, correction)
    for number, (end, count) in enumerate(zip(counts.cumsum().tolist(), counts.tolist(), strict=True), first_step):
        batch = slice(end - count, end)
        step = (
            _Step(weights, weights, -float(sgd.lr), count)
            if is_fused
            else _Step(weights, np.zeros_like(start), 1.0, count)
        )
        passes = _forward(step, graph, x[batch], masks[batch])
        _backward(graph, passes, masks[batch], blocks.cross_entropy_slopes(passes[-1][0], y[batch], graph[-1].outputs))
        if not is_fused:
            optimiser.descend(weights[: len(start)], step.target, start, correction, moments, number, sgd, penalty)
