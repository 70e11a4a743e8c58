"""Uploads at the Shannon rate, on shares of the spectrum, against a deadline."""

import math
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np

from fedwireless import (
    Cell,
    ConfigError,
    Delivery,
    Feature,
    Transmission,
    Uplink,
    fast_path,
    option,
    power_ratio,
    saves,
)

_NO_SIGNAL = 1e-30  # An SINR up to this, such as a trace's -inf dB, gives a rate of zero.
_HIGHEST_SINR = 1e100  # SINRs are capped here where an infinite one would give NaN.
_NEWTON_STEPS = 50


@saves()
@dataclass
class Rate(Uplink):
    """A UE sends as fast as its SINR allows, and arrives if it has computed and sent by the deadline.

    On b Hz of the whole spectrum W, a UE sends at b·log₂(1 + SINR·(W/N)/b) bit/s. The SINR is the one that it would
    have on one subchannel of W/N Hz, and the interference and noise grow in proportion to b.
    """

    deadline: float | None = option(None, "Seconds to compute and send; null waits for all.", above=0)
    share: Literal["equal", "equal_finish"] = option(
        "equal", "How the spectrum is divided: equal, or equal_finish so that all end together."
    )
    backoff_db: float = option(
        0.0, "The rate is chosen for an SINR this far below the AP's estimate, in dB.", at_least=0, at_most=100
    )

    takes_bandwidth = True

    @property
    def _backoff(self) -> float:
        """``backoff_db`` as a linear ratio."""
        return 10 ** (self.backoff_db / 10)

    def idle_keys(self) -> dict[str, str]:
        return {"theta": "on uplink=rate, where the rate follows the SINR. Set uplink.deadline to lose slow uploads."}

    def declare_offers(self) -> set[Feature]:
        return super().declare_offers() - {Feature.CROWDED_SUBCHANNELS}

    def fit_cell(self, cell: Cell, bits: float | None) -> Cell:
        """Set the threshold to the SINR at which one subchannel carries an upload by the deadline, or else to 0."""
        efficiency = 0.0  # The spectral efficiency that the deadline asks for, in bit/s/Hz.
        if self.deadline and bits:
            efficiency = bits / (self.deadline * cell.subchannel_bandwidth)
        # This is 2^efficiency − 1, capped so that it cannot overflow.
        needed_sinr = math.expm1(min(efficiency * math.log(2), math.log(_HIGHEST_SINR)))
        return replace(cell, threshold=self._backoff * needed_sinr)

    def explain_unbounded_time(self) -> str | None:
        if self.deadline is not None:
            return None
        return "with no uplink.deadline a round waits out the deepest fade, and that wait may have no finite mean"

    def explain_losses(self, theta: float) -> str:
        if self.deadline is None:
            return "every rate was chosen for an estimate above the true SINR. Raise uplink.backoff_db."
        return (
            f"no UE computed and sent within uplink.deadline={self.deadline:g} seconds. Raise it, or "
            "run with uplink.deadline=null to see how long a round takes."
        )

    def airtime(self, sinr: np.ndarray, bits: Any, share: Any) -> np.ndarray:
        return self._seconds(sinr / self._backoff, bits, share)

    def _seconds(self, sinr: np.ndarray, bits: Any, share: Any) -> np.ndarray:
        """The seconds to send ``bits`` on a ``share`` of W. They are infinite for a UE that has no signal."""
        with np.errstate(divide="ignore", over="ignore"):
            sinr_on_share = sinr / (self.cell.num_subchannels * share)
            nats_per_second = share * self.cell.bandwidth * np.log1p(sinr_on_share)
        nats = bits * math.log(2)
        return np.divide(nats, nats_per_second, out=np.full(sinr.shape, np.inf), where=sinr > _NO_SIGNAL)

    @fast_path(when=lambda self: self.share == "equal")
    def deliver(self, transmission: Transmission) -> Delivery:
        """Send each upload at the rate of its estimated SINR, less the backoff.

        An upload is lost if its true SINR is lower than that, or if it is not complete at the deadline.

        With equal shares, a default run may call it for many rounds at once; ``fast=false`` turns that off.
        """
        true_sinr = transmission.sinr
        sinr = power_ratio(transmission.known_signal, transmission.interference) / self._backoff
        is_decodable = (true_sinr >= sinr) | self.cell.is_lossless
        if self.deadline is None and (sinr <= _NO_SIGNAL).any():
            raise ConfigError(
                f"UE {transmission.ues[sinr <= _NO_SIGNAL][0]} has no signal, so a zero rate, and uplink=rate would "
                "wait for it for ever. Set uplink.deadline."
            )
        shares = self._shares(transmission, sinr)
        needed_seconds = self._seconds(sinr, transmission.bits, shares)
        if self.deadline is None:
            return Delivery(is_decodable, true_sinr, needed_seconds)

        # A UE that is late sends until the deadline, so only a part of its bits count as sent.
        is_in_time = transmission.ready + needed_seconds <= self.deadline
        seconds_left = np.maximum(self.deadline - transmission.ready, 0)
        airtime = np.where(is_in_time, needed_seconds, seconds_left)
        is_cut_short = ~is_in_time & (needed_seconds > 0)
        sent = np.divide(airtime, needed_seconds, out=is_in_time.astype(float), where=is_cut_short)
        return Delivery(is_in_time & is_decodable, true_sinr, airtime, sent)

    def _shares(self, transmission: Transmission, sinr: np.ndarray) -> Any:
        """Each upload's share of the whole spectrum, or one number if all have the same."""
        num_uploads = max(1, transmission.ues.shape[-1])
        if self.share == "equal":
            return 1 / num_uploads if transmission.bandwidth is None else transmission.bandwidth
        if transmission.bandwidth is not None:
            raise ConfigError("The policy grants bandwidth, so uplink.share=equal_finish cannot. Remove uplink.share.")
        shares = np.full(transmission.ues.shape, 1 / num_uploads)
        # A UE with no signal, or with an infinite SINR, takes the same time on any share.
        needs_spectrum = (sinr > _NO_SIGNAL) & np.isfinite(sinr)
        needs_spectrum &= transmission.bits > 0
        if needs_spectrum.any():
            ready = transmission.ready[needs_spectrum]
            bits = np.broadcast_to(transmission.bits, sinr.shape)[needs_spectrum]
            shares[needs_spectrum] = self.equal_finish(sinr[needs_spectrum], ready, bits)
        return shares

    def equal_finish(self, sinr: np.ndarray, ready: np.ndarray, bits: Any) -> np.ndarray:
        """Divide the spectrum so that all uploads end at the same moment.

        A later end needs less spectrum, so this searches for the end at which the shares sum to 1.

        Args:
            sinr: Each UE's linear SINR on one subchannel.
            ready: The seconds until each UE can start to send.
            bits: The size of one upload, or that of each.

        Returns:
            Each UE's share of W.
        """
        from scipy.optimize import brentq

        whole_band_sinr = np.minimum(sinr, _HIGHEST_SINR) / self.cell.num_subchannels
        # Even on infinite spectrum, a UE's power limits its rate, and its upload takes this long.
        least_airtime = bits * math.log(2) / (self.cell.bandwidth * whole_band_sinr)

        def shares_to_end_at(end: float) -> np.ndarray:
            # On its share a UE has the SINR x = whole_band_sinr/share, and least_airtime/airtime = ln(1 + x)/x.
            airtime = np.maximum(end - ready, least_airtime)
            return whole_band_sinr / _sinr_at(least_airtime / airtime)

        # The end is no earlier than if each UE had all of W, and no later than with equal shares.
        earliest = (ready + self._seconds(sinr, bits, 1)).max()
        latest = (ready + self._seconds(sinr, bits, 1 / len(sinr))).max()
        end = latest
        if shares_to_end_at(earliest).sum() > 1 > shares_to_end_at(latest).sum():
            end = brentq(lambda end: shares_to_end_at(end).sum() - 1, earliest, latest, xtol=1e-300, rtol=1e-13)
        shares = np.minimum(shares_to_end_at(end), 1)

        # A UE that is short of power gains little from spectrum, so its share is ill determined. It gets what is left.
        weakest = np.argmax(least_airtime + ready)
        share_of_others = shares.sum() - shares[weakest]
        if share_of_others >= 1:
            return shares / shares.sum()
        shares[weakest] = 1 - share_of_others
        return shares


def _sinr_at(ratio: np.ndarray) -> np.ndarray:
    """Solve ln(1 + x)/x = ``ratio`` for x > 0, by Newton's method."""
    ratio = np.minimum(ratio, 1 - 1e-12)
    x = -2 * np.log(ratio) / ratio  # This start is above the root, and from there no step overshoots.
    for _ in range(_NEWTON_STEPS):
        step = (np.log1p(x) - ratio * x) / (1 / (1 + x) - ratio)
        x -= step
        if (np.abs(step) <= 1e-12 * (1 + x)).all():
            break
    return x
