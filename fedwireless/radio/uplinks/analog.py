"""Aggregation over the air, with the power control of Cao, Zhu, Xu and Huang or by channel inversion."""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from fedwireless import AirSum, Cell, Delivery, Transmission, Uplink, fast_path, option, power_ratio, saves

_BITS_A_NUMBER = 32
_NO_SIGNAL, _NO_NOISE = 1e-30, 1e100


@saves()
@dataclass
class Analog(Uplink):
    """All scheduled UEs send at once on the whole band, and the AP hears only their sum.

    With G_k a UE's received power over the band's interference and noise, its update arrives times min(1, √(G_k/η)),
    and the noise has the deviation 1/√η.
    """

    power: Literal["optimal", "inversion"] = option(
        "optimal", "optimal gives the least error; inversion makes all arrive alike, and silences the weak."
    )
    cutoff_db: float = option(
        -10.0, "Under inversion, the SINR below which a UE is silent.", at_least=-300, at_most=300
    )

    sums = True

    def idle_keys(self) -> dict[str, str]:
        idle = {"theta": "on uplink=analog, which decodes no single update. See uplink.cutoff_db."}
        return idle | ({"uplink.cutoff_db": "without uplink.power=inversion."} if self.power == "optimal" else {})

    @property
    def _cutoff(self) -> float:
        return 10 ** (self.cutoff_db / 10) if self.power == "inversion" else _NO_SIGNAL

    def fit_cell(self, cell: Cell, bits: float | None) -> Cell:
        """The threshold becomes the SINR on one subchannel below which a UE is silent."""
        return replace(cell, threshold=self._cutoff * cell.num_subchannels)

    def explain_losses(self, theta: float) -> str:
        return "every UE's signal was below uplink.cutoff_db, or zero. Lower that, or use uplink.power=optimal."

    def airtime(self, sinr: np.ndarray, bits: float, share: float) -> float:
        """A complex symbol carries two numbers."""
        return bits / _BITS_A_NUMBER / (2 * self.cell.bandwidth)

    @fast_path()
    def deliver(self, transmission: Transmission) -> Delivery:
        sinr = power_ratio(transmission.signal, transmission.band_interference[..., None])
        sends, capped = sinr >= self._cutoff, sinr.clip(_NO_SIGNAL, _NO_NOISE)
        eta = self._eta(capped, sends)[..., None]
        gains, power = sends * np.sqrt(np.minimum(1, capped / eta)), sends * np.minimum(1, eta / capped)
        air = AirSum(gains, 1 / np.sqrt(eta[..., 0]), power, self.rng)
        return Delivery(sends, sinr, sends * self.airtime(sinr, transmission.bits, 1), sends.astype(float), air)

    def _eta(self, sinr: np.ndarray, sends: np.ndarray) -> np.ndarray:
        if self.power == "inversion":
            return sinr.min(axis=-1, where=sends, initial=_NO_NOISE)
        # If the k weakest send at full power, the error is least at η_k = ((1 + ΣG)/Σ√G)². The least η_k is the best.
        rising = np.sort(sinr, axis=-1)
        candidates = np.square((1 + rising.cumsum(axis=-1)) / np.sqrt(rising).cumsum(axis=-1))
        return candidates.min(axis=-1, initial=_NO_NOISE)
