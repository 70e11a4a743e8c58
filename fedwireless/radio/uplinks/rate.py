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

_NO_SIGNAL = 1e-30  # An SINR below it gives a rate of zero. A trace's -inf is such a one.
_HIGHEST_SINR = 1e100
_NEWTON_STEPS = 50


@saves()
@dataclass
class Rate(Uplink):
    """A UE sends as fast as its SINR allows, and arrives if it has computed and sent by the deadline."""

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
        return 10 ** (self.backoff_db / 10)

    def idle_keys(self) -> dict[str, str]:
        return {"theta": "on uplink=rate, where the rate follows the SINR. Set uplink.deadline to lose slow uploads."}

    def declare_offers(self) -> set[Feature]:
        return super().declare_offers() - {Feature.CROWDED_SUBCHANNELS}

    def fit_cell(self, cell: Cell, bits: float | None) -> Cell:
        """The threshold becomes the SINR at which one subchannel carries an upload by the deadline."""
        efficiency = (bits or 0) / (self.deadline * cell.subchannel_bandwidth) if self.deadline else 0.0
        needed = math.expm1(min(efficiency * math.log(2), math.log(_HIGHEST_SINR)))
        return replace(cell, threshold=self._backoff * needed)

    def explain_unbounded_time(self) -> str | None:
        reason = "with no uplink.deadline a round waits out the deepest fade, and that wait may have no finite mean"
        return reason if self.deadline is None else None

    def explain_losses(self, theta: float) -> str:
        if self.deadline is None:
            return "every rate was chosen for an estimate above the true SINR. Raise uplink.backoff_db."
        return (
            f"no UE computed and sent within uplink.deadline={self.deadline:g} seconds. Raise it, or "
            "run with uplink.deadline=null to see how long a round takes."
        )

    def airtime(self, sinr: np.ndarray, bits: float, share: Any) -> np.ndarray:
        return self._seconds(sinr / self._backoff, bits, share)

    def _seconds(self, sinr: np.ndarray, bits: float, share: Any) -> np.ndarray:
        """bits / (b·log₂(1 + SINR·(W/N)/b)), with b = share·W. It is infinite at a zero rate."""
        with np.errstate(divide="ignore", over="ignore"):
            nats = share * self.cell.bandwidth * np.log1p(sinr / (self.cell.num_subchannels * share))
        return np.divide(bits * math.log(2), nats, out=np.full(sinr.shape, np.inf), where=sinr > _NO_SIGNAL)

    @fast_path(when=lambda self: self.share == "equal")
    def deliver(self, transmission: Transmission) -> Delivery:
        """Shares and rates are chosen for the estimate less the backoff. If the true SINR is lower, it is lost."""
        true_sinr, ready = transmission.sinr, transmission.ready
        sinr = power_ratio(transmission.known_signal, transmission.interference) / self._backoff
        is_decodable = (true_sinr >= sinr) | self.cell.is_lossless
        if self.deadline is None and (sinr <= _NO_SIGNAL).any():
            raise ConfigError(
                f"UE {transmission.ues[sinr <= _NO_SIGNAL][0]} has no signal, so a zero rate, and uplink=rate would "
                "wait for it for ever. Set uplink.deadline."
            )
        needed = self._seconds(sinr, transmission.bits, self._shares(transmission, sinr))
        if self.deadline is None:
            return Delivery(is_decodable, true_sinr, needed)
        has_arrived = ready + needed <= self.deadline
        airtime = np.where(has_arrived, needed, np.maximum(self.deadline - ready, 0))
        sent = np.divide(airtime, needed, out=has_arrived.astype(float), where=~has_arrived & (needed > 0))
        return Delivery(has_arrived & is_decodable, true_sinr, airtime, sent)

    def _shares(self, transmission: Transmission, sinr: np.ndarray) -> Any:
        count = max(1, transmission.ues.shape[-1])
        if self.share == "equal":
            return 1 / count if transmission.bandwidth is None else transmission.bandwidth
        if transmission.bandwidth is not None:
            raise ConfigError("The policy grants bandwidth, so uplink.share=equal_finish cannot. Remove uplink.share.")
        shares = np.full(transmission.ues.shape, 1 / count)
        needs_spectrum = (sinr > _NO_SIGNAL) & np.isfinite(sinr)  # The others take the same time on any share.
        if needs_spectrum.any() and transmission.bits:
            ready = transmission.ready[needs_spectrum]
            shares[needs_spectrum] = self.equal_finish(sinr[needs_spectrum], ready, transmission.bits)
        return shares

    def equal_finish(self, sinr: np.ndarray, ready: np.ndarray, bits: float) -> np.ndarray:
        """The shares of W with which all end together."""
        from scipy.optimize import brentq

        whole_band_sinr = np.minimum(sinr, _HIGHEST_SINR) / self.cell.num_subchannels
        least_airtime = bits * math.log(2) / (self.cell.bandwidth * whole_band_sinr)  # On endless spectrum.

        def shares_to_end_at(end: float) -> np.ndarray:
            return whole_band_sinr / _sinr_at(least_airtime / np.maximum(end - ready, least_airtime))

        earliest, latest = ((ready + self._seconds(sinr, bits, share)).max() for share in (1, 1 / len(sinr)))
        end = latest
        if shares_to_end_at(earliest).sum() > 1 > shares_to_end_at(latest).sum():
            end = brentq(lambda end: shares_to_end_at(end).sum() - 1, earliest, latest, xtol=1e-300, rtol=1e-13)
        # A UE short of power gains little from spectrum, so its share is ill determined. It gets what is left.
        shares, weakest = np.minimum(shares_to_end_at(end), 1), np.argmax(least_airtime + ready)
        rest = shares.sum() - shares[weakest]
        if rest >= 1:
            return shares / shares.sum()
        shares[weakest] = 1 - rest
        return shares


def _sinr_at(ratio: np.ndarray) -> np.ndarray:
    """The x > 0 with ln(1 + x)/x = ``ratio``. Newton's method falls to it from above without overshooting."""
    ratio = np.minimum(ratio, 1 - 1e-12)
    x = -2 * np.log(ratio) / ratio
    for _ in range(_NEWTON_STEPS):
        step = (np.log1p(x) - ratio * x) / (1 / (1 + x) - ratio)
        x -= step
        if (np.abs(step) <= 1e-12 * (1 + x)).all():
            break
    return x
