"""A square convolution, 2×2 max pooling and ReLU as one step, in float32.

Only one position in four survives the pooling, and fewer the ReLU, so the backward pass visits just those. Arrays are
as in :mod:`convolution`.
"""

import numpy as np

from fedwireless.fast.kernels import activations
from fedwireless.fast.kernels.activations import Index, Shape
from fedwireless.fast.kernels.lanes import WIDTH, constant, if_greater, load, multiply_add, plus, spread, store
from fedwireless.learning.kernels.jit import compiled

_NUMBERS_IN_THE_CACHE = 24_000


@compiled
def _pooled(shape: Shape, side: int, outputs: int) -> Shape:
    """The shape of the output."""
    return shape[0], (shape[1] - side + 1) // 2, (shape[2] - side + 1) // 2, outputs


@compiled
def _packed(
    weights: np.ndarray, side: int, size: int, output_step: Index, row_step: int, tap_step: Index
) -> np.ndarray:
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
    kernel, shift = (
        _packed(weights, side, side * taps * padded, np.int64(1), taps * padded, padded),
        np.zeros(padded, np.float32),
    )
    for o in range(outputs):
        shift[o] = bias[o]
    result, winners, zero = (
        activations.unwritten(activations.size_of(result_shape)),
        activations.unwritten(activations.size_of(result_shape)),
        constant(x, 0),
    )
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
def _add_scaled(
    source: np.ndarray,
    places: np.ndarray,
    slopes: np.ndarray,
    span: tuple[Index, Index],
    offsets: np.ndarray,
    target: np.ndarray,
    first: int,
    target_offsets: np.ndarray,
) -> None:
    """For each v, the vector at first + target_offsets[v] gains Σ_e slopes[e] times that at places[e] + offsets[v]."""
    last = len(offsets) - 1
    for v in range(0, len(offsets), 6):
        v0, v1, v2 = offsets[v], offsets[min(v + 1, last)], offsets[min(v + 2, last)]
        v3, v4, v5 = offsets[min(v + 3, last)], offsets[min(v + 4, last)], offsets[min(v + 5, last)]
        a = b = c = d = e = f = constant(source, 0)
        for entry in range(span[0], span[1]):
            slope, at = spread(slopes, entry), places[np.uint64(entry)]
            a = multiply_add(slope, load(source, at + v0), a)
            b = multiply_add(slope, load(source, at + v1), b)
            c = multiply_add(slope, load(source, at + v2), c)
            d = multiply_add(slope, load(source, at + v3), d)
            e = multiply_add(slope, load(source, at + v4), e)
            f = multiply_add(slope, load(source, at + v5), f)
        sums = (a, b, c, d, e, f)
        for j in range(min(6, len(offsets) - v)):
            at = first + target_offsets[np.uint64(v + j)]
            store(target, at, plus(sums[j], load(target, at)))


@compiled
def _vectors(shape: Shape, side: int) -> tuple[np.ndarray, np.ndarray]:
    """The vectors that cover a window: their offsets in the input, and in a packed row of the weights."""
    each = -(-side * shape[3] // WIDTH)
    in_window, in_row = np.empty(side * each, np.int64), np.empty(side * each, np.int64)
    for v in range(side * each):
        in_window[v], in_row[v] = v // each * shape[2] * shape[3] + v % each * WIDTH, v * WIDTH
    return in_window, in_row


@compiled
def _corners(shape: Shape, side: int) -> np.ndarray:
    """Where each pooling window begins in the input."""
    samples, height, width, channels = shape
    corners = np.empty(_pooled(shape, side, 1)[:3], np.int64)
    for sample in range(samples):
        for row in range(corners.shape[1]):
            for column in range(corners.shape[2]):
                corners[sample, row, column] = ((sample * height + 2 * row) * width + 2 * column) * channels
    return corners.reshape(-1)


@compiled
def input_gradient(
    upstream: np.ndarray, winners: np.ndarray, shape: Shape, weights: np.ndarray, side: int
) -> np.ndarray:
    """``upstream`` has passed the ReLU. At each position, the outputs with the same winner are summed first."""
    outputs, channels, line = len(weights), shape[3], shape[2] * shape[3]
    in_window, in_row = _vectors(shape, side)
    size = WIDTH * len(in_row)
    kernel, result = _packed(weights, side, outputs * size, size, size // side, np.int64(1)), activations.zeros(shape)
    places, slopes, ends = np.empty(4 * outputs, np.int64), np.empty(4 * outputs, np.float32), np.empty(4, np.uint64)
    for position, corner in enumerate(_corners(shape, side)):
        for winner in range(4):
            ends[winner] = winner * outputs
        for o in range(outputs):
            at = np.uint64(position * outputs + o)
            own = np.uint64((winners[at] > 0) + (winners[at] > channels) + (winners[at] > line))
            places[ends[own]], slopes[ends[own]] = o * size, upstream[at]
            ends[own] += np.uint64(upstream[at] != 0)
        for winner, offset in enumerate((0, channels, line, line + channels)):
            if ends[winner] > winner * outputs:
                span = winner * outputs, np.int64(ends[winner])
                _add_scaled(kernel, places, slopes, span, in_row, result, corner + offset, in_window)
    return result


@compiled
def add_gradients(
    x: np.ndarray,
    shape: Shape,
    upstream: np.ndarray,
    winners: np.ndarray,
    side: int,
    factor: float,
    weights: np.ndarray,
    bias: np.ndarray,
) -> None:
    """Add ``factor`` times their gradients to ``weights`` and ``bias``."""
    outputs, channels, corners = len(weights), shape[3], _corners(shape, side)
    in_window, in_row = _vectors(shape, side)
    size, at_once = WIDTH * len(in_row), max(16, _NUMBERS_IN_THE_CACHE // (4 * channels + 2 * outputs))
    sums, totals = np.zeros(outputs * size, np.float32), np.zeros(outputs, np.float32)
    places, slopes = np.empty(at_once, np.int64), np.empty(at_once, np.float32)
    for first in range(0, len(corners), at_once):
        for o in range(outputs):
            live = np.uint64(0)
            for position in range(first, min(first + at_once, len(corners))):
                at = np.uint64(position * outputs + o)
                places[live], slopes[live] = corners[np.uint64(position)] + int(winners[at]), upstream[at]
                live += np.uint64(upstream[at] != 0)
            _add_scaled(x, places, slopes, (np.int64(0), np.int64(live)), in_window, sums, o * size, in_row)
    for position in range(len(corners)):
        for o in range(outputs):
            totals[o] += upstream[np.uint64(position * outputs + o)]
    for o in range(outputs):
        bias[o] += np.float32(factor) * totals[o]
        for channel in range(channels):
            for i in range(side):
                for j in range(side):
                    total = sums[np.uint64(o * size + i * (size // side) + j * channels + channel)]
                    weights[o, np.uint64((channel * side + i) * side + j)] += np.float32(factor) * total
