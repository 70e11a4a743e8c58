"""Draws the order in which a UE visits its samples.

The draws are a hash (SplitMix64) of the trial's key, the aggregation and the UE. They have no state to save, and do
not depend on which other UEs train, so runs under different policies stay paired. They are compiled even under
``fast=false``, so that the plain code and the kernels visit the same samples.
"""

import numpy as np

from fedwireless.learning.kernels.jit import compiled


@compiled
def _random_bits(key: int, counter: int) -> int:
    """Return 63 random bits: output number ``counter`` of the SplitMix64 generator with the seed ``key``."""
    z = np.uint64(key) + np.uint64(counter + 1) * np.uint64(0x9E3779B97F4A7C15)
    z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return np.int64((z ^ (z >> np.uint64(31))) >> np.uint64(1))  # type: ignore[return-value]


@compiled
def ue_key(key: int, aggregation: int, ue: int) -> int:
    """Derive the seed of one UE's draws in one aggregation from the trial's ``key``."""
    return _random_bits(_random_bits(key, aggregation), ue)


@compiled
def shuffle(order: np.ndarray, count: int, key: int, turn: int) -> None:
    """Shuffle ``order`` in place, so far that its first ``count`` entries are a uniform draw without replacement.

    This is the Fisher-Yates shuffle. Each ``turn`` gives another draw from the same ``key``.
    """
    turn_key = _random_bits(key, turn)
    for i in range(count):
        fraction = _random_bits(turn_key, i) >> 32  # A uniform number in [0, 1), in units of 2^−31.
        j = i + ((fraction * (len(order) - i)) >> 31)
        order[i], order[j] = order[j], order[i]


@compiled
def batches(key: int, size: int, batch_size: int, steps: int, epochs: int) -> np.ndarray:
    """Draw the batches of a UE that holds ``size`` samples.

    If ``epochs`` is positive, they make up that many shuffled passes. Otherwise they are ``steps`` independent draws.

    Returns:
        A row for each SGD step, with positions among the UE's samples. A short batch is padded with −1.
    """
    width = min(batch_size, size)
    if epochs:
        num_shuffles = epochs
        samples_per_shuffle = size
    else:
        num_shuffles = steps
        samples_per_shuffle = width
    batches_per_shuffle = (samples_per_shuffle + width - 1) // width
    positions = np.full((num_shuffles, batches_per_shuffle * width), -1)
    order = np.arange(size)
    for turn in range(num_shuffles):
        shuffle(order, samples_per_shuffle, key, turn)
        for i in range(samples_per_shuffle):
            positions[turn, i] = order[i]
    return positions.reshape(num_shuffles * batches_per_shuffle, width)
