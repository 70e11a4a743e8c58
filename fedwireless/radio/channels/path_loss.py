"""Path loss in dB. Distances are in metres along the ground, and carriers in GHz."""

from typing import NamedTuple

import numpy as np

NEAREST, FARTHEST = 10.0, 5000.0
"""The distances for which TR 38.901 defines the urban losses."""

_UE_HEIGHT = 1.5  # The standard's terms in the UE's height vanish here.
_ENVIRONMENT_HEIGHT = 1.0
_SPEED_OF_LIGHT = 3e8  # As the standard rounds it.
_ALWAYS_IN_SIGHT = 18.0


def macro_db(distance: np.ndarray) -> np.ndarray:
    """The macro cell at 2 GHz of 3GPP TR 36.814."""
    return 128.1 + 37.6 * np.log10(distance / 1000)


class Law(NamedTuple):
    """A loss that is linear in the logarithms of the direct distance and the carrier, and its shadowing."""

    intercept_db: float
    distance_slope: float
    carrier_slope: float
    shadowing_db: float

    def loss_db(self, direct: np.ndarray, carrier_ghz: float) -> np.ndarray:
        return self.intercept_db + self.distance_slope * np.log10(direct) + self.carrier_slope * np.log10(carrier_ghz)


class Urban(NamedTuple):
    """An outdoor scenario of 3GPP TR 38.901, Tables 7.4.1-1 and 7.4.2-1."""

    ap_height: float
    sight_range: float
    in_sight: Law
    out_of_sight: Law

    def chance_of_sight(self, distance: np.ndarray) -> np.ndarray:
        near = np.minimum(_ALWAYS_IN_SIGHT / distance, 1)
        return near + (1 - near) * np.exp(-distance / self.sight_range)

    def loss_db(self, distance: np.ndarray, carrier_ghz: float, is_in_sight: np.ndarray | bool) -> np.ndarray:
        """Beyond the breakpoint, the loss in sight goes on at 40 dB a decade. Out of sight it is never less."""
        rise = self.ap_height - _UE_HEIGHT
        heights = (self.ap_height - _ENVIRONMENT_HEIGHT) * (_UE_HEIGHT - _ENVIRONMENT_HEIGHT)
        break_distance = 4 * heights * carrier_ghz * 1e9 / _SPEED_OF_LIGHT
        direct = np.hypot(distance, rise)
        decades_beyond = np.maximum(np.log10(direct / np.hypot(break_distance, rise)), 0)
        clear = self.in_sight.loss_db(direct, carrier_ghz) + (40 - self.in_sight.distance_slope) * decades_beyond
        return np.where(is_in_sight, clear, np.maximum(clear, self.out_of_sight.loss_db(direct, carrier_ghz)))

    def shadowing_db(self, is_in_sight: np.ndarray) -> np.ndarray:
        return np.where(is_in_sight, self.in_sight.shadowing_db, self.out_of_sight.shadowing_db)


URBAN = {
    "uma": Urban(ap_height=25, sight_range=63, in_sight=Law(28, 22, 20, 4), out_of_sight=Law(13.54, 39.08, 20, 6)),
    "umi": Urban(ap_height=10, sight_range=36, in_sight=Law(32.4, 21, 20, 4), out_of_sight=Law(22.4, 35.3, 21.3, 7.82)),
}
