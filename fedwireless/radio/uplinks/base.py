"""The contract of an uplink: how the scheduled uploads reach the AP, and how long each is on the air."""

import math
from dataclasses import dataclass
from typing import Any, ClassVar, Literal, NamedTuple, Self

import numpy as np

from fedwireless.core.console import amount
from fedwireless.core.errors import PluginError
from fedwireless.core.handover import AirSum
from fedwireless.core.needs import Feature, Part
from fedwireless.core.options import option
from fedwireless.core.records import Extended
from fedwireless.core.stateful import Stateful, saves
from fedwireless.radio.cell import Cell
from fedwireless.radio.channels.estimation import Estimate


class _TransmissionFields(NamedTuple):
    ues: np.ndarray
    signal: np.ndarray
    interference: np.ndarray
    ready: np.ndarray
    bits: float
    bandwidth: np.ndarray | None = None
    band_interference: Any = None


class Transmission(Extended, _TransmissionFields):  # type: ignore[misc]
    """The uploads of one round. Arrays have an entry for each scheduled UE, and a fast path gets a row for each round.

    Attributes:
        ues: The scheduled UEs. The j-th uses subchannel j mod N.
        signal: The power that the AP receives from each.
        interference: Out-of-cell interference plus noise on the subchannel of each.
        ready: The seconds until each has computed its update.
        bits: The size of one upload.
        bandwidth: The shares of W that the policy granted, if it did.
        band_interference: That of all subchannels together, one number for a round.
        estimate: What the AP knows of each signal, or None if it knows them. It is not in the tuple.
    """

    later_fields = ("estimate",)
    estimate: Estimate | None

    def __new__(
        cls,
        ues: np.ndarray,
        signal: np.ndarray,
        interference: np.ndarray,
        ready: np.ndarray,
        bits: float,
        bandwidth: np.ndarray | None = None,
        band_interference: Any = None,
        estimate: Estimate | None = None,
    ) -> Self:
        transmission = tuple.__new__(cls, (ues, signal, interference, ready, bits, bandwidth, band_interference))
        transmission.estimate = estimate
        return transmission

    @property
    def sinr(self) -> np.ndarray:
        """The true linear SINR of each upload, alone on one subchannel."""
        return power_ratio(self.signal, self.interference)

    @property
    def known_signal(self) -> np.ndarray:
        """The signals as the AP estimates them. Decide on these; what arrives follows ``signal``."""
        return self.signal if self.estimate is None else self.estimate.signal


class Delivery(NamedTuple):
    """What became of the uploads. Each field has an entry for each, or is one value for all.

    Attributes:
        decoded: Whether it arrived.
        sinr: Its linear SINR.
        airtime: The seconds for which it was sent.
        sent: The share of its bits that were sent.
        air: For an uplink that ``sums``, what it does to the sum.
    """

    decoded: Any
    sinr: Any
    airtime: Any
    sent: Any = 1.0
    air: AirSum | None = None


