"""The built-in CNN on a CPU: its outputs, and one client's SGD. Weights are torch's parameters, flat."""

import math
from typing import NamedTuple

import numpy as np

from fedwireless.learning.kernels import convolution
from fedwireless.learning.kernels.jit import compiled
from fedwireless.learning.kernels.samples import add, dot, penalty_slope
from fedwireless.learning.task import LocalSgd, Penalty


class Sizes(NamedTuple):
    """The width of the input and of each layer. ``features`` is the second convolution's output, flat."""

    channels: int
    first: int
    second: int
    features: int
    hidden: int
    classes: int


@compiled
def _layers(flat: np.ndarray, sizes: Sizes) -> tuple[tuple[np.ndarray, np.ndarray], ...]:
    """Views of the weights and the bias of each layer."""
    channels, first, second, features, hidden, classes = sizes
    counts = (first * channels * 25, first, second * first * 25, second, hidden * features, hidden, classes * hidden)
    ends = np.cumsum(np.array(counts))
    return (
        (flat[: ends[0]].reshape(first, channels, 5, 5), flat[ends[0] : ends[1]]),
        (flat[ends[1] : ends[2]].reshape(second, first, 5, 5), flat[ends[2] : ends[3]]),
        (flat[ends[3] : ends[4]].reshape(hidden, features), flat[ends[4] : ends[5]]),
        (flat[ends[5] : ends[6]].reshape(classes, hidden), flat[ends[6] :]),
    )


@compiled
def _transpose(source: np.ndarray, target: np.ndarray, first: int, rows: int, columns: int) -> None:
    """Transpose the matrix that begins at ``first``, between two flat arrays."""
    for i in range(rows):
        for j in range(columns):
            target[np.uint64(first + j * rows + i)] = source[np.uint64(first + i * columns + j)]


@compiled
def _dense(x: np.ndarray, weights: np.ndarray, bias: np.ndarray, rectify: bool) -> np.ndarray:
    result = np.empty((len(x), len(weights)), np.float32)
    for o in range(len(weights)):
        for sample in range(len(x)):
            total = bias[o] + dot(x, sample, weights, o)
            result[sample, o] = 0 if rectify and total < 0 else total
    return result


@compiled
def _dense_backward(
    x: np.ndarray, weights: np.ndarray, upstream: np.ndarray, weight_gradient: np.ndarray, bias_gradient: np.ndarray
) -> np.ndarray:
    """Add to the layer's gradients, and return that of the input of the ReLU that gave ``x``."""
    result = np.zeros_like(x)
    for o in range(len(weights)):
        for sample in range(len(x)):
            bias_gradient[o] += upstream[sample, o]
            add(weight_gradient, o, upstream[sample, o], x, sample)
            add(result, sample, upstream[sample, o], weights, o)
    for sample in range(len(x)):
        for j in range(x.shape[1]):
            result[sample, j] *= x[sample, j] > 0
    return result


@compiled
def run_batch(
    weights: np.ndarray, sizes: Sizes, x: np.ndarray, y: np.ndarray, rows: np.ndarray, gradient: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The features and the scores of ``x[rows]``.

    Unless ``gradient`` is empty, it receives the gradient of the mean cross-entropy against ``y[rows]``.
    """
    (w1, b1), (w2, b2), (w3, b3), (w4, b4) = _layers(weights, sizes)
    count, pixels, positions = len(rows), x.shape[2] * x.shape[3], sizes.features // sizes.second
    shape = (count, x.shape[2], x.shape[3], sizes.channels)
    images, inner = convolution.activations(shape), convolution.pooled(shape, sizes.first)
    for sample in range(count):
        _transpose(x[rows[sample]].ravel(), images[sample * pixels * sizes.channels :], 0, sizes.channels, pixels)
    first, first_winners = convolution.forward(images, shape, w1, b1)
    second, second_winners = convolution.forward(first, inner, w2, b2)
    features = np.empty((count, sizes.features), np.float32)
    for sample in range(count):
        _transpose(second, features.ravel(), sample * sizes.features, positions, sizes.second)
    hidden = _dense(features, w3, b3, True)
    scores = _dense(hidden, w4, b4, False)
    if len(gradient) == 0:
        return features, scores

    slopes = np.empty_like(scores)
    for sample in range(count):
        top, total = scores[sample].max(), 0.0
        for c in range(sizes.classes):
            slopes[sample, c] = math.exp(scores[sample, c] - top)
            total += slopes[sample, c]
        for c in range(sizes.classes):
            slopes[sample, c] = (slopes[sample, c] / total - (c == y[rows[sample]])) / count
    gradient.fill(0)
    (gw1, gb1), (gw2, gb2), (gw3, gb3), (gw4, gb4) = _layers(gradient, sizes)
    slopes = _dense_backward(features, w3, _dense_backward(hidden, w4, slopes, gw4, gb4), gw3, gb3)
    second_slopes, first_slopes = np.empty_like(second), convolution.activations(inner)
    for sample in range(count):
        _transpose(slopes.ravel(), second_slopes, sample * sizes.features, sizes.second, positions)
    convolution.backward(first, inner, w2, second, second_winners, second_slopes, gw2, gb2, first_slopes)
    convolution.backward(images, shape, w1, first, first_winners, first_slopes, gw1, gb1, gradient[:0])
    return features, scores


@compiled
def train(
    start: np.ndarray, sizes: Sizes, x: np.ndarray, y: np.ndarray, batches: np.ndarray, sgd: LocalSgd, penalty: Penalty
) -> np.ndarray:
    """The weights after a step on each row of ``batches`` (rows of ``x``; −1 pads)."""
    weights, gradient, lr = start.copy(), np.empty_like(start), np.float32(sgd.lr)
    for batch in batches:
        run_batch(weights, sizes, x, y, batch[batch >= 0], gradient)
        if penalty.l2 or penalty.l1 or sgd.prox:
            at = weights if sgd.regularise_locally else start
            for j in range(len(weights)):
                gradient[j] += penalty_slope(penalty, at[j]) + sgd.prox * (weights[j] - start[j])
        for j in range(len(weights)):
            weights[j] -= lr * gradient[j]
    return weights
