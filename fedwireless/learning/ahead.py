"""Training before anything is sent, for a compression or an uplink that must see the updates.

Usually only the UEs that were decoded train, after the radio has decided. If a compression writes ``encode``, or an
uplink writes ``superpose``, every scheduled UE trains first. The step then takes its updates from here.
"""

from collections.abc import Callable, Iterable
from typing import TYPE_CHECKING, Any

import numpy as np

from fedwireless.core.errors import PluginError
from fedwireless.core.state import Fixed

if TYPE_CHECKING:
    from fedwireless.learning.algorithms.base import Algorithm


class TrainedAhead(Fixed):
    """The updates of all the scheduled UEs of one round. During the step, it also stands in for the compression.

    Attributes:
        updates: A row for each scheduled UE, over the trainable weights.
        statistics: The rest of each UE's local model, such as BatchNorm's statistics.
        received: The rows that the AP would receive, which :meth:`encode` sets.
        is_for_a_sum: Whether the uplink forms their sum.
        total, shares: That sum as the AP has it, and the weights that the uplink was given.
        has_given_sum: Whether the algorithm has taken that sum.
    """

    def __init__(self, algorithm: "Algorithm", ues: np.ndarray, is_for_a_sum: bool) -> None:
        task, weights = algorithm.task, algorithm.weights
        self.ues = ues
        self._algorithm_name = type(algorithm).__name__
        self.upload_bits = algorithm.compression.upload_bits  # An algorithm may read its payload during the step.
        self._place_of = {ue: place for place, ue in enumerate(ues.tolist())}
        models = np.empty((len(ues), len(weights)), weights.dtype)
        for places in task.groups(np.arange(len(ues))):
            models[places] = algorithm.checked_models(algorithm.local_models(ues[places]), len(places))
        self.updates = models[:, : task.num_trainable] - weights[: task.num_trainable]
        self.statistics = models[:, task.num_trainable :].copy()
        self.received = self.updates
        self.is_for_a_sum = is_for_a_sum
        self.total = np.zeros(0)
        self.shares = np.zeros(0)
        self.has_given_sum = False

    def of(self, ues: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The updates and the statistics of some of the scheduled UEs."""
        places = self._places(ues)
        return self.updates[places], self.statistics[places]

    def encode(self, encode: Callable[..., Any], name: str, round: int) -> np.ndarray:
        """Pass the updates through the method ``encode`` of the compression ``name``. Return the bits of each."""
        if not len(self.ues):
            return np.zeros(0)
        encoded = encode(self.ues.copy(), self.updates.copy())
        try:
            rows, bits = encoded
            self.received = np.asarray(rows)
            bits = np.broadcast_to(np.asarray(bits, float), self.ues.shape)
            is_valid = self.received.shape == self.updates.shape and self.received.dtype.kind in "fiu"
        except (TypeError, ValueError):
            is_valid = False
        # The size of an update that has diverged means nothing, and the trial is about to say that it diverged.
        if is_valid and not np.isfinite(self.updates).all():
            bits = np.nan_to_num(bits, posinf=0.0)
        if not (is_valid and (np.isfinite(bits) & (bits >= 0)).all()):
            raise PluginError(
                f"Compression {name} must return from encode the rows that the AP receives, of shape "
                f"{self.updates.shape} in round {round}, and the bits of each, finite and not negative."
            )
        if self.received.dtype.kind != "f":
            self.received = self.received.astype(float)
        return bits

    def send(self, ues: np.ndarray, updates: np.ndarray, used: float = 1.0) -> np.ndarray:
        """Take the place of ``Compression.send``: return what was encoded for ``ues``."""
        is_scheduled = self._place_of.keys() >= set(np.asarray(ues).tolist())
        if not (is_scheduled and np.array_equal(updates, self.updates[self._places(ues)], equal_nan=True)):
            raise PluginError(
                f"Algorithm {self._algorithm_name} passes something else than the UEs' updates to compression.send, "
                "and this compression has encoded only those. Write send in place of encode."
            )
        return self.received[self._places(ues)]

    def take_sum(self, groups: Iterable[Any]) -> tuple[np.ndarray, np.ndarray]:
        """Take the place of adding up ``groups``. Return the uplink's sum, and the exact one."""
        for _ in groups:  # Going through them also averages the statistics of the decoded UEs.
            pass
        self.has_given_sum = True
        return self.total, self.shares @ self.updates

    def _places(self, ues: np.ndarray) -> list[int]:
        return [self._place_of[ue] for ue in np.asarray(ues).tolist()]
