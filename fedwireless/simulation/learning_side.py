"""All that the engine knows of learning. It imports no learning library, so the radio can run alone."""

from typing import Protocol

import numpy as np

from fedwireless.core.errors import ConfigError
from fedwireless.core.handover import Arrivals, Receipt, Workload
from fedwireless.core.stateful import Fixed


class Learning(Protocol):
    @property
    def sizes(self) -> np.ndarray: ...

    @property
    def payload(self) -> float: ...

    def workload(self, round: int) -> Workload: ...

    def hand_out(self, ues: np.ndarray, round: int) -> None: ...

    def learn(self, arrivals: Arrivals, round: int) -> Receipt: ...

    def label_counts(self) -> np.ndarray: ...

    def losses(self, ues: np.ndarray, rms: bool) -> np.ndarray: ...

    def update_norms(self, ues: np.ndarray) -> np.ndarray: ...


class NoLearning(Fixed):
    """Uploads of a steady ``workload``, from which nothing is learned."""

    def __init__(self, workload: Workload, payload: float) -> None:
        self._receipt, self.payload = Receipt(workload), payload

    def workload(self, round: int) -> Workload:
        return self._receipt.workload

    def learn(self, arrivals: Arrivals, round: int) -> Receipt:
        return self._receipt

    def hand_out(self, ues: np.ndarray, round: int) -> None:
        pass

    def label_counts(self) -> np.ndarray:
        raise _no_clients()

    @property
    def sizes(self) -> np.ndarray:
        raise _no_clients()

    def losses(self, ues: np.ndarray, rms: bool) -> np.ndarray:
        raise _no_clients()

    def update_norms(self, ues: np.ndarray) -> np.ndarray:
        raise _no_clients()


def _no_clients() -> ConfigError:
    return ConfigError(
        "The policy asks about the clients, and make_radio has none: it simulates the radio alone. "
        "Use fedwireless.run or fedwireless.Simulation, or a policy that needs only the channel."
    )
