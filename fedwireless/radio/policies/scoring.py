"""Policies that score the UEs from their features, as a learned scheduler does."""

import numpy as np
from numpy.typing import ArrayLike

from fedwireless.core.errors import PluginError
from fedwireless.core.stateful import saves
from fedwireless.radio.policies.base import Policy, View

_TINY, _HUGE = 1e-100, 1e100


@saves("age", "times_decoded", "interference", "first_charge")
class ScoringPolicy(Policy):
    """Schedules the UEs with the best scores. Write :meth:`scores`. ``make_env`` observes and acts as it does."""

    FEATURES = (
        "margin",
        "signal",
        "path_gain",
        "seconds",
        "samples",
        "age",
        "times_decoded",
        "round",
        "available",
        "charge",
    )
    """The columns of :meth:`features`."""

    LIMIT = 3.0
    """No feature lies further from 0."""

    def start(self) -> None:
        self.age = np.ones(self.cell.num_ues)
        self.times_decoded = np.zeros(self.cell.num_ues)
        self.first_charge = np.maximum(self.clients.charge, _TINY)
        self.interference: float | None = None

    def scores(self, features: np.ndarray) -> ArrayLike:
        """A number for each UE, from its row of ``features``."""
        raise PluginError(f"Policy {type(self).__name__} needs a method scores(self, features).")

    def features(self, view: View) -> np.ndarray:
        """A row for each UE, in float32. All but the last two are common logarithms of ratios, halved for powers."""
        cell = self.cell
        cycle = cell.num_ues / cell.slots  # The rounds that round robin takes to come back.
        charge = self.clients.charge
        needed = None if self.interference is None else self.interference * cell.threshold
        columns = {
            "margin": np.zeros(cell.num_ues) if needed is None else (_log(view.signal) - _log(needed)) / 2,
            "signal": _over_median(view.signal) / 2,
            "path_gain": _over_median(view.path_gain) / 2,
            "seconds": _over_median(self.clients.seconds(view)),
            "samples": _over_median(self.clients.sizes),
            "age": _log(self.age / cycle),
            "times_decoded": _over_median(1 + self.times_decoded),
            "round": np.full(cell.num_ues, _log(1 + view.round / cycle)),
            "available": view.available,
            "charge": np.divide(charge, self.first_charge, out=np.ones(len(charge)), where=np.isfinite(charge)),
        }
        table = np.column_stack([columns[name] for name in ScoringPolicy.FEATURES])
        return table.clip(-self.LIMIT, self.LIMIT).astype(np.float32)

    def best(self, scores: ArrayLike, view: View) -> np.ndarray:
        """The available UEs that fill the slots. Ties go to the stronger signal."""
        rule = f"Scores must be {self.cell.num_ues} numbers, one for each UE"
        try:
            values = np.asarray(scores, float)
        except (TypeError, ValueError) as error:
            raise PluginError(f"{rule}, but these are no array of numbers: {error}") from None
        if values.shape != view.signal.shape:
            raise PluginError(f"{rule}, but these have shape {values.shape}.")
        if np.isnan(values).any():
            raise PluginError(f"{rule}, but that of UE {np.isnan(values).argmax()} is NaN.")
        order = np.lexsort((-view.signal, -values))
        return order[view.available[order]][: self.cell.slots]

    def select(self, view: View) -> np.ndarray:
        return self.best(self.scores(self.features(view)), view)

    def observe(self, scheduled: np.ndarray, decoded: np.ndarray, interference: np.ndarray) -> None:
        self.age += 1
        self.age[decoded] = 1
        self.times_decoded[decoded] += 1
        self.interference = float(np.median(interference))


def _log(values: ArrayLike) -> np.ndarray:
    return np.log10(np.clip(values, _TINY, _HUGE))


def _over_median(values: np.ndarray) -> np.ndarray:
    logarithms = _log(values)
    return logarithms - np.median(logarithms)
