"""What reaches the AP in one aggregation: who was decoded, their updates, and their sum as the AP hears it."""

import math
from collections.abc import Iterable
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from fedwireless.core.errors import PluginError
from fedwireless.core.state import Fixed
from fedwireless.core.uploads import AirSum

if TYPE_CHECKING:
    from fedwireless.learning.algorithms.base import Algorithm

UpdateGroup = tuple[np.ndarray, np.ndarray, np.ndarray]
"""Some UEs, the share of each in the average, and their updates, in shape (UEs, trainable weights)."""


class Updates:
    """The updates behind one step of the AP. ``Algorithm.combine_updates`` gets them.

    An update is a UE's local model less the model that it received, over the trainable weights. It passes through
    the compression on its way. Take either :meth:`sum`, or :attr:`rows` and :attr:`shares`. Under a plug-in's
    ``combine_updates``, the UEs train when one of those is first asked for, so ask before you change the AP's weights.

    Attributes:
        ues: Who sent each update. Under ``aggregation=buffered`` a UE may come twice.
        staleness: For each update, the steps that the AP has taken since its UE received the model.
        discounts: For each update, the factor by which that staleness lowers its weight. :attr:`shares` include it.
    """

    def __init__(
        self,
        ues: np.ndarray,
        groups: Iterable[UpdateGroup],
        algorithm: "Algorithm",
        staleness: np.ndarray | None = None,
        discounts: np.ndarray | float = 1.0,
    ) -> None:
        self.ues = ues
        self.staleness = np.zeros(len(ues), int) if staleness is None else staleness
        self.discounts = np.full(len(ues), discounts)
        self._groups: Iterable[UpdateGroup] | None = groups
        self._algorithm = algorithm
        self._sum: np.ndarray | None = None

    def sum(self) -> np.ndarray:
        """Σ share·update, shape (trainable weights,), which is FedAvg's step.

        It holds only a few updates in memory at a time, and it also works over the air.
        """
        if "_shares_and_rows" in vars(self):
            return self.shares @ self.rows
        if self._sum is None:
            self._sum = self._algorithm.weighted_sum(self._take_groups())
        return self._sum

    @property
    def rows(self) -> np.ndarray:
        """Each update as the AP receives it, shape (len(ues), trainable weights)."""
        return self._shares_and_rows[1]

    @property
    def shares(self) -> np.ndarray:
        """The weight of each update in the average, after any discount for its staleness, shape (len(ues),)."""
        return self._shares_and_rows[0]

    @cached_property
    def _shares_and_rows(self) -> tuple[np.ndarray, np.ndarray]:
        all_shares, all_rows = [], []
        for ues, shares, updates in self._take_groups():
            all_shares.append(shares)
            all_rows.append(self._algorithm.compression.send(ues, updates))
        return np.concatenate(all_shares), np.concatenate(all_rows)

    def _take_groups(self) -> Iterable[UpdateGroup]:
        groups = self._groups
        if groups is None:
            raise PluginError("updates.sum() keeps no single update. Read updates.rows or updates.shares before it.")
        self._groups = None
        return groups


class Arrivals(NamedTuple):
    """The uploads of one aggregation, as far as learning may know them: it never sees an SINR.

    Attributes:
        ues: The scheduled UEs. −1 marks an unused slot.
        decoded: Whether each upload arrived.
        probability: The chance that each UE had of being picked, if the policy granted it.
        air: What the air does to the sum of the updates, if the AP hears nothing else.
        normalise: Whether the weights that follow from ``probability`` are scaled to a sum of 1.
    """

    ues: np.ndarray
    decoded: np.ndarray
    probability: np.ndarray | None = None
    air: AirSum | None = None
    normalise: bool = False

    def part(self, rounds: int | slice | None) -> "Arrivals":
        """Index the first axis of every array. A fast path keeps many aggregations there, and None adds that axis."""
        air = self.air
        if air is not None:
            gains, noise, power = (np.asarray(values)[rounds] for values in (air.gains, air.noise, air.power))
            air = AirSum(gains, noise, power, air.rng)
        probability = None if self.probability is None else self.probability[rounds]
        return Arrivals(self.ues[rounds], self.decoded[rounds], probability, air, self.normalise)


