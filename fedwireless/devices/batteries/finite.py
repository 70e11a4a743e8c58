"""Batteries that run out, and may harvest energy."""

from dataclasses import dataclass

import numpy as np

from fedwireless import Battery, option, saves

_ROUNDING = 1e-9  # Charges that differ by less than this share of a full one count as equal.


@saves("is_drained", unsaved=("_full",))
@dataclass
class FiniteBattery(Battery):
    """A battery starts full. Its UE is away from when the charge falls to 0 until it is back at a share of full.

    That share is ``restart``, and a UE reaches it only by harvesting. A UE finishes the computing and the upload that
    empty its battery, so the charge can fall below 0.
    """

    joules: float | list[float] = option(10.0, "A full charge: one number, or one for each UE.", above=0, per_ue=True)
    harvest_watts: float = option(0.0, "The power that each UE harvests, at all times.", at_least=0)
    restart: float = option(0.1, "Share of a full charge at which a drained UE returns.", at_least=1e-6, at_most=1)

    def idle_keys(self) -> dict[str, str]:
        if self.harvest_watts:
            return {}
        return {"battery.restart": "without battery.harvest_watts, as no UE recharges."}

    def start(self) -> None:
        self._full = np.full(self.num_ues, self.joules, float)
        self.charge = self._full.copy()
        self.is_drained = np.zeros(self.num_ues, bool)

    def update(self, seconds: float, spent: np.ndarray) -> None:
        harvested = self.harvest_watts * seconds
        self.charge = np.minimum(self._full, self.charge - spent + harvested)
        share_of_full = self.charge / self._full
        is_empty = share_of_full <= _ROUNDING
        is_below_restart = share_of_full < self.restart - _ROUNDING
        self.is_drained = np.where(self.is_drained, is_below_restart, is_empty)

    def seconds_until_usable(self) -> np.ndarray:
        if not self.harvest_watts:
            return np.where(self.is_drained, np.inf, 0.0)
        missing_joules = self.restart * self._full - self.charge
        return np.where(self.is_drained, missing_joules / self.harvest_watts, 0.0)
