"""Hands each round's uploads to the algorithm, when its aggregation is due."""

import numpy as np

from fedwireless.core.fast_paths import chosen
from fedwireless.learning.algorithm import Algorithm, Protocol


class Learner:
    """The AP's side of learning.

    If the algorithm has a fast path, uploads queue up and are learned in one block. So read the model only
    through :attr:`algorithm`, which catches up first.

    Args:
        fast: If false, every aggregation is a plain step, taken at once.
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

    def learn(self, ues: np.ndarray, decoded: np.ndarray) -> None:
        """Take the scheduled UEs and the decoded mask of one round, or a row of each for many rounds."""
        if unused := self._slots - ues.shape[-1]:
            ues = np.concatenate([ues, np.full(unused, -1)])
            decoded = np.concatenate([decoded, np.zeros(unused, bool)])
        self._ues.append(ues.reshape(-1, self._slots))
        self._decoded.append(decoded.reshape(-1, self._slots))
        if not self._learn_block:
            self.catch_up()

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