class Reception(Fixed):
    """Applies what the radio decided to the updates of one aggregation: granted probabilities, and a sum over the air.

    The algorithm holds it during its step, where ``shares`` and ``weighted_sum`` use it.

    Args:
        algorithm: The algorithm's name, for errors.
    """

    def __init__(self, arrivals: Arrivals, algorithm: str) -> None:
        self.arrivals = arrivals
        self._algorithm = algorithm
        self._has_used_probabilities = False
        self._loudness: np.ndarray | None = None  # Each decoded update's mean square, over the largest.

    def probabilities(self, ues: np.ndarray, num_ues: int) -> np.ndarray | None:
        """The chance that each of ``ues`` had of being picked, or None if the policy granted none."""
        if self.arrivals.probability is None:
            return None
        self._has_used_probabilities = True
        of_all_ues = np.ones(num_ues)
        of_all_ues[self.arrivals.ues] = self.arrivals.probability
        return of_all_ues[ues]

    @property
    def has_ignored_probabilities(self) -> bool:
        """Whether the policy granted probabilities and updates arrived, but the algorithm never weighed them."""
        if self.arrivals.probability is None or self._has_used_probabilities:
            return False
        return bool(self.arrivals.decoded.any())

    def sum_over_the_air(self, groups: Iterable[UpdateGroup], size: int) -> tuple[np.ndarray, np.ndarray]:
        """Return Σ share·update and the error that the air adds to it, each of shape (size,). See :class:`AirSum`."""
        air, decoded = self.arrivals.air, self.arrivals.decoded
        if air is None or self._loudness is not None or not decoded.any():
            raise PluginError(f"Over the air, {self._algorithm} can take one weighted_sum in a round with uploads.")
        all_gains = air.gains[decoded]
        total, error, imaginary = np.zeros((3, size))
        mean_squares: list[float] = []
        for ues, shares, updates in groups:
            first = len(mean_squares)
            gains = all_gains[first : first + len(ues)]
            total += shares.astype(updates.dtype) @ updates
            error += (shares * (gains.real - 1)).astype(updates.dtype) @ updates
            if gains.imag.any():
                imaginary += (shares * gains.imag).astype(updates.dtype) @ updates
            mean_squares.extend(shares**2 * np.einsum("kj,kj->k", updates, updates) / size)

        # A symbol carries two successive numbers, so the imaginary part of a gain mixes each into the other.
        error[0 : size - 1 : 2] -= imaginary[1::2]
        error[1::2] += imaginary[0 : size - 1 : 2]

        # All UEs scale by the largest update, so that one sets the level of the noise.
        largest = max(mean_squares)
        self._loudness = np.divide(mean_squares, largest) if largest else np.zeros(len(mean_squares))
        error += math.sqrt(largest) * air.noise * air.rng.standard_normal(size)
        return total, error

    @property
    def power(self) -> np.ndarray:
        """Over the air, the share of its full power that each upload took."""
        assert self.arrivals.air
        power = np.array(self.arrivals.air.power, float)
        decoded = self.arrivals.decoded
        if decoded.any():
            if self._loudness is None:
                raise single_updates_error(self._algorithm)
            power[decoded] *= self._loudness
        return power


def single_updates_error(algorithm: str) -> PluginError:
    """The error for an ``algorithm`` that has not taken the sum, where the AP hears nothing else."""
    return PluginError(
        f"Algorithm {algorithm} took single updates, and over the air the AP hears only their sum. Take them through "
        "updates.sum() or self.weighted_sum, or use another uplink."
    )
