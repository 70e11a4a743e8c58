"""A square convolution, 2×2 max pooling and ReLU as one step, in float32.

Only one position in four survives the pooling, and fewer the ReLU, so the backward pass visits just those. The arrays
and the word *tap* are explained in ``convolution.py``, and the *winners* in ``pooling.py``.
"""

import numpy as np

from fedwireless.fast.kernels import activations
from fedwireless.fast.kernels.activations import Index, Shape
from fedwireless.fast.kernels.lanes import WIDTH, constant, if_greater, load, multiply_add, plus, spread, store
from fedwireless.learning.kernels.jit import compiled

_NUMBERS_IN_THE_CACHE = 24_000


@compiled
def _output_shape(shape: Shape, side: int, outputs: int) -> Shape:
    """Return the shape of the output."""
    return shape[0], (shape[1] - side + 1) // 2, (shape[2] - side + 1) // 2, outputs


@compiled
def _pack_weights(
    weights: np.ndarray, side: int, size: int, output_step: Index, row_step: int, tap_step: Index
) -> np.ndarray:
    """Copy the weights into an array of ``size`` zeros, in another order.

    Args:
        output_step, row_step, tap_step: The distances between neighbouring output channels, filter rows and taps.
    """
    channels = weights.shape[1] // side**2
    result = np.zeros(size, np.float32)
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
    """Return the output, and for each entry the offset in ``x`` from its pooling window's corner to the winner."""
    samples, height, width, channels = shape
    result_shape = _output_shape(shape, side, len(weights))
    _, rows, columns, outputs = result_shape
    row_size = width * channels
    taps = side * channels
    padded = (outputs + WIDTH - 1) // WIDTH * WIDTH  # The output channels, rounded up to whole SIMD vectors.
    packed = _pack_weights(weights, side, side * taps * padded, np.int64(1), taps * padded, padded)
    padded_bias = np.zeros(padded, np.float32)
    for o in range(outputs):
        padded_bias[o] = bias[o]

    result = activations.unwritten(activations.size_of(result_shape))
    winners = activations.unwritten(activations.size_of(result_shape))
    zero = constant(x, 0)
    for sample in range(samples):
        for row in range(rows):
            for column in range(columns):
                corner = (sample * height + 2 * row) * row_size + 2 * column * channels
                for o in range(0, outputs, WIDTH):
                    # These are the four positions of the pooling window. Each lane is an output channel.
                    a = b = c = d = load(padded_bias, o)
                    for i in range(side):
                        for tap in range(taps):
                            w = load(packed, (i * taps + tap) * padded + o)
                            at = corner + i * row_size + tap
                            a = multiply_add(spread(x, at), w, a)
                            b = multiply_add(spread(x, at + channels), w, b)
                            c = multiply_add(spread(x, at + row_size), w, c)
                            d = multiply_add(spread(x, at + row_size + channels), w, d)
                    # The first of equal values wins, as in torch.
                    winner = if_greater(b, a, constant(x, channels), zero)
                    best = if_greater(b, a, b, a)
                    winner = if_greater(c, best, constant(x, row_size), winner)
                    best = if_greater(c, best, c, best)
                    winner = if_greater(d, best, constant(x, row_size + channels), winner)
                    best = if_greater(d, best, d, best)
                    # Lanes past the last output spill into the next position, which is written later.
                    at = ((sample * rows + row) * columns + column) * outputs + o
                    store(result, at, if_greater(zero, best, zero, best))
                    store(winners, at, winner)
    return result, winners


@compiled
def _add_scaled(
    source: np.ndarray,
    places: np.ndarray,
    factors: np.ndarray,
    span: tuple[Index, Index],
    offsets: np.ndarray,
    target: np.ndarray,
    first: int,
    target_offsets: np.ndarray,
) -> None:
    """Add weighted sums of SIMD vectors of ``source`` to ``target``. For each v, and each lane, it computes::

        target[first + target_offsets[v] + lane] += Σ_e factors[e]·source[places[e] + offsets[v] + lane]

    The sum is over the entries e in the range ``span``. Six vectors are summed at once.
    """
    last = len(offsets) - 1
    for v in range(0, len(offsets), 6):
        v0, v1, v2 = offsets[v], offsets[min(v + 1, last)], offsets[min(v + 2, last)]
        v3, v4, v5 = offsets[min(v + 3, last)], offsets[min(v + 4, last)], offsets[min(v + 5, last)]
        a = b = c = d = e = f = constant(source, 0)
        for entry in range(span[0], span[1]):
            factor = spread(factors, entry)
            at = places[np.uint64(entry)]
            a = multiply_add(factor, load(source, at + v0), a)
            b = multiply_add(factor, load(source, at + v1), b)
            c = multiply_add(factor, load(source, at + v2), c)
            d = multiply_add(factor, load(source, at + v3), d)
            e = multiply_add(factor, load(source, at + v4), e)
            f = multiply_add(factor, load(source, at + v5), f)
        sums = (a, b, c, d, e, f)
        for j in range(min(6, len(offsets) - v)):
            at = first + target_offsets[np.uint64(v + j)]
            store(target, at, plus(sums[j], load(target, at)))


