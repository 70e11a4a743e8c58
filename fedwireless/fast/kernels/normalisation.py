"""BatchNorm in float32.

The inner loops run along a whole row of an image, so that they are long enough to be vectorised. Each number that
belongs to a channel is therefore repeated for each column.
"""

import numpy as np

from fedwireless.fast.kernels import activations
from fedwireless.fast.kernels.activations import Shape
from fedwireless.learning.kernels.jit import compiled


@compiled
def _rows(x: np.ndarray, shape: Shape) -> np.ndarray:
    """View flat values as a matrix of shape (samples·rows, columns·channels)."""
    return x[: activations.size_of(shape)].reshape(shape[0] * shape[1], shape[2] * shape[3])


@compiled
def _repeated(values: np.ndarray, times: int) -> np.ndarray:
    """Return the channels' ``values`` ``times`` times over, as ``np.tile`` would."""
    row = np.empty((times, len(values)), np.float32)
    for time in range(times):
        for channel in range(len(values)):
            row[time, channel] = values[channel]
    return row.reshape(-1)


@compiled
def _gradient_means(gradient: np.ndarray, x: np.ndarray, shape: Shape, centres: np.ndarray) -> np.ndarray:
    """Return each channel's means of ``gradient`` and of ``gradient``·(``x`` − centre), shape (2, channels)."""
    columns, channels = shape[2:]
    gradient_rows = _rows(gradient, shape)
    x_rows = _rows(x, shape)
    centre = _repeated(centres, columns)
    sums = np.zeros(len(centre), np.float32)
    product_sums = np.zeros(len(centre), np.float32)
    for row in range(len(x_rows)):
        for j in range(len(centre)):
            sums[j] += gradient_rows[row, j]
            product_sums[j] += gradient_rows[row, j] * (x_rows[row, j] - centre[j])
    count = len(x_rows) * columns
    means = np.zeros((2, channels))
    for j in range(len(centre)):
        means[0, j % channels] += sums[j] / count
        means[1, j % channels] += product_sums[j] / count
    return means


@compiled
def batch_moments(x: np.ndarray, shape: Shape, means: np.ndarray, variances: np.ndarray, momentum: float) -> np.ndarray:
    """Return the batch's mean of each channel and then its variance of each, in one array of shape (2·channels,).

    It also updates the running ``means`` and ``variances`` in place, as torch does.
    """
    rows = _rows(x, shape)
    channels = shape[3]
    count = shape[0] * shape[1] * shape[2]
    result = np.zeros(2 * channels, np.float32)
    # The first pass finds the means, and the second the variances. In one pass, a large mean would spoil the variance.
    for power in range(1, 3):
        centre = _repeated(result[:channels], shape[2])
        sums = np.zeros(rows.shape[1], np.float32)
        for row in range(len(rows)):
            for j in range(len(sums)):
                distance = rows[row, j] - centre[j]
                sums[j] += distance * distance if power == 2 else distance
        for channel in range(channels):
            total = 0.0
            for j in range(channel, len(sums), channels):
                total += sums[j]
            result[(power - 1) * channels + channel] = total / count
    for channel in range(channels):
        means[channel] += momentum * (result[channel] - means[channel])
        variances[channel] += momentum * (result[channels + channel] * count / (count - 1) - variances[channel])
    return result


@compiled
def _scales(moments: np.ndarray, weights: np.ndarray, eps: float) -> np.ndarray:
    """Return each channel's weight divided by its standard deviation."""
    scales = np.empty(len(weights), np.float32)
    for channel in range(len(weights)):
        scales[channel] = weights[channel, 0] / np.sqrt(moments[len(weights) + channel] + eps)
    return scales


@compiled
def forward(
    x: np.ndarray, shape: Shape, moments: np.ndarray, weights: np.ndarray, bias: np.ndarray, eps: float
) -> np.ndarray:
    """Return weight·(x − mean)/√(variance + eps) + bias, with ``moments`` laid out as by :func:`batch_moments`."""
    columns, channels = shape[2:]
    result = activations.unwritten(activations.size_of(shape))
    x_rows = _rows(x, shape)
    result_rows = _rows(result, shape)
    mean = _repeated(moments[:channels], columns)
    scale = _repeated(_scales(moments, weights, eps), columns)
    shift = _repeated(bias, columns)
    for row in range(len(x_rows)):
        for j in range(len(mean)):
            result_rows[row, j] = (x_rows[row, j] - mean[j]) * scale[j] + shift[j]
    return result


@compiled
def backward(
    x: np.ndarray,
    shape: Shape,
    moments: np.ndarray,
    weights: np.ndarray,
    eps: float,
    of_batch: bool,
    gradient: np.ndarray,
    factor: float,
    weight_target: np.ndarray,
    bias_target: np.ndarray,
) -> None:
    """Run the backward pass, which turns the ``gradient`` of the output into that of ``x``, in place.

    Args:
        of_batch: Whether the ``moments`` are those of ``x``, and not the running ones.
        weight_target, bias_target: They gain ``factor`` times the gradients of the weights and of the bias.
    """
    columns, channels = shape[2:]
    count = shape[0] * shape[1] * columns
    means = _gradient_means(gradient, x, shape, moments[:channels])
    scales = _scales(moments, weights, eps)
    # The batch's own mean and variance depend on x, so each adds a term to the gradient.
    mean_terms = np.zeros(channels, np.float32)
    variance_terms = np.zeros(channels, np.float32)
    for channel in range(channels):
        variance = moments[channels + channel] + eps
        weight_target[channel, 0] += factor * count * means[1, channel] / np.sqrt(variance)
        bias_target[channel] += factor * count * means[0, channel]
        if of_batch:
            mean_terms[channel] = means[0, channel]
            variance_terms[channel] = means[1, channel] / variance

    mean = _repeated(moments[:channels], columns)
    scale = _repeated(scales, columns)
    mean_term = _repeated(mean_terms, columns)
    variance_term = _repeated(variance_terms, columns)
    x_rows = _rows(x, shape)
    gradient_rows = _rows(gradient, shape)
    for row in range(len(x_rows)):
        for j in range(len(mean)):
            centred = x_rows[row, j] - mean[j]
            gradient_rows[row, j] = (gradient_rows[row, j] - mean_term[j] - centred * variance_term[j]) * scale[j]
