"""How the uploads of one aggregation reach the algorithm: their weights, and their sum as the AP hears it."""

import math
from collections.abc import Iterable
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from fedwireless.core.errors import PluginError
from fedwireless.core.handover import Arrivals
from fedwireless.core.stateful import Fixed

if TYPE_CHECKING:
    from fedwireless.learning.algorithms.base import Algorithm

Groups = Iterable[tuple[np.ndarray, np.ndarray, np.ndarray]]
"""UEs in their order and in any pieces, each piece with its shares and its updates."""


class Intake(Fixed):
    """One aggregation's ``arrivals``, and what the algorithm has made of them."""

    def __init__(self, arrivals: Arrivals, algorithm: str) -> None:
        self.arrivals, self._algorithm = arrivals, algorithm
        self._was_weighed = False
        self._loudness: np.ndarray | None = None

    def chances(self, ues: np.ndarray, num_ues: int) -> np.ndarray | None:
        """The chance that each of ``ues`` had of being picked, if the policy granted it."""
        if self.arrivals.probability is None:
            return None
        self._was_weighed, chances = True, np.ones(num_ues)
        chances[self.arrivals.ues] = self.arrivals.probability
        return chances[ues]

    @property
    def left_chances_unused(self) -> bool:
        return self.arrivals.probability is not None and bool(self.arrivals.decoded.any()) and not self._was_weighed

    def sum_over_the_air(self, groups: Groups, size: int) -> tuple[np.ndarray, np.ndarray]:
        """Σ share·update, and the error that the air adds to it."""
        air, decoded = self.arrivals.air, self.arrivals.decoded
        if air is None or self._loudness is not None or not decoded.any():
            raise PluginError(f"Over the air, {self._algorithm} can take one weighted_sum in a round with uploads.")
        total, error, imaginary = np.zeros((3, size))
        gains, squares = air.gains[decoded], list[float]()
        for ues, shares, updates in groups:
            total += shares.astype(updates.dtype) @ updates
            own = gains[len(squares) :][: len(ues)]
            error += (shares * (own.real - 1)).astype(updates.dtype) @ updates
            if own.imag.any():
                imaginary += (shares * own.imag).astype(updates.dtype) @ updates
            squares.extend(shares**2 * np.einsum("kj,kj->k", updates, updates) / size)
        error[0 : size - 1 : 2] -= imaginary[1::2]
        error[1::2] += imaginary[0 : size - 1 : 2]
        largest = max(squares)
        self._loudness = np.divide(squares, largest) if largest else np.zeros(len(squares))
        error += math.sqrt(largest) * air.noise * air.rng.standard_normal(size)
        return total, error

    @property
    def power(self) -> np.ndarray:
        """Over the air, the share of its full power that each upload took."""
        assert self.arrivals.air
        power, decoded = np.array(self.arrivals.air.power, float), self.arrivals.decoded
        if decoded.any():
            if self._loudness is None:
                raise single_updates_error(self._algorithm)
            power[decoded] *= self._loudness
        return power


def single_updates_error(algorithm: str) -> PluginError:
    return PluginError(
        f"Algorithm {algorithm} took single updates, and over the air the AP hears only their sum. Take them through "
        "updates.sum() or self.weighted_sum, or use another uplink."
    )


class Updates:
    """What ``combine_updates`` gets: the updates behind one step of the AP, over the trainable weights.

    The UEs train when the updates are first asked for. Compression is applied on the way.

    Attributes:
        ues: Who sent each update. Under ``aggregation=buffered`` a UE may come twice.
        staleness: The AP's steps since each of them got its model.
    """

    def __init__(
        self, ues: np.ndarray, groups: Groups, algorithm: "Algorithm", staleness: np.ndarray | None = None
    ) -> None:
        self.ues = ues
        self.staleness = np.zeros(len(ues), int) if staleness is None else staleness
        self._groups: Groups | None = groups
        self._algorithm = algorithm

    def sum(self) -> np.ndarray:
        """Σ share·update, which is FedAvg's step. It holds few updates at a time, and works over the air."""
        return self.shares @ self.rows if "_received" in vars(self) else self._sum

    @property
    def rows(self) -> np.ndarray:
        """Each update as the AP receives it, shape (len(ues), trainable weights)."""
        return self._received[1]

    @property
    def shares(self) -> np.ndarray:
        """The weight of each update in the average, after any discount for its staleness."""
        return self._received[0]

    @cached_property
    def _sum(self) -> np.ndarray:
        return self._algorithm.weighted_sum(self._taken())

    @cached_property
    def _received(self) -> tuple[np.ndarray, np.ndarray]:
        pieces = [(shares, self._algorithm.compression.send(ues, rows)) for ues, shares, rows in self._taken()]
        return np.concatenate([shares for shares, _ in pieces]), np.concatenate([rows for _, rows in pieces])

    def _taken(self) -> Groups:
        groups, self._groups = self._groups, None
        if groups is None:
            raise PluginError("updates.sum() keeps no single update. Read updates.rows or updates.shares before it.")
        return groups
