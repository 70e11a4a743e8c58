"""Hands each round's uploads to the algorithm, when its aggregation is due."""

import numpy as np

from fedwireless.core.fast_paths import chosen
from fedwireless.core.workload import Workload
from fedwireless.learning.algorithm import Algorithm, Protocol
from fedwireless.learning.compression import FULL_PRECISION


class Learner:
    """The AP's side of learning.

    Uploads queue up until someone needs the model, and are then learned in one block. So read the model only
    through :attr:`algorithm`, which catches up first.

    Args:
        fast: If false, every aggregation is a plain step.
    """

    def __init__(self, algorithm: Algorithm, protocol: Protocol, fast: bool = True) -> None:
        self._algorithm, self._period, self._slots = algorithm, protocol.rounds, protocol.slots // protocol.rounds
        self._learn_block = chosen(algorithm, "learn_block") if fast else None
        self.waiting = (np.empty((0, self._slots), np.int64), np.empty((0, self._slots), bool))

    @property
    def algorithm(self) -> Algorithm:
        """The algorithm, with every aggregation done that is due."""
        self.catch_up()
        return self._algorithm

    @property
    def waiting(self) -> tuple[np.ndarray, np.ndarray]:
        """The scheduled UEs and the decoded mask of the rounds since the last aggregation."""
        self.catch_up()
        return self._ues[0], self._decoded[0]

    @waiting.setter
    def waiting(self, uploads: tuple[np.ndarray, np.ndarray]) -> None:
        self._ues, self._decoded = [uploads[0]], [uploads[1]]

    def learn(self, ues: np.ndarray, decoded: np.ndarray, probability: np.ndarray | None = None) -> None:
        """Take the scheduled UEs and the decoded mask of one round, or a row of each for many rounds."""
        if probability is not None:
            raise NotImplementedError
        if unused := self._slots - ues.shape[-1]:
            ues = np.concatenate([ues, np.full(unused, -1)])
            decoded = np.concatenate([decoded, np.zeros(unused, bool)])
        self._ues.append(ues.reshape(-1, self._slots))
        self._decoded.append(decoded.reshape(-1, self._slots))

    @property
    def sizes(self) -> np.ndarray:
        return self._algorithm.task.sizes

    def workload(self, round: int) -> Workload:
        return Workload(FULL_PRECISION * self._algorithm.task.initial.size * self._algorithm.payload, self.sizes, 0.0)

    def losses(self, ues: np.ndarray, rms: bool) -> np.ndarray:
        raise NotImplementedError

    def update_norms(self, ues: np.ndarray) -> np.ndarray:
        raise NotImplementedError

    def catch_up(self) -> None:
        """Do every aggregation that is due."""
        if len(self._ues) == 1:
            return
        ues, decoded = np.concatenate(self._ues), np.concatenate(self._decoded)
        due, width = len(ues) - len(ues) % self._period, self._period * self._slots
        self.waiting = (ues[due:], decoded[due:])
        if due:
            learn = self._learn_block or self._algorithm.learn
            with np.errstate(over="ignore", invalid="ignore"):
                learn(ues[:due].reshape(-1, width), decoded[:due].reshape(-1, width))
