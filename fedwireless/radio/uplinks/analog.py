"""Aggregation over the air, with the power control of Cao, Zhu, Xu and Huang or by channel inversion."""

from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np

from fedwireless import AirSum, Cell, Delivery, Feature, Transmission, Uplink, fast_path, option, power_ratio, saves

_BITS_PER_NUMBER = 32  # What one number of an update counts for in the size of an upload.
_LOWEST_SINR = 1e-30  # A UE below this has no signal.
_HIGHEST_SINR = 1e100  # This stands in for the infinite SINR of a channel without noise.
_BEAM_ITERATIONS = 10
_HIGHEST_BEAM_SINR = 1e10  # The search for the beam caps the SINR here, so that its matrices stay well conditioned.


@saves(added=("direction_rng",))
@dataclass
class Analog(Uplink):
    """All scheduled UEs send at once on the whole band, and the AP hears only their sum.

    Let u_k be a UE's update times its weight in the average, s the largest root mean square of any u_k, and G_k the
    UE's linear SINR over the whole band at full power. The AP gets::

        Σ min(1, √(G_k/η))·u_k + s·z/√η,    z ~ N(0, I)

    η is the SINR at which the UEs aim to arrive. A stronger UE lowers its power to meet it, and a weaker one arrives
    with a gain below 1. So a larger η gives less noise and a more biased sum. An update of d numbers takes d/(2W)
    seconds on W Hz.

    With several antennas, G_k is the SINR after the AP's receive beam. Under ``channel.csi_error`` the powers, the
    phases and the beam are computed from the estimates ĥ, while the updates travel over the true channels h.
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
        if self.power == "optimal":
            idle["uplink.cutoff_db"] = "without uplink.power=inversion."
        return idle

    def declare_offers(self) -> set[Feature]:
        offers = super().declare_offers()
        if self.beam_antennas > 1:
            offers.discard(Feature.ANY_DIRECTIONS)
        return offers

    @property
    def _cutoff(self) -> float:
        """The linear SINR over the whole band below which a UE is silent."""
        return 10 ** (self.cutoff_db / 10) if self.power == "inversion" else _LOWEST_SINR

    def fit_cell(self, cell: Cell, bits: float | None) -> Cell:
        """Set the antennas, and set the threshold to the SINR on one subchannel below which a UE is silent."""
        return replace(cell, threshold=self._cutoff * cell.num_subchannels, antennas=self.beam_antennas)

    def start(self) -> None:
        # The noise z is drawn from self.rng when the AP steps, which may be after a whole block of rounds was sent. So
        # the channels' directions need another generator, or the draws would depend on the length of a block.
        (self.direction_rng,) = self.rng.spawn(1)

    def explain_losses(self, theta: float) -> str:
        return "every UE's signal was below uplink.cutoff_db, or zero. Lower that, or use uplink.power=optimal."

    def airtime(self, sinr: np.ndarray, bits: float, share: float) -> float:
        """The seconds to send an update, at W complex symbols a second and two numbers in each symbol."""
        return bits / _BITS_PER_NUMBER / (2 * self.cell.bandwidth)

    @fast_path()
    def deliver(self, transmission: Transmission) -> Delivery:
        """Set the UEs' powers, and describe the sum that the AP hears. Every UE that sends counts as decoded.

        A default run may call it for many rounds at once; ``fast=false`` turns that off.
        """
        interference = transmission.band_interference[..., None]
        sinr = power_ratio(transmission.signal, interference)
        known_sinr = sinr
        distortion: Any = 1.0  # The true channel after the beam, over the estimated one.
        if (self.beam_antennas > 1 or transmission.estimate is not None) and sinr.size:
            true_channels, known_channels = self._draw_channels(transmission)
            true_gains, known_gains = self._apply_beam(true_channels, known_channels, interference)
            sinr = power_ratio(np.abs(true_gains) ** 2, interference)
            known_sinr = power_ratio(np.abs(known_gains) ** 2, interference)
            if transmission.estimate is not None:
                distortion = np.divide(true_gains, known_gains, out=np.ones_like(true_gains), where=known_gains != 0)

        sends, gains, power, eta = self._control_power(known_sinr)
        air = AirSum(gains=gains * distortion, noise=1 / np.sqrt(eta), power=power, rng=self.rng)
        airtime = np.where(sends, self.airtime(sinr, transmission.bits, 1), 0.0)
        return Delivery(decoded=sends, sinr=sinr, airtime=airtime, sent=sends.astype(float), air=air)

    def _control_power(self, sinr: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """Choose η and each UE's power, from the SINRs G of shape (..., uploads).

        Returns:
            Whether each UE sends, the gain min(1, √(G/η)) with which its update arrives, the share min(1, η/G) of its
            full power that it uses, and η for each round.
        """
        sends = sinr >= self._cutoff
        sinr = sinr.clip(_LOWEST_SINR, _HIGHEST_SINR)
        eta = self._eta(sinr, sends)[..., None]
        gains = np.where(sends, np.sqrt(np.minimum(1, sinr / eta)), 0.0)
        power = np.where(sends, np.minimum(1, eta / sinr), 0.0)
        return sends, gains, power, eta[..., 0]

    def _eta(self, sinr: np.ndarray, sends: np.ndarray) -> np.ndarray:
        """η for each round. Inversion aims at the weakest UE that sends, and the optimal control at the least error."""
        if self.power == "inversion":
            return sinr.min(axis=-1, where=sends, initial=_HIGHEST_SINR)
        # The error is Σ(min(1, √(G/η)) − 1)² + 1/η. If the k weakest UEs send at full power, it is least at
        # η_k = ((1 + ΣG)/Σ√G)², with sums over those UEs. The least η_k is the best of all.
        weakest_first = np.sort(sinr, axis=-1)
        candidates = np.square((1 + weakest_first.cumsum(axis=-1)) / np.sqrt(weakest_first).cumsum(axis=-1))
        return candidates.min(axis=-1, initial=_HIGHEST_SINR)

    def _draw_channels(self, transmission: Transmission) -> tuple[np.ndarray, np.ndarray]:
        """Draw the complex channel vectors h and their estimates ĥ, each of shape (..., M, uploads).

        The channel model gives only their lengths and their overlap, so their directions are drawn here in each round.
        """
        # Two complex Gaussian vectors for each upload give the direction of h, and that of the error across h.
        normals = self.direction_rng.standard_normal((*transmission.signal.shape, 2, self.beam_antennas, 2))
        first_draw, second_draw = np.moveaxis(normals.view(complex)[..., 0], -2, 0)
        direction = _unit_vectors(first_draw, axis=-1)
        length = np.sqrt(transmission.signal)[..., None]
        true_channels = length * direction

        known_channels = true_channels
        estimate = transmission.estimate
        if estimate is not None:
            along = estimate.overlap.conj()[..., None] / np.maximum(length, _LOWEST_SINR)
            known_channels = along * direction
            if self.beam_antennas > 1:
                # The rest of the power of ĥ lies at right angles to h.
                across = second_draw - direction * (direction.conj() * second_draw).sum(axis=-1, keepdims=True)
                power_across = np.maximum(estimate.signal[..., None] - np.abs(along) ** 2, 0)
                known_channels = known_channels + np.sqrt(power_across) * _unit_vectors(across, axis=-1)
        return true_channels.swapaxes(-1, -2), known_channels.swapaxes(-1, -2)

    def _apply_beam(
        self, true_channels: np.ndarray, known_channels: np.ndarray, interference: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Find the receive beam m from the estimates, and return mᴴh and mᴴĥ, each of shape (..., uploads).

        The search alternates: it fits the UEs' powers and phases to the beam, and then the beam to them.
        """
        if self.beam_antennas == 1:
            return true_channels[..., 0, :], known_channels[..., 0, :]

        # The beam lies in the span of the estimates. Work in a basis of that span, which may have fewer dimensions.
        basis, known_channels = np.linalg.qr(known_channels)
        true_channels = _adjoint(basis) @ true_channels

        # Scale the estimates so that the interference plus noise has the power 1.
        strongest = (np.abs(known_channels) ** 2).sum(axis=-2).max(axis=-1, keepdims=True)
        noise = np.maximum(interference, strongest / _HIGHEST_BEAM_SINR).clip(1e-300)
        scaled_channels = known_channels / np.sqrt(noise)[..., None]

        # Start from the top eigenvector of the channels' directions.
        directions = _unit_vectors(known_channels, axis=-2)
        _, eigenvectors = np.linalg.eigh(directions @ _adjoint(directions))
        beam = eigenvectors[..., -1:]
        for _ in range(_BEAM_ITERATIONS):
            # Each UE sets its power for this beam, and cancels the phase of its channel.
            after_beam = _adjoint(beam) @ scaled_channels
            _, _, power, _ = self._control_power(np.abs(after_beam[..., 0, :]) ** 2)
            arriving = scaled_channels * np.sqrt(power)[..., None, :] * np.exp(-1j * np.angle(after_beam))
            # The new beam estimates their sum with the least mean square error. If all are silent, the old one stays.
            covariance = arriving @ _adjoint(arriving) + np.eye(known_channels.shape[-2])
            new_beam = _unit_vectors(np.linalg.solve(covariance, arriving.sum(axis=-1, keepdims=True)), axis=-2)
            beam = np.where(new_beam.any(axis=-2, keepdims=True), new_beam, beam)
        return (_adjoint(beam) @ true_channels)[..., 0, :], (_adjoint(beam) @ known_channels)[..., 0, :]


def _adjoint(matrices: np.ndarray) -> np.ndarray:
    """The conjugate transpose of each matrix."""
    return matrices.conj().swapaxes(-1, -2)


def _unit_vectors(vectors: np.ndarray, axis: int) -> np.ndarray:
    """Scale the vectors along ``axis`` to length 1. A zero vector stays zero."""
    return vectors / np.maximum(np.linalg.norm(vectors, axis=axis, keepdims=True), 1e-150)
