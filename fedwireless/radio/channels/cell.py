"""The channel of a single cell without interference, with a link budget in metres, dBm and Hz."""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from fedwireless.core.errors import ConfigError
from fedwireless.core.fast_paths import fast_path
from fedwireless.core.geometry import circle, sample_ring
from fedwireless.core.options import option
from fedwireless.core.state import Fixed, saves
from fedwireless.radio.cell import Cell
from fedwireless.radio.channels import small_scale
from fedwireless.radio.channels.base import Conditions
from fedwireless.radio.channels.faded import IsolatedChannel
from fedwireless.radio.channels.path_loss import MAX_URBAN_DISTANCE, MIN_URBAN_DISTANCE, URBAN, macro_loss_db
from fedwireless.radio.channels.placed import PlacedChannel

_THERMAL_DBM_PER_HZ = -174


@dataclass(frozen=True)
class Placement(Fixed):
    """Where the cell's UEs are, and the mean powers that follow. Powers are relative to the nominal transmit power.

    The shapes below are those of static UEs. With mobile ones there is a further first axis of rounds.

    Attributes:
        ues: The positions in metres, with the AP at the origin, shape (K, 2).
        gains: The mean power that the AP receives from each, shape (K,).
        power: The power at which each sends, shape (K,). Without power control it is a single 1.
        is_in_sight: Whether each has a line of sight, shape (K,), or None if the path loss has no such notion.
    """

    ues: np.ndarray
    gains: np.ndarray
    power: np.ndarray
    is_in_sight: np.ndarray | None


@saves("sight_rng")
@dataclass
class SingleCell(PlacedChannel, IsolatedChannel):
    """One round cell in metres, dBm and Hz: a 3GPP path loss, fading and thermal noise.

    The UEs are uniform over the ring from ``min_distance`` to ``radius``, and no other cell interferes. The noise on a
    subchannel is −174 dBm/Hz plus ``noise_figure_db``, over its width of W/N Hz.
    """

    shadowing_db: float | None = option(  # type: ignore[assignment]
        None, "Deviation of shadowing in dB; null is the standard's, and none for macro.", at_least=0, at_most=20
    )
    path_loss: Literal["macro", "uma", "umi"] = option(
        "macro", "The loss: macro, or uma or umi, the urban macro and micro cells of 3GPP TR 38.901."
    )
    min_distance: float = option(35.0, "Least distance of a UE from the AP, in m.", at_least=1, at_most=100_000)
    radius: float = option(500.0, "Greatest distance of a UE from the AP, in m.", at_least=1, at_most=100_000)
    noise_figure_db: float = option(5.0, "The AP's noise over -174 dBm/Hz, in dB.", at_least=0, at_most=100)
    carrier_ghz: float = option(3.5, "Carrier of uma and umi, in GHz, within TR 38.901.", at_least=0.5, at_most=100)

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.min_distance > self.radius:
            raise ConfigError(
                f"channel.min_distance={self.min_distance:g} is beyond channel.radius={self.radius:g}. "
                "Lower the first or raise the second; both are in metres."
            )
        if self.path_loss not in URBAN:
            return
        distances = {"min_distance": self.min_distance, "radius": self.radius}
        if self.power_control:
            distances["reference_distance"] = self.reference_distance
        for key, distance in distances.items():
            if not MIN_URBAN_DISTANCE <= distance <= MAX_URBAN_DISTANCE:
                raise ConfigError(
                    f"channel.{key}={distance:g} is outside 3GPP TR 38.901, which defines {self.path_loss} from "
                    f"{MIN_URBAN_DISTANCE:,.0f} to {MAX_URBAN_DISTANCE:,.0f} m. Stay within that, or use "
                    "channel.path_loss=macro."
                )

    def idle_keys(self) -> dict[str, str]:
        idle = super().idle_keys() | {
            "noise": "on channel=cell, whose noise is thermal. Set channel.noise_figure_db or power_dbm.",
            "alpha": "on channel=cell. Set channel.path_loss.",
            "density": "on channel=cell, which has one AP. Set channel.radius.",
        }
        if self.path_loss not in URBAN:
            idle["channel.carrier_ghz"] = "on the macro loss, which is for 2 GHz. Set channel.path_loss to uma or umi."
        return idle

    def fit_cell(self, cell: Cell) -> Cell:
        """Set the noise to the thermal noise on one subchannel, relative to a UE's nominal transmit power."""
        watts_per_hz = 10 ** ((_THERMAL_DBM_PER_HZ + self.noise_figure_db) / 10 - 3)
        return replace(cell, noise=watts_per_hz * cell.subchannel_bandwidth / cell.watts)

    def start(self) -> None:
        super().start()
        self.sight_rng = self.streams("line_of_sight")
        self.layout = self._place((self.cell.num_ues,))
        self._power = self.layout.power

    @fast_path()
    def draw(self, rounds: int) -> Conditions:
        """Draw the fading, and new positions if the UEs are mobile.

        A default run may call it for many rounds at once; ``fast=false`` turns that off.
        """
        placement = self._place((rounds, self.cell.num_ues)) if self.mobile else self.layout
        self._power = placement.power
        self._latest = placement
        return self._faded_conditions(placement.gains, rounds)

    def downlink_sinr(self, noise: float, rng: np.random.Generator) -> np.ndarray:
        # The downlink has the mean gain of the last round's uplink without the UE's power control, and fades afresh.
        gains = np.atleast_2d(self._latest.gains / self._latest.power)[-1]
        if self._rician_factor is not None:
            return gains * small_scale.independent_rician_gains(gains.shape, self._rician_factor, rng) / noise
        return gains * small_scale.independent_gains(gains.shape, self.nakagami_m, rng) / noise

    def network(self) -> dict[str, np.ndarray]:
        borders = np.concatenate([circle(self.min_distance), circle(self.radius)])
        arrays = {"aps": np.zeros((1, 2)), "borders": borders, "ues": self.layout.ues}
        if self.layout.is_in_sight is not None:
            arrays["line_of_sight"] = self.layout.is_in_sight
        return arrays

    def _place(self, shape: tuple[int, ...]) -> Placement:
        """Draw the position, line of sight and shadowing of an array of UEs with this ``shape``."""
        positions = sample_ring(shape, self.min_distance, self.radius, self.position_rng)
        distance = np.hypot(positions[..., 0], positions[..., 1])

        is_in_sight = None
        deviation_db = np.zeros(1)
        if self.path_loss in URBAN:
            scenario = URBAN[self.path_loss]
            is_in_sight = self.sight_rng.random(shape) < scenario.chance_of_sight(distance)
            deviation_db = scenario.shadowing_db(is_in_sight)
        if self.shadowing_db is not None:
            deviation_db = np.full(1, self.shadowing_db)

        gains = self._median_gain(distance, is_in_sight)
        if deviation_db.any():
            gains *= self._shadows(deviation_db, shape)

        power = np.ones(1)
        if self.power_control:
            reference_gain = self._median_gain(np.full(1, self.reference_distance))
            power = self._controlled_power(reference_gain / gains)
        return Placement(ues=positions, gains=power * gains, power=power, is_in_sight=is_in_sight)

    def _median_gain(self, distance: np.ndarray, is_in_sight: np.ndarray | None = None) -> np.ndarray:
        """The linear path gain at each distance, without shadowing. By default no UE has a line of sight."""
        if self.path_loss in URBAN:
            scenario = URBAN[self.path_loss]
            loss_db = scenario.loss_db(distance, self.carrier_ghz, False if is_in_sight is None else is_in_sight)
        else:
            loss_db = macro_loss_db(distance)
        return 10 ** (-loss_db / 10)