@compiled
def _vector_offsets(shape: Shape, side: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the offsets of the SIMD vectors that cover a filter: in the input, and in a row of packed weights."""
    width, channels = shape[2:]
    vectors_per_row = (side * channels + WIDTH - 1) // WIDTH
    in_window = np.empty(side * vectors_per_row, np.int64)
    in_row = np.empty(side * vectors_per_row, np.int64)
    for v in range(side * vectors_per_row):
        in_window[v] = v // vectors_per_row * width * channels + v % vectors_per_row * WIDTH
        in_row[v] = v * WIDTH
    return in_window, in_row


@compiled
def _corners(shape: Shape, side: int) -> np.ndarray:
    """Return the index in the input at which each pooling window begins."""
    samples, height, width, channels = shape
    corners = np.empty(_output_shape(shape, side, 1)[:3], np.int64)
    for sample in range(samples):
        for row in range(corners.shape[1]):
            for column in range(corners.shape[2]):
                corners[sample, row, column] = ((sample * height + 2 * row) * width + 2 * column) * channels
    return corners.reshape(-1)


@compiled
def input_gradient(
    upstream: np.ndarray, winners: np.ndarray, shape: Shape, weights: np.ndarray, side: int
) -> np.ndarray:
    """Return the gradient of the padded input. ``upstream`` is that of the output, after the ReLU's backward pass."""
    outputs = len(weights)
    channels = shape[3]
    row_size = shape[2] * channels
    in_window, in_row = _vector_offsets(shape, side)
    size = WIDTH * len(in_row)
    packed = _pack_weights(weights, side, outputs * size, size, size // side, np.int64(1))
    result = activations.zeros(shape)

    # At each position, the output channels with a gradient are sorted into four lists, by which of the window's four
    # places won. The channels of a list are summed first. List w begins at w·outputs, and ends before ends[w].
    places = np.empty(4 * outputs, np.int64)
    factors = np.empty(4 * outputs, np.float32)
    ends = np.empty(4, np.uint64)
    for position, corner in enumerate(_corners(shape, side)):
        for winner in range(4):
            ends[winner] = winner * outputs
        for o in range(outputs):
            at = np.uint64(position * outputs + o)
            which = np.uint64((winners[at] > 0) + (winners[at] > channels) + (winners[at] > row_size))
            places[ends[which]] = o * size
            factors[ends[which]] = upstream[at]
            ends[which] += np.uint64(upstream[at] != 0)  # A zero is overwritten, which is faster than a branch.
        for winner, offset in enumerate((0, channels, row_size, row_size + channels)):
            if ends[winner] > winner * outputs:
                span = winner * outputs, np.int64(ends[winner])
                _add_scaled(packed, places, factors, span, in_row, result, corner + offset, in_window)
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
    """Add ``factor`` times their gradients to ``weights`` and ``bias``. ``upstream`` is as for ``input_gradient``."""
    outputs = len(weights)
    channels = shape[3]
    corners = _corners(shape, side)
    in_window, in_row = _vector_offsets(shape, side)
    size = WIDTH * len(in_row)
    weight_gradient = np.zeros(outputs * size, np.float32)  # It is packed like the weights in `input_gradient`.
    bias_gradient = np.zeros(outputs, np.float32)

    at_once = max(16, _NUMBERS_IN_THE_CACHE // (4 * channels + 2 * outputs))
    places = np.empty(at_once, np.int64)
    factors = np.empty(at_once, np.float32)
    for first in range(0, len(corners), at_once):
        for o in range(outputs):
            num_nonzero = np.uint64(0)
            for position in range(first, min(first + at_once, len(corners))):
                at = np.uint64(position * outputs + o)
                places[num_nonzero] = corners[np.uint64(position)] + int(winners[at])
                factors[num_nonzero] = upstream[at]
                num_nonzero += np.uint64(upstream[at] != 0)
            span = np.int64(0), np.int64(num_nonzero)
            _add_scaled(x, places, factors, span, in_window, weight_gradient, o * size, in_row)
    for position in range(len(corners)):
        for o in range(outputs):
            bias_gradient[o] += upstream[np.uint64(position * outputs + o)]

    for o in range(outputs):
        bias[o] += np.float32(factor) * bias_gradient[o]
        for channel in range(channels):
            for i in range(side):
                for j in range(side):
                    total = weight_gradient[np.uint64(o * size + i * (size // side) + j * channels + channel)]
                    weights[o, np.uint64((channel * side + i) * side + j)] += np.float32(factor) * total
