"""A square convolution of any stride, in float32.

The forward pass and the two gradients are matrix products. They share one loop, which keeps 6 × 16 sums in registers.

The input ``x`` is padded already, and ``shape`` includes the padding. ``side`` is the filter's height and width.
Weights have a row for each output channel, in torch's order (channel, row, column). A *tap* is one (column, channel)
of a filter's row, so the taps of a row lie side by side in the input.
"""

import numpy as np

from fedwireless.fast.kernels import activations
from fedwireless.fast.kernels.activations import Index, Shape
from fedwireless.fast.kernels.lanes import WIDTH, constant, load, multiply_add, plus, spread_from, store
from fedwireless.learning.kernels.jit import compiled

_POSITIONS_AT_ONCE = 192  # The values of so many positions of the output stay in the cache.


@compiled
def _add_product(
    left: np.ndarray,
    rows: np.ndarray,
    steps: np.ndarray,
    right: np.ndarray,
    first: Index,
    target: np.ndarray,
    places: np.ndarray,
    shift: int,
) -> None:
    """Add a matrix product to ``target``. For each row r, and each of the ``WIDTH`` lanes, it computes::

        target[places[r] + shift + lane] += Σ_s left[rows[r] + steps[s]]·right[first + s·WIDTH + lane]

    Six rows share each load of ``right``. The last row is repeated to fill the last group.
    """
    last = len(rows) - 1
    for r in range(0, len(rows), 6):
        r0, r1, r2 = rows[r], rows[min(r + 1, last)], rows[min(r + 2, last)]
        r3, r4, r5 = rows[min(r + 3, last)], rows[min(r + 4, last)], rows[min(r + 5, last)]
        a = b = c = d = e = f = constant(left, 0)
        for s in range(len(steps)):
            lanes = load(right, first + s * WIDTH)
            step = steps[s]
            a = multiply_add(spread_from(left, r0, step), lanes, a)
            b = multiply_add(spread_from(left, r1, step), lanes, b)
            c = multiply_add(spread_from(left, r2, step), lanes, c)
            d = multiply_add(spread_from(left, r3, step), lanes, d)
            e = multiply_add(spread_from(left, r4, step), lanes, e)
            f = multiply_add(spread_from(left, r5, step), lanes, f)
        sums = (a, b, c, d, e, f)
        for j in range(min(6, len(rows) - r)):
            at = places[np.uint64(r + j)] + shift
            store(target, at, plus(sums[j], load(target, at)))


@compiled
def _round_up(count: int) -> int:
    """Round ``count`` up to a multiple of ``WIDTH``."""
    return (count + WIDTH - 1) // WIDTH * WIDTH


@compiled
def _corners(shape: Shape, side: int, stride: int) -> np.ndarray:
    """Return the index in the input at which the window of each position of the output begins."""
    samples, height, width, channels = shape
    rows = (height - side) // stride + 1
    columns = (width - side) // stride + 1
    corners = np.empty((samples, rows, columns), np.int64)
    for sample in range(samples):
        for row in range(rows):
            for column in range(columns):
                corners[sample, row, column] = ((sample * height + stride * row) * width + stride * column) * channels
    return corners.reshape(-1)


@compiled
def _window_offsets(shape: Shape, side: int) -> np.ndarray:
    """Return the offset from a window's corner to the input of each weight, in the order of the weights."""
    width, channels = shape[2:]
    steps = np.empty((channels, side, side), np.int64)
    for channel in range(channels):
        for i in range(side):
            for j in range(side):
                steps[channel, i, j] = (i * width + j) * channels + channel
    return steps.reshape(-1)


