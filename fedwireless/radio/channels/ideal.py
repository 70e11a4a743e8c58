"""A channel that loses nothing."""

from dataclasses import dataclass, replace

import numpy as np

from fedwireless.core.fast_paths import fast_path
from fedwireless.core.state import saves
from fedwireless.radio.cell import Cell
from fedwireless.radio.channels.base import FREE_POWER, Channel, Conditions
from fedwireless.radio.channels.estimation import EstimationKeys


@saves()
@dataclass
class Ideal(EstimationKeys, Channel):
    """Every scheduled update arrives. Signals still fade, so that policies have something to rank."""

    sinr_is_final = True
    sums_antennas = True

    def fit_cell(self, cell: Cell) -> Cell:
        return replace(cell, is_lossless=True)

    def idle_keys(self) -> dict[str, str]:
        reason = "on channel=ideal, which delivers every update. Use channel=ppp."
        idle = dict.fromkeys(("N_ref", "alpha", "density", "noise"), reason)
        idle["power_dbm"] = FREE_POWER
        idle["theta"] = "on channel=ideal but to set the time of an upload: every update is delivered."
        return idle

    @fast_path()
    def draw(self, rounds: int) -> Conditions:
        """Draw Rayleigh fading with the same mean for every UE, and neither interference nor noise.

        A default run may call it for many rounds at once; ``fast=false`` turns that off.
        """
        cell = self.cell
        signal = self.rng.standard_gamma(cell.antennas, (rounds, cell.num_ues))  # At one antenna it is Exp(1).
        interference = np.zeros((rounds, cell.num_subchannels))
        path_gain = np.full(cell.num_ues, float(cell.antennas))
        return Conditions(signal, interference, path_gain)

    def received_from(self, ues: np.ndarray) -> np.ndarray:
        return np.zeros(len(ues))
