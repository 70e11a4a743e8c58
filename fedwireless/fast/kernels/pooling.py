"""2×2 max pooling and global average pooling, in float32. ``shape`` is always that of the layer's input."""

import numpy as np

from fedwireless.fast.kernels import activations
from fedwireless.fast.kernels.activations import Shape
from fedwireless.fast.kernels.lanes import WIDTH, constant, if_greater, load, store
from fedwireless.learning.kernels.jit import compiled


@compiled
def max_pool(x: np.ndarray, shape: Shape) -> tuple[np.ndarray, np.ndarray]:
    """Return the largest value of each 2×2 window, and the winners, which the backward pass needs.

    A winner is the offset in ``x`` from the window's corner to its largest value. The first of equal values wins.
    """
    samples, height, width, channels = shape
    row_size = width * channels
    output_size = activations.size_of((samples, height // 2, width // 2, channels))
    result = activations.unwritten(output_size)
    winners = activations.unwritten(output_size)
    at = 0
    for sample in range(samples):
        for row in range(height // 2):
            for column in range(width // 2):
                corner = (sample * height + 2 * row) * row_size + 2 * column * channels
                for channel in range(0, channels, WIDTH):  # Spare lanes spill into what is written later.
                    best = load(x, corner + channel)
                    winner = constant(x, 0)
                    for offset in (channels, row_size, row_size + channels):
                        other = load(x, corner + channel + offset)
                        winner = if_greater(other, best, constant(x, offset), winner)
                        best = if_greater(other, best, other, best)
                    store(result, at + channel, best)
                    store(winners, at + channel, winner)
                at += channels
    return result, winners


@compiled
def max_pool_backward(gradient: np.ndarray, winners: np.ndarray, shape: Shape) -> np.ndarray:
    """Return the gradient of the input. The winner of each window gets that of the output, and the others get 0."""
    samples, height, width, channels = shape
    result = activations.zeros(shape)
    at = 0
    for sample in range(samples):
        for row in range(height // 2):
            for column in range(width // 2):
                corner = ((sample * height + 2 * row) * width + 2 * column) * channels
                for channel in range(channels):
                    entry = np.uint64(at + channel)
                    result[np.uint64(corner + channel + int(winners[entry]))] = gradient[entry]
                at += channels
    return result


@compiled
def global_average(x: np.ndarray, shape: Shape) -> np.ndarray:
    """Return the mean of each channel of each sample, over its rows and columns."""
    samples, positions, channels = shape[0], shape[1] * shape[2], shape[3]
    result = activations.zeros((samples, 1, 1, channels))
    share = np.float32(1 / positions)
    for place in range(samples * positions):
        source = np.uint64(place * channels)
        target = np.uint64(place // positions * channels)
        for channel in range(np.uint64(channels)):
            result[target + channel] += share * x[source + channel]
    return result


@compiled
def global_average_backward(gradient: np.ndarray, shape: Shape) -> np.ndarray:
    """Return the gradient of the input, in which each position gets an equal share of that of the output."""
    samples, positions, channels = shape[0], shape[1] * shape[2], shape[3]
    result = activations.unwritten(activations.size_of(shape))
    share = np.float32(1 / positions)
    for place in range(samples * positions):
        source = np.uint64(place // positions * channels)
        target = np.uint64(place * channels)
        for channel in range(np.uint64(channels)):
            result[target + channel] = share * gradient[source + channel]
    return result
