"""A channel without a map, in which each UE has a given mean SNR and fades around it."""

from dataclasses import dataclass, replace

import numpy as np

from fedwireless.core.errors import ConfigError
from fedwireless.core.fast_paths import fast_path
from fedwireless.core.options import option
from fedwireless.core.state import saves
from fedwireless.radio.cell import Cell
from fedwireless.radio.channels.base import FREE_POWER, Conditions
from fedwireless.radio.channels.faded import IsolatedChannel


@saves()
@dataclass
class FadingChannel(IsolatedChannel):
    """Fading around a mean SNR that you give. There is no map, and no other cell interferes.

    ``snr_db`` holds on one antenna and one of N_ref subchannels, at a UE's nominal power. Powers are relative to the
    noise there, so a UE's mean signal is its linear SNR, and the noise on one of N subchannels is N_ref/N.
    """

    snr_db: float | list[float] = option(
        10.0,
        "Mean SNR on one of N_ref subchannels, in dB: one number, or one for each UE.",
        at_least=-300,
        at_most=300,
        per_ue=True,
    )

    def idle_keys(self) -> dict[str, str]:
        idle = dict.fromkeys(("alpha", "density", "noise"), "on channel=fading. Set channel.snr_db.")
        return idle | {"power_dbm": FREE_POWER}

    def fit_cell(self, cell: Cell) -> Cell:
        """Set the noise, which is 1 on one of N_ref subchannels, and grows with the width of a subchannel."""
        if np.shape(self.snr_db) not in ((), (cell.num_ues,)):
            raise ConfigError(
                f"channel.snr_db lists {np.size(self.snr_db):,} values, and K={cell.num_ues}. Give one number, or one "
                "for each UE."
            )
        reference_subchannels = cell.reference_subchannels or cell.num_subchannels
        return replace(cell, noise=reference_subchannels / cell.num_subchannels)

    @fast_path()
    def draw(self, rounds: int) -> Conditions:
        """Draw the fading.

        A default run may call it for many rounds at once; ``fast=false`` turns that off.
        """
        mean_snr = 10 ** (np.full(self.cell.num_ues, self.snr_db) / 10)
        return self._faded_conditions(mean_snr, rounds)
