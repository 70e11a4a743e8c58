"""The base classes of uplinks, which decide whether each upload reaches the AP and how long it is on the air."""

import math
import sys
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, ClassVar, Literal, NamedTuple, Self

import numpy as np

from fedwireless.core.console import amount
from fedwireless.core.errors import PluginError
from fedwireless.core.hooks import hook
from fedwireless.core.needs import Feature, Need, Part
from fedwireless.core.options import option
from fedwireless.core.records import Extended
from fedwireless.core.state import Stateful, saves
from fedwireless.core.uploads import AirSum
from fedwireless.radio.cell import Cell
from fedwireless.radio.channels.estimation import Estimate
from fedwireless.radio.policies.grant import Grant


class _TransmissionFields(NamedTuple):
    ues: np.ndarray
    signal: np.ndarray
    interference: np.ndarray
    ready: np.ndarray
    bits: Any
    bandwidth: np.ndarray | None = None
    band_interference: Any = None


class Transmission(Extended, _TransmissionFields):  # type: ignore[misc]
    """The uploads of one round, as :meth:`Uplink.deliver` is given them.

    S is the number of scheduled UEs, which may be 0. Powers are linear, and relative to a UE's nominal transmit power.
    If ``deliver`` is declared a fast path, the arrays may have a further first axis of rounds.

    Attributes:
        ues: The indices of the scheduled UEs, shape (S,). The j-th uses subchannel j mod N, unless the grant names
            another; see :meth:`slots`.
        signal: The power that the AP receives from each, shape (S,).
        interference: The power of other cells' interference plus noise on the subchannel of each, shape (S,).
        ready: The seconds from the scheduling until each has computed its update, shape (S,).
        bits: The size of one upload in bits, after any compression. It is an array of shape (S,) if the policy or
            the compression sets each upload's size.
        bandwidth: The share of the whole spectrum W that the policy granted to each, shape (S,), or None.
        band_interference: The interference plus noise summed over all N subchannels, as one number. It is None unless
            the uplink sets ``sums``.
        estimate: The AP's estimate of each channel under ``channel.csi_error``, or None if it knows them exactly. Its
            ``signal`` is the estimated power, shape (S,).
        grant: The policy's checked :class:`Grant`, with any ``controls``.
        state: Any further arrays that the channel gave for this round, by name. They are for all K UEs.
        path_gain: The mean power of each upload, which is its signal without the fading, shape (S,). It is for an
            uplink that draws fading of its own.

    The last four fields are attributes, and not part of the tuple.
    """

    later_fields = ("estimate", "grant", "state", "path_gain")
    path_gain: np.ndarray
    estimate: Estimate | None
    grant: Grant
    state: Mapping[str, np.ndarray]

    def __new__(
        cls,
        ues: np.ndarray,
        signal: np.ndarray,
        interference: np.ndarray,
        ready: np.ndarray,
        bits: Any,
        bandwidth: np.ndarray | None = None,
        band_interference: Any = None,
        estimate: Estimate | None = None,
        grant: Grant | None = None,
        state: Mapping[str, np.ndarray] | None = None,
        path_gain: np.ndarray | None = None,
    ) -> Self:
        transmission = tuple.__new__(cls, (ues, signal, interference, ready, bits, bandwidth, band_interference))
        transmission.estimate = estimate
        transmission.grant = Grant(ues, bandwidth) if grant is None else grant
        transmission.state = state or {}
        transmission.path_gain = signal if path_gain is None else path_gain
        return transmission

    def slots(self, num_subchannels: int) -> np.ndarray:
        """The slot of each upload, shape (S,). Slot s is on subchannel s mod N, and in layer s // N.

        Upload j has slot j, unless the policy has granted subchannels.
        """
        if self.grant.subchannel is None:
            return np.arange(self.ues.shape[-1])
        slots, next_slot = [], list(range(num_subchannels))
        for subchannel in self.grant.subchannel.tolist():
            slots.append(next_slot[subchannel])
            next_slot[subchannel] += num_subchannels
        return np.array(slots, int)

    @property
    def sinr(self) -> np.ndarray:
        """The true linear SINR that each upload would have alone on its subchannel, shape (S,)."""
        return power_ratio(self.signal, self.interference)

    @property
    def known_signal(self) -> np.ndarray:
        """The received powers as the AP estimates them, shape (S,).

        Base the AP's decisions, such as a rate, on these. Whether an upload arrives depends on the true ``signal``.
        """
        return self.signal if self.estimate is None else self.estimate.signal


