"""A dense layer on a small batch, in float32. Matrices have a row for each sample, or for each output."""

import numpy as np

from fedwireless.fast.kernels.lanes import WIDTH, constant, lane_sum, load, multiply_add, spread, store
from fedwireless.learning.kernels.jit import compiled

_NUMBERS_IN_THE_CACHE = 50_000


@compiled
def forward(x: np.ndarray, weights: np.ndarray, bias: np.ndarray, result: np.ndarray) -> None:
    """Write x·weightsᵀ + bias into ``result``, which has the shape (samples, outputs)."""
    count, size = x.shape
    whole = size - size % WIDTH  # So many inputs fill whole SIMD vectors.
    last = count - 1
    for o in range(len(weights)):
        # Five samples share each load of the weights. The last sample is repeated to fill the last group.
        for first in range(0, count, 5):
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
                sample = np.uint64(samples[i])
                total = sums[i] + bias[o]
                for j in range(whole, size):
                    total += x[sample, np.uint64(j)] * weights[o, np.uint64(j)]
                result[sample, o] = total


@compiled
def _add_product(target: np.ndarray, factor: float, left: np.ndarray, right: np.ndarray) -> None:
    """Add factor·left·right to ``target``. It skips the zeros of ``left``, of which a ReLU makes many."""
    size = right.shape[1]
    # A row is taken four SIMD vectors at a time up to `wide`, then one at a time up to `whole`, then number by number.
    wide = size - size % (4 * WIDTH)
    whole = size - size % WIDTH
    places = np.empty(len(right), np.int64)
    values = np.empty(len(right), np.float32)
    flat_right = right.reshape(-1)
    flat_target = target.reshape(-1)
    for i in range(len(target)):
        row = i * size
        # List the nonzero entries of this row. A zero is overwritten by the next entry, which is faster than a branch.
        num_nonzero = np.uint64(0)
        for k in range(len(right)):
            places[num_nonzero] = k * size
            values[num_nonzero] = np.float32(factor) * left[i, k]
            num_nonzero += np.uint64(left[i, k] != 0)
        if not num_nonzero:
            continue
        for j in range(0, wide, 4 * WIDTH):
            a, b = load(target, row + j), load(target, row + j + WIDTH)
            c, d = load(target, row + j + 2 * WIDTH), load(target, row + j + 3 * WIDTH)
            for entry in range(num_nonzero):
                value = spread(values, entry)
                at = places[entry] + j
                a = multiply_add(value, load(right, at), a)
                b = multiply_add(value, load(right, at + WIDTH), b)
                c = multiply_add(value, load(right, at + 2 * WIDTH), c)
                d = multiply_add(value, load(right, at + 3 * WIDTH), d)
            for part, lanes in enumerate((a, b, c, d)):
                store(target, row + j + part * WIDTH, lanes)
        for j in range(wide, whole, WIDTH):
            a = load(target, row + j)
            for entry in range(num_nonzero):
                a = multiply_add(spread(values, entry), load(right, places[entry] + j), a)
            store(target, row + j, a)
        for j in range(whole, size):
            total = flat_target[np.uint64(row + j)]
            for entry in range(num_nonzero):
                total += values[entry] * flat_right[np.uint64(places[entry] + j)]
            flat_target[np.uint64(row + j)] = total


@compiled
def backward(
    x: np.ndarray,
    weights: np.ndarray,
    upstream: np.ndarray,
    factor: float,
    targets: tuple[np.ndarray, np.ndarray, np.ndarray],
) -> None:
    """Run the backward pass, given the gradient ``upstream`` of the output, shape (samples, outputs).

    Args:
        targets: Three arrays. The first two gain ``factor`` times the gradients of the weights and of the bias, and may
            be those themselves. The third gains the gradient of ``x``, unless it is empty.
    """
    weight_target, bias_target, input_gradient = targets
    count, size = x.shape
    rows_at_once = max(8, _NUMBERS_IN_THE_CACHE // size)  # These rows stay in the cache for both products.
    for first in range(0, len(weights), rows_at_once):
        rows = slice(first, min(first + rows_at_once, len(weights)))
        by_sample = np.empty((count, rows.stop - first), np.float32)
        by_output = np.empty((rows.stop - first, count), np.float32)
        for sample in range(count):
            for o in range(len(by_output)):
                by_sample[sample, o] = by_output[o, sample] = upstream[sample, first + o]
                bias_target[first + o] += np.float32(factor) * upstream[sample, first + o]
        if len(input_gradient):
            _add_product(input_gradient[: x.size].reshape(x.shape), 1.0, by_sample, weights[rows])
        _add_product(weight_target[rows], factor, by_output, x)
