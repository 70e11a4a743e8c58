"""Time-division multiple access (TDMA): the UEs take turns on the whole spectrum."""

import math
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np

from fedwireless import Cell, ConfigError, Delivery, Feature, Transmission, Uplink, option, power_ratio, saves

_NO_SIGNAL = 1e-30  # An SINR up to this, such as a trace's -inf dB, gives a rate of zero.


@saves()
@dataclass
class Tdma(Uplink):
    """The UEs send in turn, each on all of the spectrum and as fast as its SINR allows.

    A UE sends at W·log₂(1 + SINR/N) bit/s, where the SINR is the one that it would have on one subchannel. That is the
    rate of ``uplink=rate`` for a share of 1. Its turn starts when it is ready and the last turn has ended.
    """

    order: Literal["grant", "ready"] = option(
        "grant", "The order of the turns: grant as the policy lists the UEs, or ready as they finish computing."
    )
    deadline: float | None = option(None, "Seconds to compute, wait and send; null waits for all.", above=0)
    backoff_db: float = option(
        0.0, "The rate is chosen for an SINR this far below the AP's estimate, in dB.", at_least=0, at_most=100
    )

    def idle_keys(self) -> dict[str, str]:
        return {"theta": "on uplink=tdma, where the rate follows the SINR. Set uplink.deadline to lose slow uploads."}

    def declare_offers(self) -> set[Feature]:
        return super().declare_offers() - {Feature.CROWDED_SUBCHANNELS, Feature.SUBCHANNELS}

    def fit_cell(self, cell: Cell, bits: float | None) -> Cell:
        """Set the threshold to the SINR at which one of N equal turns carries an upload by the deadline, or to 0."""
        efficiency = bits / (self.deadline * cell.subchannel_bandwidth) if self.deadline and bits else 0.0
        needed_sinr = cell.num_subchannels * math.expm1(min(efficiency * math.log(2), 230))  # The cap is about 1e100.
        return replace(cell, threshold=10 ** (self.backoff_db / 10) * needed_sinr)

    def airtime(self, sinr: np.ndarray, bits: Any, share: Any) -> np.ndarray:
        """The seconds of each UE's turn. A turn has all of the spectrum, so ``share`` does not matter."""
        sinr = sinr / 10 ** (self.backoff_db / 10)
        nats_per_second = self.cell.bandwidth * np.log1p(sinr / self.cell.num_subchannels)
        return np.divide(bits * math.log(2), nats_per_second, out=np.full(sinr.shape, np.inf), where=sinr > _NO_SIGNAL)

    def deliver(self, transmission: Transmission) -> Delivery:
        """Give out the turns. An upload is lost if its rate is too high for its true SINR, or if it ends too late."""
        known_sinr = power_ratio(transmission.known_signal, transmission.interference)
        is_decodable = (transmission.sinr >= known_sinr / 10 ** (self.backoff_db / 10)) | self.cell.is_lossless
        needed = self.airtime(known_sinr, transmission.bits, 1)
        if self.deadline is None and np.isinf(needed).any():
            raise ConfigError(
                f"UE {transmission.ues[np.isinf(needed)][0]} has no signal, so a zero rate, and uplink=tdma would "
                "wait for it for ever. Set uplink.deadline."
            )

        ready, deadline = transmission.ready, self.deadline or math.inf
        turns = np.argsort(ready, kind="stable") if self.order == "ready" else np.arange(len(ready))
        start = np.empty(len(ready))
        free_at = 0.0
        for upload in turns:
            start[upload] = max(ready[upload], free_at)
            free_at = start[upload] + needed[upload]

        # A UE that is late sends until the deadline, and those after it send nothing.
        is_in_time = start + needed <= deadline
        start = np.minimum(start, deadline)
        airtime = np.where(is_in_time, needed, deadline - start)
        sent = np.divide(airtime, needed, out=is_in_time.astype(float), where=~is_in_time & (needed > 0))
        return Delivery(is_in_time & is_decodable, transmission.sinr, airtime, sent, start=start)

    def explain_unbounded_time(self) -> str | None:
        if self.deadline is not None:
            return None
        return "with no uplink.deadline a round waits out the deepest fade, and that wait may have no finite mean"

    def explain_losses(self, theta: float) -> str:
        if self.deadline is None:
            return "every rate was chosen for an estimate above the true SINR. Raise uplink.backoff_db."
        return f"no UE ended its turn within uplink.deadline={self.deadline:g} seconds. Raise it."