class _DeliveryFields(NamedTuple):
    decoded: Any
    sinr: Any
    airtime: Any
    sent: Any = 1.0
    air: AirSum | None = None


class Delivery(Extended, _DeliveryFields):  # type: ignore[misc]
    """The result of a round's uploads, which :meth:`Uplink.deliver` returns.

    Each field but ``air`` has shape (S,), in the order of the S scheduled UEs, or is one value for all of them.

    Attributes:
        decoded: Whether each upload arrived, as booleans.
        sinr: The SINR of each upload, as a linear ratio.
        airtime: The seconds for which each UE transmitted. They are finite, and count even if the upload is lost.
        sent: The share of each upload's bits that were sent, from 0 to 1. A deadline can make it less than 1.
        air: For an uplink that sets ``sums``, the :class:`AirSum` with the gains and the noise of the sum. Else None.
        start: The seconds from the scheduling at which each upload begins. By default that is when its UE is ready,
            and it cannot be earlier. A round lasts until the last ``start + airtime``. This field is an attribute, and
            not part of the tuple.
    """

    later_fields = ("start",)
    start: Any

    def __new__(
        cls, decoded: Any, sinr: Any, airtime: Any, sent: Any = 1.0, air: AirSum | None = None, start: Any = None
    ) -> Self:
        delivery = tuple.__new__(cls, (decoded, sinr, airtime, sent, air))
        delivery.start = start
        return delivery


class _SuperpositionFields(NamedTuple):
    total: np.ndarray
    airtime: Any
    power: Any = 1.0
    decoded: Any = True


class Superposition(Extended, _SuperpositionFields):  # type: ignore[misc]
    """What the AP makes of updates that were sent at once, which :meth:`Uplink.superpose` returns.

    Each field but ``total`` has shape (S,), in the order of the S scheduled UEs, or is one value for all of them.

    Attributes:
        total: What the algorithm gets from ``updates.sum()``, shape (trainable weights,).
        airtime: The seconds for which each UE transmitted.
        power: The share of its full power that each UE used, on average over its airtime. A granted ``power``
            multiplies it.
        decoded: Whether each UE counts as heard. If none does, the AP takes no step.
        bits: What each upload counts for in the column ``bits``. By default it is a full-precision update. This field
            is an attribute, and not part of the tuple.
    """

    later_fields = ("bits",)
    bits: Any

    def __new__(cls, total: np.ndarray, airtime: Any, power: Any = 1.0, decoded: Any = True, bits: Any = None) -> Self:
        superposition = tuple.__new__(cls, (total, airtime, power, decoded))
        superposition.bits = bits
        return superposition


