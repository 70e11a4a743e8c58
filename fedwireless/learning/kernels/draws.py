"""Which samples a UE visits.

The draws are a hash (SplitMix64) of the trial's key, the aggregation and the UE. They have no state to
save, and do not depend on which other UEs train, so runs under different policies stay paired.
"""

import numpy as np

from fedwireless.learning.kernels.jit import compiled


@compiled
def _mix(key: int, counter: int) -> int:
    z = np.uint64(key) + np.uint64(counter + 1) * np.uint64(0x9E3779B97F4A7C15)
    z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return np.int64((z ^ (z >> np.uint64(31))) >> np.uint64(1))  # type: ignore[return-value]


@compiled
def ue_key(key: int, aggregation: int, ue: int) -> int:
    """The key of one UE's work in one aggregation."""
    return _mix(_mix(key, aggregation), ue)


@compiled
def shuffle(order: np.ndarray, count: int, key: int, turn: int) -> None:
    """Make the first ``count`` entries of ``order`` a uniform draw from it, without replacement."""
    turn_key = _mix(key, turn)
    for i in range(count):
        j = i + (((_mix(turn_key, i) >> 32) * (len(order) - i)) >> 31)
        order[i], order[j] = order[j], order[i]


@compiled
def batches(key: int, size: int, batch_size: int, steps: int, epochs: int) -> np.ndarray:
    """A row of positions among a UE's ``size`` samples for each SGD step; −1 pads a short batch.

    With ``epochs`` > 0, that many shuffled passes. Otherwise ``steps`` independent batches.
    """
    width = min(batch_size, size)
    turns, drawn = (epochs, size) if epochs else (steps, width)
    rows = -(-drawn // width)
    result, order = np.full((turns, rows * width), -1), np.arange(size)
    for turn in range(turns):
        shuffle(order, drawn, key, turn)
        for i in range(drawn):
            result[turn, i] = order[i]
    return result.reshape(turns * rows, width)
