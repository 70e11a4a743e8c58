"""A square convolution, 2×2 max pooling and ReLU as one step, in float32.

Activations are flat arrays in the order (sample, row, column, channel), with ``WIDTH`` spare entries.
Weights have a row for each output, in torch's order (channel, row, column). Only one position in four survives the
pooling, and fewer the ReLU, so the backward pass visits just those.
"""

import numpy as np

from fedwireless.learning.kernels.jit import compiled
from fedwireless.learning.kernels.lanes import WIDTH, constant, if_greater, load, multiply_add, spread, store

LARGEST_SIDE = 5

Shape = tuple[int, int, int, int]
"""Samples, rows, columns and channels."""


@compiled
def activations(shape: Shape) -> np.ndarray:
    return np.zeros(shape[0] * shape[1] * shape[2] * shape[3] + WIDTH, np.float32)


@compiled
def framed(x: np.ndarray, shape: Shape, border: int) -> np.ndarray:
    """``x`` with a border of zeros; a negative border cuts."""
    if not border:
        return x
    samples, height, width, channels = shape
    rows, columns, cut = height + 2 * border, width + 2 * border, max(-border, 0)
    result = activations((samples, rows, columns, channels))
    for sample in range(samples):
        for row in range(cut, height - cut):
            source = np.uint64(((sample * height + row) * width + cut) * channels)
            target = np.uint64(((sample * rows + row + border) * columns + cut + border) * channels)
            for j in range(np.uint64((width - 2 * cut) * channels)):
                result[target + j] = x[source + j]
    return result


@compiled
def _pooled(shape: Shape, side: int, outputs: int) -> Shape:
    """The shape of the output."""
    return shape[0], (shape[1] - side + 1) // 2, (shape[2] - side + 1) // 2, outputs


@compiled
def _packed(weights: np.ndarray, side: int, size: int, output_step: int, row_step: int, tap_step: int) -> np.ndarray:
    """The weights in another order, padded with zeros. A tap is one (column, channel) of a kernel's row."""
    channels, result = weights.shape[1] // side**2, np.zeros(size, np.float32)
    for o in range(len(weights)):
        for c in range(channels):
            for i in range(side):
                for j in range(side):
                    at = np.uint64(o * output_step + i * row_step + (j * channels + c) * tap_step)
                    result[at] = weights[o, np.uint64((c * side + i) * side + j)]
    return result


@compiled
def forward(
    x: np.ndarray, shape: Shape, weights: np.ndarray, side: int, bias: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The output, and for each entry the offset in ``x`` from its pooling window's corner to the winner."""
    samples, height, width, channels = shape
    _, rows, columns, outputs = result_shape = _pooled(shape, side, len(weights))
    line, taps, padded = width * channels, side * channels, -(-outputs // WIDTH) * WIDTH
    kernel, shift = _packed(weights, side, side * taps * padded, 1, taps * padded, padded), np.zeros(padded, np.float32)
    for o in range(outputs):
        shift[o] = bias[o]
    result, winners, zero = activations(result_shape), activations(result_shape), constant(x, 0)
    for sample in range(samples):
        for row in range(rows):
            for column in range(columns):
                corner = (sample * height + 2 * row) * line + 2 * column * channels
                for o in range(0, outputs, WIDTH):
                    a = b = c = d = load(shift, o)  # The four positions of the window; a lane is an output.
                    for i in range(side):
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
    side: int,
    result: np.ndarray,
    winners: np.ndarray,
    upstream: np.ndarray,
    factor: float,
    targets: tuple[np.ndarray, np.ndarray, np.ndarray],
) -> None:
    """Add to ``targets`` the gradients of the weights and the bias, times ``factor``, and that of the input.

    The first may be ``weights`` itself, and the last may be empty.
    """
    samples, height, width, channels = shape
    weight_target, bias_target, input_gradient = targets
    _, rows, columns, outputs = _pooled(shape, side, len(weights))
    line, taps, positions = width * channels, side * channels, rows * columns
    padded = -(-taps // WIDTH) * WIDTH
    kernel = _packed(weights, side, outputs * side * padded, side * padded, padded, 1)
    sums = np.empty(LARGEST_SIDE * padded, np.float32)
    lines = (line * min(1, side - 1), line * min(2, side - 1), line * min(3, side - 1), line * min(4, side - 1))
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
        bias_target[o] += np.float32(factor) * slopes[:live].sum()

        for tap in range(0, taps, WIDTH):
            a = b = c = d = e = constant(x, 0)  # The kernel's rows, the last one repeated; a lane is a tap.
            for entry in range(live):
                slope, at = spread(slopes, entry), places[entry] + tap
                a = multiply_add(slope, load(x, at), a)
                b = multiply_add(slope, load(x, at + lines[0]), b)
                c = multiply_add(slope, load(x, at + lines[1]), c)
                d = multiply_add(slope, load(x, at + lines[2]), d)
                e = multiply_add(slope, load(x, at + lines[3]), e)
            for i, lanes in enumerate((a, b, c, d, e)):
                store(sums, i * padded + tap, lanes)
        for channel in range(channels):
            for i in range(side):
                for j in range(side):
                    total = sums[np.uint64(i * padded + j * channels + channel)]
                    weight_target[o, np.uint64((channel * side + i) * side + j)] += np.float32(factor) * total

        for entry in range(live if len(input_gradient) else np.uint64(0)):
            slope, place = spread(slopes, entry), places[entry]
            for tap in range(0, taps, WIDTH):
                for i in range(side):
                    w, at = load(kernel, (o * side + i) * padded + tap), place + i * line + tap
                    store(input_gradient, at, multiply_add(slope, w, load(input_gradient, at)))