@saves("rng", unsaved=("_usual_bits",))
class Uplink(Part, Stateful):
    """Base class of uplinks. An uplink decides which uploads the AP decodes, and how long each is on the air.

    Write :meth:`deliver`, or :meth:`superpose` if the uplink works on the updates themselves. If its rate is not the
    threshold's, override :meth:`airtime` too, from which policies predict a UE's seconds. Each cell of each trial gets
    a new instance, whose methods are called in this order:

    1. :meth:`fit_cell`, before the trial, while ``self.cell`` and ``self.rng`` are not yet set.
    2. :meth:`start`, once, before the first round.
    3. :meth:`deliver`, in each round, after the policy has chosen. Only the UEs that it decodes change the model.

    The attributes that you set are saved in checkpoints. A resumed run calls :meth:`start`, and then restores them.

    Attributes:
        cell: The constants of the :class:`Cell`, such as ``threshold`` and ``bandwidth``.
        rng: The NumPy generator for all of the uplink's random draws. It is seeded for the trial.
        deadline: The seconds after the scheduling at which a round ends at the latest, or None to wait for all UEs.

    Example::

        class LossyPackets(fedwireless.Uplink):
            def deliver(self, transmission):
                sinr = transmission.sinr
                decoded = self.rng.random(sinr.shape) < sinr / (sinr + self.cell.threshold)
                airtime = transmission.bits / self.cell.threshold_rate
                return fedwireless.Delivery(decoded, sinr, airtime)

        fedwireless.run(uplink=LossyPackets, rounds=5, trials=1, plot=False)
    """

    takes_bandwidth: ClassVar[bool] = False
    """Set it if :meth:`deliver` follows a policy's ``Grant(bandwidth=)``. Otherwise such a grant is refused."""

    sums: ClassVar[bool] = False
    """Set it if the AP hears only the sum of the updates, as ``Delivery.air`` describes it."""

    deadline: float | None = None
    cell: Cell
    rng: np.random.Generator
    _usual_bits = 0.0  # The size of an upload for which nothing was granted. The engine sets it where sizes differ.

    @property
    def _superposes(self) -> bool:
        return hook(self, Uplink, "superpose") is not None

    @property
    def _hears_only_the_sum(self) -> bool:
        return self.sums or self._superposes

    @property
    def keeps_theta(self) -> bool:
        """Whether the threshold is the key ``theta`` as given. If not, it is scaled for N and the size of an upload."""
        return False

    def declare_offers(self) -> set[Feature]:
        offers = {Feature.CROWDED_SUBCHANNELS, Feature.KEPT_SUBCHANNELS, Feature.ANY_DIRECTIONS}
        if self.takes_bandwidth:
            offers.add(Feature.BANDWIDTH_GRANTS)
        if not self._hears_only_the_sum:
            offers.add(Feature.SINGLE_UPDATES)
            if not self.takes_bandwidth:
                offers.add(Feature.SUBCHANNELS)
        return offers

    def declare_needs(self) -> Iterator[Need]:
        if self._superposes:
            fix = "Use algorithm=fedavg, or write train_ues and combine_updates."
            yield Need(Feature.UPDATES_AHEAD, "needs every scheduled UE's update before any is sent", fix)

    def fit_cell(self, cell: Cell, bits: float | None) -> Cell:
        """Adapt the cell to this uplink, such as its layers, antennas or threshold. By default it is unchanged.

        Raise a :class:`ConfigError` to refuse a cell in which the uplink cannot work.

        Args:
            cell: The cell that follows from the config and the channel.
            bits: The size of one upload. It is None while the config is checked, as no model has been built yet.

        Returns:
            The cell that all parts get as ``self.cell``.
        """
        return cell

    def attach(self, cell: Cell, rng: np.random.Generator) -> None:
        # The simulator calls this at the start of a trial. Subclasses override start.
        self.cell = cell
        self.rng = rng
        self.start()

    def start(self) -> None:
        """Set up the state for one trial. ``self.cell`` and ``self.rng`` are ready."""

    def deliver(self, transmission: Transmission) -> Delivery:
        """Send the uploads of one round, and say which were decoded and how long each took.

        If the method is declared a :func:`fast_path`, a default run may call it for many rounds at once, with a first
        axis of rounds on every array; ``fast=false`` turns that off.
        """
        raise PluginError(f"Uplink {type(self).__name__} needs a method deliver(self, transmission).")

    def superpose(self, transmission: Transmission, updates: np.ndarray, shares: np.ndarray) -> Superposition:
        """Send the updates at once, and return the sum as the AP estimates it. Write it in place of :meth:`deliver`.

        Every scheduled UE then trains before anything is sent, and the algorithm may take only ``updates.sum()``. It is
        not called in a round in which nobody sends.

        Args:
            updates: A row for each scheduled UE, shape (S, trainable weights).
            shares: Their weights in an average, shape (S,). A perfect uplink returns ``shares @ updates``.
        """
        raise NotImplementedError

    def airtime(self, sinr: np.ndarray, bits: Any, share: float) -> Any:
        """Predict the seconds that an upload takes, for policies. By default it is sent at the threshold's rate.

        Args:
            sinr: The linear SINR that each UE is expected to have on one subchannel, shape (K,).
            bits: The size of one upload, or that of each UE's, shape (K,).
            share: The share of the whole spectrum W that a UE would get.

        Returns:
            The seconds of each UE, shape (K,), or one number for all.
        """
        return bits / self.cell.threshold_rate

    def explain_rate(self, bits: float, theta: float) -> str | None:
        """A line for the run's report on the rate and the seconds of an upload, or None for no line.

        Args:
            bits: The size of one upload.
            theta: The value of the key ``theta``, in dB.
        """
        return None

    def explain_unbounded_time(self) -> str | None:
        """The reason why an upload's seconds may have no finite mean, or None. With one, the report gives medians."""
        return None

    def explain_losses(self, theta: float) -> str:
        """The reason why a run decoded nothing, and what to change, in words that follow "no upload was decoded, as".

        Args:
            theta: The value of the key ``theta``, in dB.
        """
        return f"uplink={type(self).__name__} delivered none."


