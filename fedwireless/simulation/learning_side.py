"""All that the engine knows of learning. It imports no learning library, so the radio can run alone."""

from typing import Any, Protocol

import numpy as np

from fedwireless.core.errors import ConfigError
from fedwireless.core.uploads import Uploads, Workload


class Learning(Protocol):
    """The methods of ``Learner`` that a round calls. ``learning/learner.py`` describes them."""

    def payload(self, cell: int) -> float: ...

    def workload(self, cell: int, round: int) -> Workload: ...

    def measured_workload(self, cell: int, round: int) -> Workload | None: ...

    def hand_out(self, cell: int, ues: np.ndarray, round: int) -> None: ...

    def prepare(self, cell: int, uploads: Uploads, round: int) -> None: ...

    def learn(self, cell: int, uploads: Uploads, round: int) -> None: ...

    def upload_bits(self, cell: int, round: int, levels: np.ndarray) -> np.ndarray | None: ...

    def samples(self, cell: int, round: int, steps: Any, batch_size: Any) -> np.ndarray: ...

    def average_cells(self) -> None: ...

    def hears_every_round(self, cell: int) -> bool: ...

    def sizes(self, cell: int) -> np.ndarray: ...

    def label_counts(self, cell: int) -> np.ndarray: ...

    def losses(self, cell: int, ues: np.ndarray, rms: bool) -> np.ndarray: ...

    def update_norms(self, cell: int, ues: np.ndarray) -> np.ndarray: ...


class NoLearning:
    """Stands in for the learner where only the radio matters: every upload has one ``workload``, and none is used."""

    def __init__(self, workload: Workload, payload: float) -> None:
        self._workload = workload
        self._payload = payload

    def payload(self, cell: int) -> float:
        return self._payload

    def workload(self, cell: int, round: int) -> Workload:
        return self._workload

    def measured_workload(self, cell: int, round: int) -> None:
        return None

    def hand_out(self, cell: int, ues: np.ndarray, round: int) -> None:
        pass

    def prepare(self, cell: int, uploads: Uploads, round: int) -> None:
        uploads.workload = self._workload
        uploads.bits = self._workload.bits

    def learn(self, cell: int, uploads: Uploads, round: int) -> None:
        pass

    def upload_bits(self, cell: int, round: int, levels: np.ndarray) -> np.ndarray:
        raise _no_clients()

    def samples(self, cell: int, round: int, steps: Any, batch_size: Any) -> np.ndarray:
        raise _no_clients()

    def average_cells(self) -> None:
        pass

    def hears_every_round(self, cell: int) -> bool:
        return False

    def sizes(self, cell: int) -> np.ndarray:
        raise _no_clients()

    def label_counts(self, cell: int) -> np.ndarray:
        raise _no_clients()

    def losses(self, cell: int, ues: np.ndarray, rms: bool) -> np.ndarray:
        raise _no_clients()

    def update_norms(self, cell: int, ues: np.ndarray) -> np.ndarray:
        raise _no_clients()


def _no_clients() -> ConfigError:
    return ConfigError(
        "The policy asks about the clients, and make_radio has none: it simulates the radio alone. "
        "Use fedwireless.run or fedwireless.Simulation, or a policy that needs only the channel."
    )
