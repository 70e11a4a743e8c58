"""A 5×5 convolution, 2×2 max pooling and ReLU as one step, in float32.

Activations are flat arrays in the order (sample, row, column, channel), with ``WIDTH`` spare entries.
Weights have torch's shape (outputs, channels, 5, 5). Only one position in four survives the pooling, and
fewer the ReLU, so the backward pass visits just those.
"""

import numpy as np

from fedwireless.learning.kernels.jit import compiled
from fedwireless.learning.kernels.lanes import WIDTH, constant, if_greater, load, multiply_add, spread, store

Shape = tuple[int, int, int, int]
"""Samples, rows, columns and channels."""


@compiled
def activations(shape: Shape) -> np.ndarray:
    return np.zeros(shape[0] * shape[1] * shape[2] * shape[3] + WIDTH, np.float32)


@compiled
def pooled(shape: Shape, outputs: int) -> Shape:
    """The shape of the output."""
    return shape[0], (shape[1] - 4) // 2, (shape[2] - 4) // 2, outputs


@compiled
def _packed(weights: np.ndarray, size: int, output_step: int, row_step: int, tap_step: int) -> np.ndarray:
    """The weights in another order, padded with zeros. A tap is one (column, channel) of a kernel's row."""
    outputs, channels = weights.shape[:2]
    result = np.zeros(size, np.float32)
    for o in range(outputs):
        for c in range(channels):
            for i in range(5):
                for j in range(5):
                    result[o * output_step + i * row_step + (j * channels + c) * tap_step] = weights[o, c, i, j]
    return result


@compiled
def forward(x: np.ndarray, shape: Shape, weights: np.ndarray, bias: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The output, and for each entry the offset in ``x`` from its pooling window's corner to the winner."""
    samples, height, width, channels = shape
    _, rows, columns, outputs = result_shape = pooled(shape, len(weights))
    line, taps, padded = width * channels, 5 * channels, -(-outputs // WIDTH) * WIDTH
    kernel, shift = _packed(weights, 5 * taps * padded, 1, taps * padded, padded), np.zeros(padded, np.float32)
    for o in range(outputs):
        shift[o] = bias[o]
    result, winners, zero = activations(result_shape), activations(result_shape), constant(x, 0)
    for sample in range(samples):
        for row in range(rows):
            for column in range(columns):
                corner = (sample * height + 2 * row) * line + 2 * column * channels
                for o in range(0, outputs, WIDTH):
                    a = b = c = d = load(shift, o)  # The four positions of the window; a lane is an output.
                    for i in range(5):
                        for tap in range(taps):
                            w, at = load(kernel, (i * taps + tap) * padded + o), corner + i * line + tap
                            a = multiply_add(spread(x, at), w, a)
                            b = multiply_add(spread(x, at + channels), w, b)
                            c = multiply_add(spread(x, at + line), w, c)
                            d = multiply_add(spread(x, at + line + channels), w, d)
                    # The first of equal values wins, as in torch.
                    winner, a = if_greater(b, a, constant(x, channels), zero), if_greater(b, a, b, a)
                    winner, a = if_greater(c, a, constant(x, line), winner), if_greater(c, a, c, a)
                    winner, a = if_greater(d, a, constant(x, line + channels), winner), if_greater(d, a, d, a)
                    # Lanes past the last output spill into the next position, which is written later.
                    at = ((sample * rows + row) * columns + column) * outputs + o
                    store(result, at, if_greater(zero, a, zero, a))
                    store(winners, at, winner)
    return result, winners


@compiled
def backward(
    x: np.ndarray,
    shape: Shape,
    weights: np.ndarray,
    result: np.ndarray,
    winners: np.ndarray,
    upstream: np.ndarray,
    weight_gradient: np.ndarray,
    bias_gradient: np.ndarray,
    input_gradient: np.ndarray,
) -> None:
    """Write the gradients of weights and bias, and add to ``input_gradient`` unless that is empty."""
    samples, height, width, channels = shape
    _, rows, columns, outputs = pooled(shape, len(weights))
    line, taps, positions = width * channels, 5 * channels, rows * columns
    padded = -(-taps // WIDTH) * WIDTH
    kernel, sums = _packed(weights, outputs * 5 * padded, 5 * padded, padded, 1), np.empty(5 * padded, np.float32)
    places, slopes = np.empty(samples * positions, np.int64), np.empty(samples * positions, np.float32)
    for o in range(outputs):
        live = np.uint64(0)
        for row in range(rows):
            for column in range(columns):
                for sample in range(samples):  # Innermost, so that successive stores below do not overlap.
                    at = np.uint64((sample * positions + row * columns + column) * outputs + o)
                    places[live] = (sample * height + 2 * row) * line + 2 * column * channels + int(winners[at])
                    slopes[live] = upstream[at]
                    live += np.uint64(result[at] > 0)
        bias_gradient[o] = slopes[:live].sum()

        for tap in range(0, taps, WIDTH):
            a = b = c = d = e = constant(x, 0)  # The kernel's five rows; a lane is a tap.
            for entry in range(live):
                slope, at = spread(slopes, entry), places[entry] + tap
                a = multiply_add(slope, load(x, at), a)
                b = multiply_add(slope, load(x, at + line), b)
                c = multiply_add(slope, load(x, at + 2 * line), c)
                d = multiply_add(slope, load(x, at + 3 * line), d)
                e = multiply_add(slope, load(x, at + 4 * line), e)
            for i, total in enumerate((a, b, c, d, e)):
                store(sums, i * padded + tap, total)
        for channel in range(channels):
            for i in range(5):
                for j in range(5):
                    weight_gradient[o, channel, i, j] = sums[i * padded + j * channels + channel]

        for entry in range(live if len(input_gradient) else np.uint64(0)):
            slope, place = spread(slopes, entry), places[entry]
            for tap in range(0, taps, WIDTH):
                for i in range(5):
                    w, at = load(kernel, (o * 5 + i) * padded + tap), place + i * line + tap
                    store(input_gradient, at, multiply_add(slope, w, load(input_gradient, at)))
