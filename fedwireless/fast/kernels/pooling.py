"""2×2 max pooling, and the mean of each channel, in float32."""

import numpy as np

from fedwireless.fast.kernels import activations
from fedwireless.fast.kernels.activations import Shape
from fedwireless.fast.kernels.lanes import WIDTH, constant, if_greater, load, store
from fedwireless.learning.kernels.jit import compiled


@compiled
def largest(x: np.ndarray, shape: Shape) -> tuple[np.ndarray, np.ndarray]:
    """The output, and for each entry the offset in ``x`` from its window's corner to the first of the largest."""
    samples, height, width, channels = shape
    pooled, line, at = (samples, height // 2, width // 2, channels), width * channels, 0
    result, winners = (
        activations.unwritten(activations.size_of(pooled)),
        activations.unwritten(activations.size_of(pooled)),
    )
    for sample in range(samples):
        for row in range(height // 2):
            for column in range(width // 2):
                corner = (sample * height + 2 * row) * line + 2 * column * channels
                for channel in range(0, channels, WIDTH):  # Spare lanes spill into what is written later.
                    best, winner = load(x, corner + channel), constant(x, 0)
                    for offset in (channels, line, line + channels):
                        other = load(x, corner + channel + offset)
                        winner = if_greater(other, best, constant(x, offset), winner)
                        best = if_greater(other, best, other, best)
                    store(result, at + channel, best)
                    store(winners, at + channel, winner)
                at += channels
    return result, winners


@compiled
def to_the_winners(slopes: np.ndarray, winners: np.ndarray, shape: Shape) -> np.ndarray:
    samples, height, width, channels = shape
    result, at = activations.zeros(shape), 0
    for sample in range(samples):
        for row in range(height // 2):
            for column in range(width // 2):
                corner = ((sample * height + 2 * row) * width + 2 * column) * channels
                for channel in range(channels):
                    own = np.uint64(at + channel)
                    result[np.uint64(corner + channel + int(winners[own]))] = slopes[own]
                at += channels
    return result


@compiled
def means(x: np.ndarray, shape: Shape) -> np.ndarray:
    samples, positions, channels = shape[0], shape[1] * shape[2], shape[3]
    result, share = activations.zeros((samples, 1, 1, channels)), np.float32(1 / positions)
    for place in range(samples * positions):
        source, target = np.uint64(place * channels), np.uint64(place // positions * channels)
        for channel in range(np.uint64(channels)):
            result[target + channel] += share * x[source + channel]
    return result


@compiled
def shared_out(slopes: np.ndarray, shape: Shape) -> np.ndarray:
    """The backward pass of :func:`means`."""
    samples, positions, channels = shape[0], shape[1] * shape[2], shape[3]
    result, share = activations.unwritten(activations.size_of(shape)), np.float32(1 / positions)
    for place in range(samples * positions):
        source, target = np.uint64(place // positions * channels), np.uint64(place * channels)
        for channel in range(np.uint64(channels)):
            result[target + channel] = share * slopes[source + channel]
    return result
