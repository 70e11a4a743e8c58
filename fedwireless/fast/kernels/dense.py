"""A dense layer on a small batch, in float32. Matrices have a row for each sample, or for each output."""

import numpy as np

from fedwireless.fast.kernels.lanes import WIDTH, constant, lane_sum, load, multiply_add, spread, store
from fedwireless.learning.kernels.jit import compiled

_NUMBERS_IN_THE_CACHE = 50_000


@compiled
def forward(x: np.ndarray, weights: np.ndarray, bias: np.ndarray, result: np.ndarray) -> None:
    count, size = x.shape
    whole, last = size - size % WIDTH, count - 1
    for o in range(len(weights)):
        for first in range(0, count, 5):  # Five samples share each load of the weights. The last one fills up.
            samples = (first, min(first + 1, last), min(first + 2, last), min(first + 3, last), min(first + 4, last))
            a = b = c = d = e = constant(x, 0)
            for j in range(0, whole, WIDTH):
                w = load(weights, o * size + j)
                a = multiply_add(load(x, samples[0] * size + j), w, a)
                b = multiply_add(load(x, samples[1] * size + j), w, b)
                c = multiply_add(load(x, samples[2] * size + j), w, c)
                d = multiply_add(load(x, samples[3] * size + j), w, d)
                e = multiply_add(load(x, samples[4] * size + j), w, e)
            sums = (lane_sum(a), lane_sum(b), lane_sum(c), lane_sum(d), lane_sum(e))
            for i in range(5):
                sample, total = np.uint64(samples[i]), sums[i] + bias[o]
                for j in range(whole, size):
                    total += x[sample, np.uint64(j)] * weights[o, np.uint64(j)]
                result[sample, o] = total


@compiled
def _add_product(target: np.ndarray, factor: float, left: np.ndarray, right: np.ndarray) -> None:
    """target += factor·left·right. It skips the zeros of ``left``, of which a ReLU makes many."""
    size = right.shape[1]
    wide, whole = size - size % (4 * WIDTH), size - size % WIDTH
    places, values = np.empty(len(right), np.int64), np.empty(len(right), np.float32)
    flat, flat_target = right.reshape(-1), target.reshape(-1)
    for i in range(len(target)):
        live, row = np.uint64(0), i * size
        for k in range(len(right)):
            places[live], values[live] = k * size, np.float32(factor) * left[i, k]
            live += np.uint64(left[i, k] != 0)
        if not live:
            continue
        for j in range(0, wide, 4 * WIDTH):
            a, b = load(target, row + j), load(target, row + j + WIDTH)
            c, d = load(target, row + j + 2 * WIDTH), load(target, row + j + 3 * WIDTH)
            for entry in range(live):
                value, at = spread(values, entry), places[entry] + j
                a = multiply_add(value, load(right, at), a)
                b = multiply_add(value, load(right, at + WIDTH), b)
                c = multiply_add(value, load(right, at + 2 * WIDTH), c)
                d = multiply_add(value, load(right, at + 3 * WIDTH), d)
            for part, lanes in enumerate((a, b, c, d)):
                store(target, row + j + part * WIDTH, lanes)
        for j in range(wide, whole, WIDTH):
            a = load(target, row + j)
            for entry in range(live):
                a = multiply_add(spread(values, entry), load(right, places[entry] + j), a)
            store(target, row + j, a)
        for j in range(whole, size):
            total = flat_target[np.uint64(row + j)]
            for entry in range(live):
                total += values[entry] * flat[np.uint64(places[entry] + j)]
            flat_target[np.uint64(row + j)] = total


@compiled
def backward(
    x: np.ndarray,
    weights: np.ndarray,
    upstream: np.ndarray,
    factor: float,
    targets: tuple[np.ndarray, np.ndarray, np.ndarray],
) -> None:
    """Add to ``targets`` the gradients of the weights and the bias, times ``factor``, and that of the input.

    The first may be ``weights`` itself, and the last may be empty. A few rows at a time stay in the cache for both.
    """
    weight_target, bias_target, input_gradient = targets
    count, size = x.shape
    at_once = max(8, _NUMBERS_IN_THE_CACHE // size)
    for first in range(0, len(weights), at_once):
        own = slice(first, min(first + at_once, len(weights)))
        by_sample, by_output = (
            np.empty((count, own.stop - first), np.float32),
            np.empty((own.stop - first, count), np.float32),
        )
        for sample in range(count):
            for o in range(len(by_output)):
                by_sample[sample, o] = by_output[o, sample] = upstream[sample, first + o]
                bias_target[first + o] += np.float32(factor) * upstream[sample, first + o]
        if len(input_gradient):
            _add_product(input_gradient[: x.size].reshape(x.shape), 1.0, by_sample, weights[own])
        _add_product(weight_target[own], factor, by_output, x)
