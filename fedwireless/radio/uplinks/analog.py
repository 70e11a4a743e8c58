"""Aggregation over the air, with the power control of Cao, Zhu, Xu and Huang or by channel inversion."""

from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np

from fedwireless import AirSum, Cell, Delivery, Transmission, Uplink, fast_path, option, power_ratio, saves

_BITS_A_NUMBER = 32
_NO_SIGNAL, _NO_NOISE = 1e-30, 1e100
_BEAM_TURNS = 10
_WELL_CONDITIONED = 1e10  # The beam is sought as if no SINR were higher.


@saves(added=("direction_rng",))
@dataclass
class Analog(Uplink):
    """All scheduled UEs send at once on the whole band, and the AP hears only their sum.

    With G_k a UE's received power over the band's interference and noise, its update arrives times min(1, √(G_k/η)),
    and the noise has the deviation 1/√η. Under estimates, the powers, the phases and the beam come from ĥ.
    """

    power: Literal["optimal", "inversion"] = option(
        "optimal", "optimal gives the least error; inversion makes all arrive alike, and silences the weak."
    )
    cutoff_db: float = option(
        -10.0, "Under inversion, the SINR below which a UE is silent.", at_least=-300, at_most=300
    )
    beam_antennas: int = option(1, "The AP's antennas, which form one receive beam.", at_least=1, at_most=1024)

    sums = True

    def idle_keys(self) -> dict[str, str]:
        idle = {"theta": "on uplink=analog, which decodes no single update. See uplink.cutoff_db."}
        return idle | ({"uplink.cutoff_db": "without uplink.power=inversion."} if self.power == "optimal" else {})

    @property
    def _cutoff(self) -> float:
        return 10 ** (self.cutoff_db / 10) if self.power == "inversion" else _NO_SIGNAL

    def fit_cell(self, cell: Cell, bits: float | None) -> Cell:
        """The threshold becomes the SINR on one subchannel below which a UE is silent."""
        return replace(cell, threshold=self._cutoff * cell.num_subchannels, antennas=self.beam_antennas)

    def start(self) -> None:
        (self.direction_rng,) = self.rng.spawn(1)  # Learning draws the noise from rng, perhaps after a whole block.

    def explain_losses(self, theta: float) -> str:
        return "every UE's signal was below uplink.cutoff_db, or zero. Lower that, or use uplink.power=optimal."

    def airtime(self, sinr: np.ndarray, bits: float, share: float) -> float:
        """A complex symbol carries two numbers."""
        return bits / _BITS_A_NUMBER / (2 * self.cell.bandwidth)

    @fast_path()
    def deliver(self, transmission: Transmission) -> Delivery:
        band = transmission.band_interference[..., None]
        sinr = known_sinr = power_ratio(transmission.signal, band)
        distortion: Any = 1.0  # The true channel after the beam, over the estimated one.
        if (self.beam_antennas > 1 or transmission.estimate is not None) and sinr.size:
            true, known = self._beamed(*self._channels(transmission), band)
            sinr, known_sinr = (power_ratio(np.abs(own) ** 2, band) for own in (true, known))
            if transmission.estimate is not None:
                distortion = np.divide(true, known, out=np.ones_like(true), where=known != 0)
        sends, gains, power, eta = self._control(known_sinr)
        air = AirSum(gains * distortion, 1 / np.sqrt(eta), power, self.rng)
        return Delivery(sends, sinr, sends * self.airtime(sinr, transmission.bits, 1), sends.astype(float), air)

    def _control(self, sinr: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """Who sends, the gain that each aims at, the share of its power that this takes, and η."""
        sends, capped = sinr >= self._cutoff, sinr.clip(_NO_SIGNAL, _NO_NOISE)
        eta = self._eta(capped, sends)[..., None]
        return sends, sends * np.sqrt(np.minimum(1, capped / eta)), sends * np.minimum(1, eta / capped), eta[..., 0]

    def _channels(self, transmission: Transmission) -> tuple[np.ndarray, np.ndarray]:
        """h and ĥ with a column for each upload, shape (..., M, uploads). Their directions are drawn afresh."""
        length = np.sqrt(transmission.signal)[..., None]
        normals = self.direction_rng.standard_normal((*transmission.signal.shape, 2, self.beam_antennas, 2))
        first, second = np.moveaxis(normals.view(complex)[..., 0], -2, 0)
        direction = _of_length_1(first, -1)
        true = known = length * direction
        if (estimate := transmission.estimate) is not None:
            along = estimate.overlap.conj()[..., None] / np.maximum(length, _NO_SIGNAL)
            known = along * direction
            if self.beam_antennas > 1:
                across = second - direction * (direction.conj() * second).sum(axis=-1, keepdims=True)
                rest = np.maximum(estimate.signal[..., None] - np.abs(along) ** 2, 0)
                known = known + np.sqrt(rest) * _of_length_1(across, -1)
        return true.swapaxes(-1, -2), known.swapaxes(-1, -2)

    def _beamed(self, true: np.ndarray, known: np.ndarray, band: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """mᴴh and mᴴĥ for each upload. The beam m takes turns with the powers and phases."""
        if self.beam_antennas == 1:
            return true[..., 0, :], known[..., 0, :]
        basis, known = np.linalg.qr(known)  # The beam lies among the estimates, which may be fewer than the antennas.
        true, directions = _adjoint(basis) @ true, _of_length_1(known, -2)
        strongest = (np.abs(known) ** 2).sum(axis=-2).max(axis=-1, keepdims=True)
        scaled = known / np.sqrt(np.maximum(band, strongest / _WELL_CONDITIONED).clip(1e-300))[..., None]
        beam = np.linalg.eigh(directions @ _adjoint(directions))[1][..., -1:]
        for _ in range(_BEAM_TURNS):
            heard = _adjoint(beam) @ scaled
            power = self._control(np.abs(heard[..., 0, :]) ** 2)[2]
            arriving = scaled * np.sqrt(power)[..., None, :] * np.exp(-1j * np.angle(heard))
            covariance = arriving @ _adjoint(arriving) + np.eye(known.shape[-2])
            better = _of_length_1(np.linalg.solve(covariance, arriving.sum(axis=-1, keepdims=True)), -2)
            beam = np.where(better.any(axis=-2, keepdims=True), better, beam)  # If all are silent, it stays.
        return (_adjoint(beam) @ true)[..., 0, :], (_adjoint(beam) @ known)[..., 0, :]

    def _eta(self, sinr: np.ndarray, sends: np.ndarray) -> np.ndarray:
        if self.power == "inversion":
            return sinr.min(axis=-1, where=sends, initial=_NO_NOISE)
        # If the k weakest send at full power, the error is least at η_k = ((1 + ΣG)/Σ√G)². The least η_k is the best.
        rising = np.sort(sinr, axis=-1)
        candidates = np.square((1 + rising.cumsum(axis=-1)) / np.sqrt(rising).cumsum(axis=-1))
        return candidates.min(axis=-1, initial=_NO_NOISE)


def _adjoint(matrices: np.ndarray) -> np.ndarray:
    return matrices.conj().swapaxes(-1, -2)


def _of_length_1(vectors: np.ndarray, axis: int) -> np.ndarray:
    """A zero vector stays."""
    return vectors / np.maximum(np.linalg.norm(vectors, axis=axis, keepdims=True), 1e-150)
