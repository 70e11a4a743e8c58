"""The UEs of one cell as devices: who is there, who has charge, and the clock that moves both."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from fedwireless.core.errors import PluginError
from fedwireless.core.needs import Feature, Parts
from fedwireless.core.streams import Streams
from fedwireless.core.uploads import Uploads
from fedwireless.devices.availability.base import Availability
from fedwireless.devices.batteries.base import Battery
from fedwireless.devices.ledger import Ledger


class Fleet:
    """One cell's devices. Whatever they spend goes through the fleet, to the ledger and to their batteries.

    Three things can keep a UE out of a round: the availability's rule by rounds (:meth:`allowed`), its rule by the
    clock (:meth:`present`), and the battery (:meth:`charged`). Each gives a mask of shape (K,).

    Attributes:
        has_absences: Whether any of the three can ever keep a UE out.

    Args:
        ues: The numbers of this cell's UEs among those of all cells.
    """

    def __init__(self, ues: range, parts: Parts, streams: Streams) -> None:
        self.num_ues = len(ues)
        self.ledger = Ledger(self.num_ues)
        self.availability: Availability = parts["availability"]
        self.battery: Battery = parts["battery"]
        self.availability.attach(ues, streams("availability"))
        self.battery.attach(self.num_ues, streams("battery"))
        self._has_batteries = Feature.EVERY_UE not in self.battery.declare_offers()
        self.has_absences = self._has_batteries or Feature.EVERY_UE not in self.availability.declare_offers()
        self._everyone = np.ones(self.num_ues, bool)
        self._no_joules = np.zeros(self.num_ues)
        self._no_joules.flags.writeable = False
        self._checked(self.battery, "charge", getattr(self.battery, "charge", None))

    @property
    def now(self) -> float:
        """The clock, in seconds."""
        return self.ledger.seconds

    def allowed(self) -> np.ndarray:
        """Who may take part in this round, by the availability's rule for rounds. It may be random, so ask once."""
        if not self.has_absences:
            return self._everyone
        mask = self.availability.available(self.ledger.round, self.now)
        return self._checked(self.availability, "available", mask, bool)

    def present(self) -> np.ndarray:
        """Who is there at this moment, by the availability's rule for the clock."""
        return self.next_return(self.now) <= self.now

    def charged(self) -> np.ndarray:
        """Whose battery is usable at this moment."""
        return self.charged_at() <= self.now if self._has_batteries else self._everyone

    def next_return(self, seconds: float) -> np.ndarray:
        """The first moment from ``seconds`` on at which each UE is there, or inf."""
        return self._checked(self.availability, "next_return", self.availability.next_return(seconds))

    def charged_at(self) -> np.ndarray:
        """The moment from which each UE's battery is usable. It is rounded up, so a wait until then is long enough."""
        waits = self._checked(self.battery, "seconds_until_usable", self.battery.seconds_until_usable())
        return np.where(waits > 0, np.nextafter(self.now + waits, np.inf), self.now)

    def is_stranded(self, not_before: np.ndarray) -> bool:
        """Whether every UE has either left for good, or must wait for ever: its time in ``not_before`` is inf."""
        return bool(np.isinf(np.maximum(self.next_return(self.now), not_before)).all())

    def wait_until(self, moment: float) -> None:
        """Move the clock on to ``moment``, if that lies ahead. Batteries recharge meanwhile."""
        now = self.now
        if moment > now:
            if self._has_batteries:
                self.battery.update(moment - now, self._no_joules)
            self.ledger.move_clock(moment)

    def pay(self, uploads: Uploads) -> None:
        """End a round: enter its bill in the ledger, move the clock on, and drain the batteries."""
        self.ledger.enter(uploads)
        if self._has_batteries:
            spent = np.bincount(uploads.ues, uploads.computing_joules + uploads.sending_joules, self.num_ues)
            others = 0.0 if uploads.other_joules is None else uploads.other_joules
            self.battery.update(float(uploads.total_seconds), spent + others)

    def pay_ahead(self, ues: np.ndarray, joules: np.ndarray) -> None:
        """Bill ``ues`` now for the computing that they are about to start."""
        self.ledger.enter_computing(ues, joules)
        if self._has_batteries:
            self.battery.update(0.0, np.bincount(ues, joules, self.num_ues))

    def _checked(self, part: Any, member: str, values: Any, kind: type = float) -> np.ndarray:
        """Return the ``values`` that a plug-in's ``member`` gave, or refuse them unless each UE has one."""
        array = np.asarray(values)
        if kind is bool:
            is_of_kind, wanted = array.dtype == bool, "true or false"
        else:
            is_of_kind, wanted = array.dtype.kind in "iuf" and not np.isnan(array).any(), "a number, and not NaN,"
        if array.shape != (self.num_ues,) or not is_of_kind:
            raise PluginError(
                f"{type(part).__name__}.{member} must give {wanted} for each UE, in shape {(self.num_ues,)}, but "
                f"gave {array.dtype} of shape {array.shape}."
            )
        return array


def first_chance(fleets: Sequence[Fleet], not_before: Sequence[np.ndarray]) -> float:
    """The first moment at which some UE is there and has reached its own time in ``not_before``; or inf.

    Args:
        not_before: For each fleet, the seconds before which each UE is of no use, shape (K,).
    """
    moment = fleets[0].now
    # A UE may have left again when its time comes, so the search goes on from there. Each UE causes that once at most.
    for _ in range(2 + sum(map(len, not_before))):
        first = math.inf
        for fleet, times in zip(fleets, not_before, strict=True):
            first = min(first, float(np.maximum(fleet.next_return(moment), times).min()))
        if first <= moment or math.isinf(first):
            return max(first, moment)
        moment = first
    raise PluginError(
        f"{type(fleets[0].availability).__name__}.next_return names moments at which the UE is then not there. "
        "Asked at such a moment, it must give that moment."
    )
