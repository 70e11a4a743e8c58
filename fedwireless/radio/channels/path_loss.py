"""The 3GPP models of path loss, in dB. Distances are in metres along the ground, and carriers in GHz."""

from typing import NamedTuple

import numpy as np

# TR 38.901 defines the urban losses between these distances.
MIN_URBAN_DISTANCE = 10.0
MAX_URBAN_DISTANCE = 5000.0

_UE_HEIGHT = 1.5  # At this height, the standard's terms that depend on the UE's height are 0.
_ENVIRONMENT_HEIGHT = 1.0
_SPEED_OF_LIGHT = 3e8  # As the standard rounds it.
_ALWAYS_IN_SIGHT = 18.0  # A UE within this distance always has a line of sight.


def macro_loss_db(distance: np.ndarray) -> np.ndarray:
    """The path loss of the macro cell at 2 GHz in 3GPP TR 36.814."""
    return 128.1 + 37.6 * np.log10(distance / 1000)


class PathLossLaw(NamedTuple):
    """A path loss that is linear in the logarithms of the distance and the carrier.

    Attributes:
        intercept_db: The loss at 1 m and 1 GHz.
        distance_slope: The dB that each decade of distance adds.
        carrier_slope: The dB that each decade of the carrier frequency adds.
        shadowing_db: The standard deviation of the log-normal shadowing around this loss.
    """

    intercept_db: float
    distance_slope: float
    carrier_slope: float
    shadowing_db: float

    def loss_db(self, distance_3d: np.ndarray, carrier_ghz: float) -> np.ndarray:
        """The loss over the straight line of ``distance_3d`` metres between the two antennas."""
        distance_db = self.distance_slope * np.log10(distance_3d)
        carrier_db = self.carrier_slope * np.log10(carrier_ghz)
        return self.intercept_db + distance_db + carrier_db


class UrbanScenario(NamedTuple):
    """An outdoor scenario of 3GPP TR 38.901, Tables 7.4.1-1 and 7.4.2-1.

    Attributes:
        ap_height: The height of the AP's antenna, in metres.
        sight_range: The distance over which the exponential term of the chance of a line of sight falls by 1/e.
        in_sight: The loss with a line of sight, up to the breakpoint.
        out_of_sight: The loss without a line of sight.
    """

    ap_height: float
    sight_range: float
    in_sight: PathLossLaw
    out_of_sight: PathLossLaw

    def chance_of_sight(self, distance: np.ndarray) -> np.ndarray:
        """The probability that a UE at each distance has a line of sight to the AP."""
        near = np.minimum(_ALWAYS_IN_SIGHT / distance, 1)
        return near + (1 - near) * np.exp(-distance / self.sight_range)

    def loss_db(self, distance: np.ndarray, carrier_ghz: float, is_in_sight: np.ndarray | bool) -> np.ndarray:
        """The path loss of a UE at each distance, without shadowing."""
        height_difference = self.ap_height - _UE_HEIGHT
        distance_3d = np.hypot(distance, height_difference)

        # Beyond the breakpoint, the loss with a line of sight grows by 40 dB a decade.
        product_of_heights = (self.ap_height - _ENVIRONMENT_HEIGHT) * (_UE_HEIGHT - _ENVIRONMENT_HEIGHT)
        break_distance = 4 * product_of_heights * carrier_ghz * 1e9 / _SPEED_OF_LIGHT
        decades_beyond = np.maximum(np.log10(distance_3d / np.hypot(break_distance, height_difference)), 0)
        extra_slope = 40 - self.in_sight.distance_slope
        in_sight_db = self.in_sight.loss_db(distance_3d, carrier_ghz) + extra_slope * decades_beyond

        # The loss without a line of sight is never less than that with one.
        out_of_sight_db = np.maximum(in_sight_db, self.out_of_sight.loss_db(distance_3d, carrier_ghz))
        return np.where(is_in_sight, in_sight_db, out_of_sight_db)

    def shadowing_db(self, is_in_sight: np.ndarray) -> np.ndarray:
        """The standard deviation of each UE's shadowing."""
        return np.where(is_in_sight, self.in_sight.shadowing_db, self.out_of_sight.shadowing_db)


URBAN = {
    "uma": UrbanScenario(
        ap_height=25,
        sight_range=63,
        in_sight=PathLossLaw(intercept_db=28, distance_slope=22, carrier_slope=20, shadowing_db=4),
        out_of_sight=PathLossLaw(intercept_db=13.54, distance_slope=39.08, carrier_slope=20, shadowing_db=6),
    ),
    "umi": UrbanScenario(
        ap_height=10,
        sight_range=36,
        in_sight=PathLossLaw(intercept_db=32.4, distance_slope=21, carrier_slope=20, shadowing_db=4),
        out_of_sight=PathLossLaw(intercept_db=22.4, distance_slope=35.3, carrier_slope=21.3, shadowing_db=7.82),
    ),
}
"""The urban macro and micro cells, by their values of ``channel.path_loss``."""