@dataclass(kw_only=True)
class ThresholdUplink(Uplink):
    """Base class of uplinks that send at a fixed rate, and decode an upload if its SINR exceeds the threshold.

    The rate is (W/N)·log₂(1 + threshold) bit/s. Write ``deliver`` so that it computes each upload's SINR, and returns
    :meth:`decode` of that. The rest of the contract is that of :class:`Uplink`.

    Example::

        class NoisyAmplifier(fedwireless.ThresholdUplink):
            def deliver(self, transmission):
                distortion = 0.01 * transmission.signal
                sinr = fedwireless.power_ratio(transmission.signal, transmission.interference + distortion)
                return self.decode(sinr, transmission.bits)

        fedwireless.run(uplink=NoisyAmplifier, rounds=5, trials=1, plot=False)
    """

    fixed: Literal["airtime", "threshold"] = option(
        "airtime", "What stays as the payload and N change: airtime, or threshold so that compression buys time."
    )

    @property
    def keeps_theta(self) -> bool:
        return self.fixed == "threshold"

    def decode(self, sinr: np.ndarray, bits: Any) -> Delivery:
        """Decode the uploads whose SINR exceeds their threshold, and give each its airtime.

        Args:
            sinr: The linear SINR of each upload.
            bits: The size of one upload, or that of each.
        """
        if not isinstance(bits, np.ndarray):
            return Delivery(sinr > self.cell.threshold, sinr, bits / self.cell.threshold_rate)
        return Delivery(sinr > self.threshold_for(bits), sinr, ThresholdUplink.airtime(self, sinr, bits, 1.0))

    def threshold_for(self, bits: Any) -> Any:
        """The linear threshold of uploads of ``bits``, which is one number or an array.

        Under ``uplink.fixed=airtime``, an upload of x times the usual size is sent x times as fast. So its threshold
        is (1 + threshold)^x − 1.
        """
        threshold = self.cell.threshold
        if self.keeps_theta or not (isinstance(bits, np.ndarray) and self._usual_bits):
            return threshold
        with np.errstate(over="ignore"):
            scaled = np.expm1(bits / self._usual_bits * math.log1p(threshold))
        return np.where(bits == self._usual_bits, threshold, np.minimum(scaled, sys.float_info.max))

    def airtime(self, sinr: np.ndarray, bits: Any, share: float) -> Any:
        if isinstance(bits, np.ndarray) and self._usual_bits and not self.keeps_theta:
            bits = self._usual_bits
        return bits / self.cell.threshold_rate

    def explain_rate(self, bits: float, theta: float) -> str:
        rate = self.cell.threshold_rate
        applied_db = 10 * math.log10(max(self.cell.threshold, 1e-300))
        rule = f"theta={theta:g} dB"
        if not math.isclose(applied_db, theta, abs_tol=1e-6):
            rule = f"a threshold of {applied_db:.4g} dB, which {rule} becomes for this payload and N"
        seconds = bits / rate if rate else math.inf
        return f"{amount(rate)} bit/s at {rule}, so an upload of {amount(bits, 12)} bits takes {amount(seconds)} s"

    def explain_losses(self, theta: float) -> str:
        return f"no SINR passed the threshold of theta={theta:g} dB. Lower theta, or run more rounds."


