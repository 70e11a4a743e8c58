"""The UEs of one cell as devices: who is there, who has charge, and the clock that moves both."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from fedwireless.core.errors import PluginError
from fedwireless.core.needs import Feature, Lineup
from fedwireless.core.stateful import Stateful, saves
from fedwireless.core.streams import Streams
from fedwireless.devices.availability.base import Availability
from fedwireless.devices.batteries.base import Battery
from fedwireless.devices.bills import Bill, Processors
from fedwireless.devices.ledger import Ledger


@saves(
    "ledger", added=("availability", "battery"), unsaved=("is_always_whole", "_has_batteries", "_everyone", "nothing")
)
class Fleet(Stateful):
    """Whatever the UEs spend goes through it, to the ledger and to their batteries.

    Attributes:
        is_always_whole: Whether every UE can always take part.
        nothing: A zero for each UE.
    """

    def __init__(self, ues: range, parts: Lineup, streams: Streams) -> None:
        self.ledger = Ledger(len(ues))
        self.processors = Processors(parts["compute"], streams)
        self.availability: Availability = parts["availability"]
        self.battery: Battery = parts["battery"]
        self.availability.attach(ues, streams("availability"))
        self.battery.attach(len(ues), streams("battery"))
        self._has_batteries = Feature.EVERY_UE not in self.battery.declare_offers()
        self.is_always_whole = Feature.EVERY_UE in self.availability.declare_offers() and not self._has_batteries
        self._everyone, self.nothing = np.ones(len(ues), bool), np.zeros(len(ues))
        self.nothing.flags.writeable = False
        self._checked(self.battery, "charge", getattr(self.battery, "charge", None))

    @property
    def now(self) -> float:
        return self.ledger.seconds

    def drawn_for_round(self) -> np.ndarray:
        """Who the availability lets take part in this round. Ask once."""
        if self.is_always_whole:
            return self._everyone
        mask = self.availability.available(self.ledger.round, self.now)
        return self._checked(self.availability, "available", mask, bool)

    def present(self) -> np.ndarray:
        """Who is there by the clock."""
        return self._everyone if self.is_always_whole else self.returns(self.now) <= self.now

    def returns(self, seconds: float) -> np.ndarray:
        return self._checked(self.availability, "next_return", self.availability.next_return(seconds))

    def charged_at(self) -> np.ndarray:
        """The time from which each UE's battery is usable. A wait until then is never too short by a rounding."""
        waits = self._checked(self.battery, "seconds_until_usable", self.battery.seconds_until_usable())
        return np.where(waits > 0, np.nextafter(self.now + waits, np.inf), self.now)

    def charged(self) -> np.ndarray:
        return self.charged_at() <= self.now if self._has_batteries else self._everyone

    def is_stranded(self, not_before: np.ndarray) -> bool:
        """Whether it is plain that no UE will ever be there at or after its time ``not_before``."""
        return bool(np.isinf(np.maximum(self.returns(self.now), not_before)).all())

    def wait_until(self, moment: float) -> None:
        if moment > self.now:
            self._drain(moment - self.now, self.nothing)
            self.ledger.move_clock(moment)

    def start_computing(self, ues: np.ndarray, joules: np.ndarray) -> None:
        """Charge ``ues`` now for the work that lies ahead."""
        self.ledger.charge_computing(ues, joules)
        if self._has_batteries:
            self._drain(0.0, np.bincount(ues, joules, len(self._everyone)))

    def settle(self, ues: np.ndarray, decoded: np.ndarray, bill: Bill) -> None:
        """The end of a round, or of a block."""
        self.ledger.enter(ues, decoded, bill)
        if self._has_batteries:
            spent = np.bincount(ues, bill.computing + bill.sending, len(self._everyone))
            self._drain(float(bill.seconds), spent + (0.0 if bill.others is None else bill.others))

    def _drain(self, seconds: float, spent: np.ndarray) -> None:
        if self._has_batteries:
            self.battery.update(seconds, spent)

    def _checked(self, part: Any, member: str, values: Any, kind: type = float) -> np.ndarray:
        array = np.asarray(values)
        is_of_kind = array.dtype == bool if kind is bool else array.dtype.kind in "iuf" and not np.isnan(array).any()
        if array.shape != self._everyone.shape or not is_of_kind:
            what = "true or false" if kind is bool else "a number, and not NaN,"
            raise PluginError(
                f"{type(part).__name__}.{member} must give {what} for each UE, in shape {self._everyone.shape}, but "
                f"gave {array.dtype} of shape {array.shape}."
            )
        return array


def first_chance(fleets: Sequence[Fleet], not_before: Sequence[np.ndarray]) -> float:
    """The first moment at which some UE is there, at or after its own time ``not_before``; or inf."""
    moment = fleets[0].now
    for _ in range(2 + sum(map(len, not_before))):  # In each turn but the last, some UE's own time has come.
        times = (np.maximum(fleet.returns(moment), own) for fleet, own in zip(fleets, not_before, strict=True))
        first = float(min(own.min() for own in times))
        if first <= moment or math.isinf(first):
            return max(first, moment)
        moment = first
    raise PluginError(
        f"{type(fleets[0].availability).__name__}.next_return names moments at which the UE is then not there. "
        "Asked at such a moment, it must give that moment."
    )
