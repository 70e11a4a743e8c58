"""A square convolution of any stride, in float32. Its three products share a loop with 6 × 16 sums in registers.

Its input has any padding already. Weights have a row for each output, in torch's order (channel, row, column). A tap is
one (column, channel) of a kernel's row, so the taps of a row lie side by side in the input.
"""

import numpy as np

from fedwireless.fast.kernels import activations
from fedwireless.fast.kernels.activations import Index, Shape
from fedwireless.fast.kernels.lanes import WIDTH, constant, load, multiply_add, plus, spread_from, store
from fedwireless.learning.kernels.jit import compiled

_POSITIONS_AT_ONCE = 192  # So that their values stay in the cache.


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
    """target[places[r] + shift + lane] += Σ_s left[rows[r] + steps[s]]·right[first + s·WIDTH + lane]."""
    last = len(rows) - 1
    for r in range(0, len(rows), 6):
        r0, r1, r2 = rows[r], rows[min(r + 1, last)], rows[min(r + 2, last)]
        r3, r4, r5 = rows[min(r + 3, last)], rows[min(r + 4, last)], rows[min(r + 5, last)]
        a = b = c = d = e = f = constant(left, 0)
        for s in range(len(steps)):
            lanes, step = load(right, first + s * WIDTH), steps[s]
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
def _whole(count: int) -> int:
    """Rounded up to whole vectors."""
    return -(-count // WIDTH) * WIDTH


@compiled
def _corners(shape: Shape, side: int, stride: int) -> np.ndarray:
    """Where the window of each position of the output begins in the input."""
    samples, height, width, channels = shape
    rows, columns = (height - side) // stride + 1, (width - side) // stride + 1
    corners = np.empty((samples, rows, columns), np.int64)
    for sample in range(samples):
        for row in range(rows):
            for column in range(columns):
                corners[sample, row, column] = ((sample * height + stride * row) * width + stride * column) * channels
    return corners.reshape(-1)


@compiled
def _window(shape: Shape, side: int) -> np.ndarray:
    """From a window's corner to the input of each weight, in the order of the weights."""
    width, channels = shape[2:]
    steps = np.empty((channels, side, side), np.int64)
    for channel in range(channels):
        for i in range(side):
            for j in range(side):
                steps[channel, i, j] = (i * width + j) * channels + channel
    return steps.reshape(-1)


@compiled
def forward(x: np.ndarray, shape: Shape, weights: np.ndarray, side: int, stride: int, bias: np.ndarray) -> np.ndarray:
    outputs, size = weights.shape
    corners, window, kernel = (
        _corners(shape, side, stride),
        _window(shape, side),
        np.zeros(_whole(outputs) * size, np.float32),
    )
    for o in range(outputs):
        first = (o - o % WIDTH) * size + o % WIDTH
        for j in range(size):
            kernel[np.uint64(first + j * WIDTH)] = weights[o, j]
    result, places = activations.unwritten(len(corners) * outputs), np.arange(0, len(corners) * outputs, outputs)
    shifts = np.zeros(_whole(outputs), np.float32)
    for o in range(outputs):
        shifts[o] = bias[o]
    for place in places:
        for o in range(0, outputs, WIDTH):
            store(result, place + o, load(shifts, o))
    for first in range(0, len(corners), _POSITIONS_AT_ONCE):
        own = slice(first, first + _POSITIONS_AT_ONCE)
        for o in range(0, outputs, WIDTH):  # Lanes past the last output add zeros to the next position.
            _add_product(x, corners[own], window, kernel, o * size, result, places[own], o)
    return result


@compiled
def input_gradient(upstream: np.ndarray, shape: Shape, weights: np.ndarray, side: int, stride: int) -> np.ndarray:
    outputs, channels, line = len(weights), shape[3], shape[2] * shape[3]
    taps = _whole(side * channels)
    kernel = np.zeros(side * taps * outputs, np.float32)
    for i in range(side):
        for tap in range(side * channels):
            first, j = (i * taps + tap - tap % WIDTH) * outputs + tap % WIDTH, (tap % channels * side + i) * side
            for o in range(outputs):
                kernel[np.uint64(first + o * WIDTH)] = weights[o, np.uint64(j + tap // channels)]
    corners, result = _corners(shape, side, stride), activations.zeros(shape)
    rows, steps = np.arange(0, len(corners) * outputs, outputs), np.arange(outputs)
    for first in range(0, len(corners), _POSITIONS_AT_ONCE // 4):
        own = slice(first, first + _POSITIONS_AT_ONCE // 4)
        for i in range(side):
            for tap in range(0, taps, WIDTH):
                start = (i * taps + tap) * outputs
                _add_product(upstream, rows[own], steps, kernel, start, result, corners[own], i * line + tap)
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
    """Add ``factor`` times their gradients to ``weights`` and ``bias``."""
    outputs, size = weights.shape
    corners, window, places = _corners(shape, side, stride), _window(shape, side), np.arange(0, size * WIDTH, WIDTH)
    sums, totals = np.zeros(_whole(outputs) * size, np.float32), np.zeros(_whole(outputs), np.float32)
    slopes = np.empty(_POSITIONS_AT_ONCE * WIDTH, np.float32)
    for first in range(0, len(corners), _POSITIONS_AT_ONCE):
        own = corners[first : first + _POSITIONS_AT_ONCE]
        for o in range(0, outputs, WIDTH):
            total = constant(x, 0)
            for position in range(len(own)):
                lanes = load(upstream, (first + position) * outputs + o)
                store(slopes, position * WIDTH, lanes)
                total = plus(total, lanes)
            store(totals, o, plus(total, load(totals, o)))
            _add_product(x, window, own, slopes, np.int64(0), sums, places, o * size)
    for o in range(outputs):
        bias[o] += np.float32(factor) * totals[o]
        first = (o - o % WIDTH) * size + o % WIDTH
        for j in range(size):
            weights[o, j] += np.float32(factor) * sums[np.uint64(first + j * WIDTH)]