@compiled
def forward(x: np.ndarray, shape: Shape, weights: np.ndarray, side: int, stride: int, bias: np.ndarray) -> np.ndarray:
    """Return the convolution of ``x``, in the order (sample, row, column, output channel)."""
    outputs, size = weights.shape
    corners = _corners(shape, side, stride)
    window = _window_offsets(shape, side)

    # Repack the weights, so that one SIMD vector holds the same weight of WIDTH output channels.
    packed = np.zeros(_round_up(outputs) * size, np.float32)
    for o in range(outputs):
        first = (o - o % WIDTH) * size + o % WIDTH
        for j in range(size):
            packed[np.uint64(first + j * WIDTH)] = weights[o, j]

    # Each position of the output starts as the bias.
    result = activations.unwritten(len(corners) * outputs)
    places = np.arange(0, len(corners) * outputs, outputs)
    padded_bias = np.zeros(_round_up(outputs), np.float32)
    for o in range(outputs):
        padded_bias[o] = bias[o]
    for place in places:
        for o in range(0, outputs, WIDTH):
            store(result, place + o, load(padded_bias, o))

    for first in range(0, len(corners), _POSITIONS_AT_ONCE):
        positions = slice(first, first + _POSITIONS_AT_ONCE)
        for o in range(0, outputs, WIDTH):  # Lanes past the last output add zeros to the next position.
            _add_product(x, corners[positions], window, packed, o * size, result, places[positions], o)
    return result


@compiled
def input_gradient(upstream: np.ndarray, shape: Shape, weights: np.ndarray, side: int, stride: int) -> np.ndarray:
    """Return the gradient of the padded input, given the gradient ``upstream`` of the output."""
    outputs = len(weights)
    channels = shape[3]
    row_size = shape[2] * channels
    taps = _round_up(side * channels)

    # Repack the weights, so that one SIMD vector holds WIDTH neighbouring taps of one output channel.
    packed = np.zeros(side * taps * outputs, np.float32)
    for i in range(side):
        for tap in range(side * channels):
            column, channel = divmod(tap, channels)
            first = (i * taps + tap - tap % WIDTH) * outputs + tap % WIDTH
            for o in range(outputs):
                packed[np.uint64(first + o * WIDTH)] = weights[o, np.uint64((channel * side + i) * side + column)]

    corners = _corners(shape, side, stride)
    result = activations.zeros(shape)
    rows = np.arange(0, len(corners) * outputs, outputs)
    steps = np.arange(outputs)
    for first in range(0, len(corners), _POSITIONS_AT_ONCE // 4):
        positions = slice(first, first + _POSITIONS_AT_ONCE // 4)
        for i in range(side):
            for tap in range(0, taps, WIDTH):
                start = (i * taps + tap) * outputs
                shift = i * row_size + tap
                _add_product(upstream, rows[positions], steps, packed, start, result, corners[positions], shift)
    return result


@compiled
def add_gradients(
    x: np.ndarray,
    shape: Shape,
    upstream: np.ndarray,
    side: int,
    stride: int,
    factor: float,
    weights: np.ndarray,
    bias: np.ndarray,
) -> None:
    """Add ``factor`` times their gradients to ``weights`` and ``bias``. ``upstream`` is the gradient of the output."""
    outputs, size = weights.shape
    corners = _corners(shape, side, stride)
    window = _window_offsets(shape, side)
    places = np.arange(0, size * WIDTH, WIDTH)
    weight_gradient = np.zeros(_round_up(outputs) * size, np.float32)  # It is packed like the weights in `forward`.
    bias_gradient = np.zeros(_round_up(outputs), np.float32)
    packed_upstream = np.empty(_POSITIONS_AT_ONCE * WIDTH, np.float32)
    for first in range(0, len(corners), _POSITIONS_AT_ONCE):
        some_corners = corners[first : first + _POSITIONS_AT_ONCE]
        for o in range(0, outputs, WIDTH):
            total = constant(x, 0)
            for position in range(len(some_corners)):
                lanes = load(upstream, (first + position) * outputs + o)
                store(packed_upstream, position * WIDTH, lanes)
                total = plus(total, lanes)
            store(bias_gradient, o, plus(total, load(bias_gradient, o)))
            _add_product(x, window, some_corners, packed_upstream, np.int64(0), weight_gradient, places, o * size)

    for o in range(outputs):
        bias[o] += np.float32(factor) * bias_gradient[o]
        first = (o - o % WIDTH) * size + o % WIDTH
        for j in range(size):
            weights[o, j] += np.float32(factor) * weight_gradient[np.uint64(first + j * WIDTH)]
