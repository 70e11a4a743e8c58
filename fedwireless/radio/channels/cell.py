"""One cell on its own, in metres, dBm and Hz."""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from fedwireless.core.errors import ConfigError
from fedwireless.core.fast_paths import fast_path
from fedwireless.core.geometry import circle, sample_ring
from fedwireless.core.options import option
from fedwireless.core.stateful import Fixed, saves
from fedwireless.radio.cell import Cell
from fedwireless.radio.channels import fading
from fedwireless.radio.channels.base import Conditions
from fedwireless.radio.channels.path_loss import FARTHEST, NEAREST, URBAN, macro_db
from fedwireless.radio.channels.placed import PlacedChannel

_THERMAL_DBM_PER_HZ = -174


@dataclass(frozen=True)
class Placement(Fixed):
    """Some UEs. Powers are over the nominal transmit power.

    Attributes:
        ues: Positions in metres, on a last axis of two.
        gains: The mean power that the AP receives from each.
        power: The power at which each sends.
        is_in_sight: Whether each has a line of sight, or None if the loss does not tell.
    """

    ues: np.ndarray
    gains: np.ndarray
    power: np.ndarray
    is_in_sight: np.ndarray | None


@saves("sight_rng")
@dataclass
class SingleCell(PlacedChannel):
    """One round cell in metres, dBm and Hz: a 3GPP path loss, fading and thermal noise."""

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
        distances = {"min_distance": self.min_distance, "radius": self.radius}
        if self.power_control:
            distances["reference_distance"] = self.reference_distance
        for key, distance in distances.items():
            if self.path_loss in URBAN and not NEAREST <= distance <= FARTHEST:
                raise ConfigError(
                    f"channel.{key}={distance:g} is outside 3GPP TR 38.901, which defines {self.path_loss} from "
                    f"{NEAREST:,.0f} to {FARTHEST:,.0f} m. Stay within that, or use channel.path_loss=macro."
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
        watts_per_hz = 10 ** ((_THERMAL_DBM_PER_HZ + self.noise_figure_db) / 10 - 3)
        return replace(cell, noise=watts_per_hz * cell.subchannel_bandwidth / cell.watts)

    def start(self) -> None:
        super().start()
        self.sight_rng = self.streams("line_of_sight")
        self.layout = self._place((self.cell.num_ues,))
        self._power = self.layout.power

    @fast_path()
    def draw(self, rounds: int) -> Conditions:
        placed = self._place((rounds, self.cell.num_ues)) if self.mobile else self.layout
        self._power, self._latest = placed.power, placed
        noise = np.full((rounds, self.cell.num_subchannels), self.cell.noise)
        return Conditions(placed.gains * self.fading.draw(rounds), noise, placed.gains * self.cell.antennas)

    def downlink_sinr(self, noise: float, rng: np.random.Generator) -> np.ndarray:
        gains = np.atleast_2d(self._latest.gains / self._latest.power)[-1]
        return gains * fading.independent(gains.shape, self.nakagami_m, rng) / noise

    def network(self) -> dict[str, np.ndarray]:
        borders = np.concatenate([circle(self.min_distance), circle(self.radius)])
        arrays = {"aps": np.zeros((1, 2)), "borders": borders, "ues": self.layout.ues}
        return arrays if self.layout.is_in_sight is None else arrays | {"line_of_sight": self.layout.is_in_sight}

    def _place(self, shape: tuple[int, ...]) -> Placement:
        positions = sample_ring(shape, self.min_distance, self.radius, self.position_rng)
        distance = np.hypot(positions[..., 0], positions[..., 1])
        is_in_sight, deviation_db = None, np.zeros(1)
        if urban := URBAN.get(self.path_loss):
            is_in_sight = self.sight_rng.random(shape) < urban.chance_of_sight(distance)
            deviation_db = urban.shadowing_db(is_in_sight)
        if self.shadowing_db is not None:
            deviation_db = np.full(1, self.shadowing_db)
        gains = self._median_gain(distance, is_in_sight)
        if deviation_db.any():
            gains *= self._shadows(deviation_db, shape)
        power = np.ones(1)
        if self.power_control:
            power = self._controlled_power(self._median_gain(np.full(1, self.reference_distance)) / gains)
        return Placement(positions, power * gains, power, is_in_sight)

    def _median_gain(self, distance: np.ndarray, is_in_sight: np.ndarray | None = None) -> np.ndarray:
        """The linear gain without shadowing; out of sight unless told otherwise."""
        if urban := URBAN.get(self.path_loss):
            loss_db = urban.loss_db(distance, self.carrier_ghz, False if is_in_sight is None else is_in_sight)
        else:
            loss_db = macro_db(distance)
        return 10 ** (-loss_db / 10)