@saves("rng")
class Uplink(Part, Stateful):
    """Base class of uplinks. Write :meth:`deliver`; ``self.cell`` and ``self.rng`` are set for you.

    Attributes:
        deadline: The seconds after the scheduling at which a round ends at the latest, or None.
    """

    takes_bandwidth: ClassVar[bool] = False
    """Set it if :meth:`deliver` follows a policy's ``Grant(bandwidth=)``. Otherwise such a grant is refused."""

    sums: ClassVar[bool] = False
    """Set it if the AP hears only the sum of the updates, as ``Delivery.air`` describes it."""

    deadline: float | None = None
    cell: Cell
    rng: np.random.Generator

    @property
    def keeps_theta(self) -> bool:
        """Whether the threshold is theta as given, and does not follow the payload and N."""
        return False

    def declare_offers(self) -> set[Feature]:
        offers = {Feature.CROWDED_SUBCHANNELS}
        if self.takes_bandwidth:
            offers.add(Feature.BANDWIDTH_GRANTS)
        if not self.sums:
            offers.add(Feature.SINGLE_UPDATES)
        return offers

    def fit_cell(self, cell: Cell, bits: float | None) -> Cell:
        """The cell as policies and channels are to see it. It may refuse one that has no meaning for this uplink.

        Args:
            bits: The size of an upload, where it is known.
        """
        return cell

    def attach(self, cell: Cell, rng: np.random.Generator) -> None:
        self.cell, self.rng = cell, rng
        self.start()

    def start(self) -> None:
        """Set up one trial's state."""

    def deliver(self, transmission: Transmission) -> Delivery:
        """Send the uploads of one round."""
        raise PluginError(f"Uplink {type(self).__name__} needs a method deliver(self, transmission).")

    def airtime(self, sinr: np.ndarray, bits: float, share: float) -> Any:
        """The seconds that an upload is expected to take on a ``share`` of W. By default, at the threshold's rate."""
        return bits / self.cell.threshold_rate

    def explain_rate(self, bits: float, theta: float) -> str | None:
        """A line for a run's report on what an upload of ``bits`` takes. ``theta`` is that key's value."""
        return None

    def explain_unbounded_time(self) -> str | None:
        """Why an upload's seconds may have no finite mean, if so. A report then gives medians."""
        return None

    def explain_losses(self, theta: float) -> str:
        """Words to follow "no upload was decoded, as", with the fix. ``theta`` is that key's value."""
        return f"uplink={type(self).__name__} delivered none."


@dataclass(kw_only=True)
class ThresholdUplink(Uplink):
    """An uplink that sends at the rate that theta allows, and decodes by the SINR alone."""

    fixed: Literal["airtime", "threshold"] = option(
        "airtime", "What stays as the payload and N change: airtime, or threshold so that compression buys time."
    )

    @property
    def keeps_theta(self) -> bool:
        return self.fixed == "threshold"

    def decode(self, sinr: np.ndarray, bits: float) -> Delivery:
        """The delivery of uploads with these linear SINRs."""
        return Delivery(sinr > self.cell.threshold, sinr, bits / self.cell.threshold_rate)

    def explain_rate(self, bits: float, theta: float) -> str:
        rate, applied_db = self.cell.threshold_rate, 10 * math.log10(max(self.cell.threshold, 1e-300))
        rule = f"theta={theta:g} dB"
        if not math.isclose(applied_db, theta, abs_tol=1e-6):
            rule = f"a threshold of {applied_db:.4g} dB, which {rule} becomes for this payload and N"
        seconds = bits / rate if rate else math.inf
        return f"{amount(rate)} bit/s at {rule}, so an upload of {amount(bits, 12)} bits takes {amount(seconds)} s"

    def explain_losses(self, theta: float) -> str:
        return f"no SINR passed the threshold of theta={theta:g} dB. Lower theta, or run more rounds."


def checked_delivery(uplink: Uplink, transmission: Transmission) -> Delivery:
    """A plug-in's delivery with an entry for each upload, or an error that names the uplink."""
    delivery, shape = uplink.deliver(transmission), transmission.ues.shape
    try:
        decoded, sinr, airtime, sent = (np.broadcast_to(part, shape) for part in delivery[:4])
        if (decoded.dtype == bool or not decoded.size) and (np.isfinite(airtime) & (airtime >= 0)).all():
            return Delivery(decoded.astype(bool), sinr, airtime, sent, *delivery[4:])
    except (TypeError, ValueError, KeyError):
        pass
    raise PluginError(
        f"Uplink {type(uplink).__name__} must return Delivery(decoded, sinr, airtime): for each of the {shape[-1]} "
        "uploads, true or false, a linear SINR, and finite seconds. A zero rate needs a deadline."
    )


@np.errstate(all="ignore")
def power_ratio(signal: np.ndarray, interference: np.ndarray) -> np.ndarray:
    """It is 0 without a signal, and otherwise infinite without interference."""
    return np.fmax(np.divide(signal, interference, dtype=float), 0.0)