def checked_delivery(uplink: Uplink, transmission: Transmission) -> Delivery:
    """Call ``uplink.deliver``, and give each field an entry for each upload. A faulty result raises a PluginError."""
    delivery = uplink.deliver(transmission)
    shape = transmission.ues.shape
    try:
        decoded, sinr, airtime, sent = (np.broadcast_to(field, shape) for field in delivery[:4])
        is_mask = decoded.dtype == bool or decoded.size == 0
        is_valid = is_mask and (np.isfinite(airtime) & (airtime >= 0)).all()
    except (TypeError, ValueError, KeyError):
        is_valid = False
    if not is_valid:
        raise PluginError(
            f"Uplink {type(uplink).__name__} must return Delivery(decoded, sinr, airtime): for each of the {shape[-1]} "
            "uploads, true or false, a linear SINR, and finite seconds. A zero rate needs a deadline."
        )
    start = getattr(delivery, "start", None)
    air = delivery[4] if len(delivery) > 4 else None
    return Delivery(
        decoded.astype(bool),
        sinr,
        airtime,
        sent,
        air,
        None if start is None else _checked_start(uplink, transmission, start),
    )


def _checked_start(uplink: Uplink, transmission: Transmission, given: Any) -> np.ndarray:
    earliest = transmission.ready if uplink.deadline is None else np.minimum(transmission.ready, uplink.deadline)
    with suppress(TypeError, ValueError):
        start = np.broadcast_to(np.asarray(given, float), transmission.ues.shape)
        if (np.isfinite(start) & (start >= earliest * (1 - 1e-9))).all():
            return start
    raise PluginError(
        f"Uplink {type(uplink).__name__} must give as start the finite seconds from the scheduling at which each of "
        f"the {len(earliest)} uploads begins. None can begin before its transmission.ready."
    )


def checked_superposition(
    uplink: Uplink, transmission: Transmission, updates: np.ndarray, shares: np.ndarray
) -> Superposition:
    """Call ``uplink.superpose``, and give each field its full shape. A faulty result raises a PluginError."""
    shape, size = transmission.ues.shape, updates.shape[1]
    if not len(updates):
        return Superposition(np.zeros(size), np.zeros(0), np.zeros(0), np.zeros(0, bool), np.zeros(0))
    result = uplink.superpose(transmission, updates.copy(), shares.copy())
    with suppress(TypeError, ValueError):
        total, *of_each = result if isinstance(result, Superposition) else (None,)
        airtime, power, decoded = (np.broadcast_to(field, shape) for field in of_each)
        if not np.isfinite(updates).all():  # The model has diverged, and the trial is about to say so.
            airtime, power = np.nan_to_num(airtime, posinf=0.0), np.nan_to_num(power, posinf=1.0)
        bits = np.broadcast_to(transmission.bits if result.bits is None else result.bits, shape)
        are_costs = all((np.isfinite(field) & (field >= 0)).all() for field in (airtime, power, bits))
        if np.shape(total) == (size,) and np.isrealobj(total) and decoded.dtype == bool and are_costs:
            return Superposition(np.array(total, float), airtime, power, decoded, bits)
    raise PluginError(
        f"Uplink {type(uplink).__name__} must return from superpose a Superposition(total, airtime, power, decoded): "
        f"{size} real numbers, and for each of the {shape[0]} uploads finite seconds, a share of power, and true "
        "or false."
    )


@np.errstate(all="ignore")
def power_ratio(signal: np.ndarray, interference: np.ndarray) -> np.ndarray:
    """Divide linear powers, as for an SINR, without a NaN or a warning.

    Returns:
        ``signal / interference``, element by element. It is 0 where the signal is 0, and infinite where only the
        interference is 0.
    """
    return np.fmax(np.divide(signal, interference, dtype=float), 0.0)
