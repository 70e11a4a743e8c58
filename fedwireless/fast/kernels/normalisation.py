"""BatchNorm in float32. Its loops run along a row of an image, beside the channels' factors repeated as often."""

import numpy as np

from fedwireless.fast.kernels import activations
from fedwireless.fast.kernels.activations import Shape
from fedwireless.learning.kernels.jit import compiled


@compiled
def _rows(x: np.ndarray, shape: Shape) -> np.ndarray:
    return x[: activations.size_of(shape)].reshape(shape[0] * shape[1], shape[2] * shape[3])


@compiled
def _repeated(values: np.ndarray, times: int) -> np.ndarray:
    row = np.empty((times, len(values)), np.float32)
    for time in range(times):
        for channel in range(len(values)):
            row[time, channel] = values[channel]
    return row.reshape(-1)


@compiled
def _means(first: np.ndarray, second: np.ndarray, shape: Shape, centres: np.ndarray) -> np.ndarray:
    """For each channel, the means of ``first`` and of ``first``·(``second`` − centre), one a row."""
    left, right, centre = _rows(first, shape), _rows(second, shape), _repeated(centres, shape[2])
    a, b = np.zeros(len(centre), np.float32), np.zeros(len(centre), np.float32)
    for row in range(len(left)):
        for j in range(len(centre)):
            a[j] += left[row, j]
            b[j] += left[row, j] * (right[row, j] - centre[j])
    means = np.zeros((2, shape[3]))
    for j in range(len(centre)):
        means[0, j % shape[3]] += a[j] / (len(left) * shape[2])
        means[1, j % shape[3]] += b[j] / (len(left) * shape[2])
    return means


@compiled
def statistics(x: np.ndarray, shape: Shape, means: np.ndarray, variances: np.ndarray, momentum: float) -> np.ndarray:
    """Each channel's mean and then its variance, in one array. It moves the running ``means`` and ``variances``."""
    rows, channels, count = _rows(x, shape), shape[3], shape[0] * shape[1] * shape[2]
    result = np.zeros(2 * channels, np.float32)
    for part in range(2):  # A second pass keeps a large mean from spoiling the variance.
        centre, sums = _repeated(result[:channels], shape[2]), np.zeros(rows.shape[1], np.float32)
        for row in range(len(rows)):
            for j in range(len(sums)):
                distance = rows[row, j] - centre[j]
                sums[j] += distance * distance if part else distance
        for channel in range(channels):
            total = 0.0
            for j in range(channel, len(sums), channels):
                total += sums[j]
            result[part * channels + channel] = total / count
    for channel in range(channels):
        means[channel] += momentum * (result[channel] - means[channel])
        variances[channel] += momentum * (result[channels + channel] * count / (count - 1) - variances[channel])
    return result


@compiled
def _factors(moments: np.ndarray, weights: np.ndarray, floor: float) -> np.ndarray:
    factors = np.empty(len(weights), np.float32)
    for channel in range(len(weights)):
        factors[channel] = weights[channel, 0] / np.sqrt(moments[len(weights) + channel] + floor)
    return factors


@compiled
def forward(
    x: np.ndarray, shape: Shape, moments: np.ndarray, weights: np.ndarray, bias: np.ndarray, floor: float
) -> np.ndarray:
    """``moments`` are as from :func:`statistics`, and ``floor`` is added to the variance."""
    result, times = activations.unwritten(activations.size_of(shape)), shape[2]
    rows, written = _rows(x, shape), _rows(result, shape)
    mean, factor = _repeated(moments[: shape[3]], times), _repeated(_factors(moments, weights, floor), times)
    shift = _repeated(bias, times)
    for row in range(len(rows)):
        for j in range(len(mean)):
            written[row, j] = (rows[row, j] - mean[j]) * factor[j] + shift[j]
    return result


@compiled
def backward(
    x: np.ndarray,
    shape: Shape,
    moments: np.ndarray,
    weights: np.ndarray,
    floor: float,
    of_batch: bool,
    slopes: np.ndarray,
    factor: float,
    weight_target: np.ndarray,
    bias_target: np.ndarray,
) -> None:
    """It turns ``slopes`` into the gradient of ``x``, and adds ``factor`` times theirs to the targets.

    Args:
        of_batch: Whether the ``moments`` are those of ``x``.
    """
    channels, times, count = shape[3], shape[2], shape[0] * shape[1] * shape[2]
    means, factors = _means(slopes, x, shape, moments[:channels]), _factors(moments, weights, floor)
    level, tilt = np.zeros(channels, np.float32), np.zeros(channels, np.float32)
    for channel in range(channels):
        variance = moments[channels + channel] + floor
        weight_target[channel, 0] += factor * count * means[1, channel] / np.sqrt(variance)
        bias_target[channel] += factor * count * means[0, channel]
        if of_batch:
            level[channel], tilt[channel] = means[0, channel], means[1, channel] / variance
    mean, factors = _repeated(moments[:channels], times), _repeated(factors, times)
    level, tilt, rows, written = _repeated(level, times), _repeated(tilt, times), _rows(x, shape), _rows(slopes, shape)
    for row in range(len(rows)):
        for j in range(len(mean)):
            written[row, j] = (written[row, j] - level[j] - (rows[row, j] - mean[j]) * tilt[j]) * factors[j]
