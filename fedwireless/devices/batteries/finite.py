"""Batteries that run out, and may harvest energy."""

from dataclasses import dataclass

import numpy as np

from fedwireless import Battery, option, saves

_ROUNDING = 1e-9  # Of a full charge.


@saves("is_drained", unsaved=("_full",))
@dataclass
class FiniteBattery(Battery):
    """A battery starts full. Its UE is away from when the charge falls to 0 until it is back at a share of full.

    The job that empties it still ends, so the charge can be below 0.
    """

    joules: float | list[float] = option(10.0, "A full charge: one number, or one for each UE.", above=0, per_ue=True)
    harvest_watts: float = option(0.0, "The power that each UE harvests, at all times.", at_least=0)
    restart: float = option(0.1, "Share of a full charge at which a drained UE returns.", at_least=1e-6, at_most=1)

    def idle_keys(self) -> dict[str, str]:
        return {} if self.harvest_watts else {"battery.restart": "without battery.harvest_watts, as no UE recharges."}

    def start(self) -> None:
        self._full = np.full(self.num_ues, self.joules, float)
        self.charge, self.is_drained = self._full.copy(), np.zeros(self.num_ues, bool)

    def update(self, seconds: float, spent: np.ndarray) -> None:
        self.charge = np.minimum(self._full, self.charge - spent + self.harvest_watts * seconds)
        share = self.charge / self._full
        self.is_drained = np.where(self.is_drained, share < self.restart - _ROUNDING, share <= _ROUNDING)

    def seconds_until_usable(self) -> np.ndarray:
        lacking = self.restart * self._full - self.charge
        return np.where(self.is_drained, lacking / self.harvest_watts if self.harvest_watts else np.inf, 0.0)
