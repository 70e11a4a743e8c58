"""One cell's channel, uplink and downlink: the steps of a round that need neither a policy nor a model."""

from dataclasses import replace

import numpy as np

from fedwireless.core.components import is_built_in
from fedwireless.core.errors import ConfigError, PluginError
from fedwireless.core.needs import Feature, Need, Parts
from fedwireless.core.streams import Streams
from fedwireless.core.uploads import Uploads
from fedwireless.radio.cell import Cell, RadioSettings
from fedwireless.radio.channels.base import Channel, Conditions, Links, draw_one_round
from fedwireless.radio.channels.estimation import Estimate, Estimator
from fedwireless.radio.downlinks.base import Downlink
from fedwireless.radio.policies.grant import Grant
from fedwireless.radio.uplinks.base import Delivery, Transmission, Uplink, checked_delivery, checked_superposition


def fitted_cell(
    settings: RadioSettings, parts: Parts, payload: float = 1.0, bits: float | None = None, cells: int = 1
) -> Cell:
    """Build the :class:`Cell` from the settings, and let the policy, the channel and the uplink adjust it.

    Args:
        payload: ρ, the size of an upload as a fraction of a full-precision update.
        bits: The size of an upload, where it is known.
        cells: How many cells train.
    """
    policy, channel, uplink = parts["policy"], parts["channel"], parts["uplink"]
    subchannels = 1 if policy.uses_whole_band else settings.N
    cell = settings.cell(subchannels, payload, policy.everyone_transmits, uplink.keeps_theta)
    cell = replace(cell, sharers_interfere=not channel.sinr_is_final, training_cells=cells)
    cell = uplink.fit_cell(channel.fit_cell(cell), bits)
    if cell.antennas > 1:
        fix = "Use channel=ppp, cell or fading, or one antenna."
        parts.require("uplink", Need(Feature.ANTENNAS, f"receives on {cell.antennas} antennas", fix))
    return cell


class AirInterface:
    """Draws the state of the channel for each round, and sends the uploads over it.

    Attributes:
        links: The signals and the interference of the round that was last drawn.
        measured_interference: The interference plus noise that the AP last measured on each subchannel, shape (N,).
        estimator: Makes the AP's imperfect estimates of the signals, or is None if the AP knows them.
        responds: Whether the channel answers the policy's choice.
    """

    links: Links

    def __init__(self, cell: Cell, parts: Parts, streams: Streams) -> None:
        self.cell = cell
        self.channel: Channel = parts["channel"]
        self.uplink: Uplink = parts["uplink"]
        self.downlink: Downlink = parts["downlink"]
        self.uplink.attach(cell, streams("uplink"))
        self.channel.attach(cell, streams)
        self.downlink.attach(cell, self.channel, streams("downlink"))
        error = self.channel.estimation_error()
        self.estimator = Estimator(error, cell.antennas, streams) if error else None
        self.measured_interference: np.ndarray | None = None
        self._is_users_uplink = not is_built_in(type(self.uplink))
        self.responds = self.channel._responds
        self._hears_only_the_sum = self.uplink._hears_only_the_sum
        if self.responds and self.estimator:
            raise ConfigError(
                f"Channel {type(self.channel).__name__} changes the signal in respond, and the AP's estimates are of "
                "the signal before that. Leave out channel.csi_error, or put your own estimates into Conditions.state."
            )

    def draw(self) -> Links:
        """Move the channel on by one round, and return its new state."""
        self.links = self._next_links()
        if self.measured_interference is None:  # The AP listens once before it first schedules.
            self.measured_interference = self.links.interference.copy()
        return self.links

    def add_interference(self, interference: np.ndarray) -> None:
        """Add to this round what the UEs of the other training cells put on each subchannel, shape (N,)."""
        links = self.links
        self.links = Links(links.signal, links.interference + interference, *links[2:]).with_state(links.state)

    def send(self, uploads: Uploads) -> None:
        """Have the uplink carry the uploads, and fill in their SINR, their fate, their airtime and their power."""
        links, grant = self.links, uploads.grant
        uploads.watts = self.cell.watts
        if links.power is not None:  # The channel applies power control.
            uploads.watts = uploads.watts * self._of_ues(links.power, grant.ues)
        if grant.power is not None:
            uploads.watts = uploads.watts * grant.power

        transmission = self._transmission(uploads)
        if uploads.updates is None:
            delivery = self._deliver(transmission)
            uploads.decoded, uploads.sinr, uploads.airtime, uploads.sent, uploads.air = delivery
            uploads.start = delivery.start
        else:
            assert uploads.shares is not None
            superposition = checked_superposition(self.uplink, transmission, uploads.updates, uploads.shares)
            uploads.superposed, uploads.airtime, power, uploads.decoded = superposition
            uploads.bits = superposition.bits
            uploads.sinr, uploads.sent = transmission.sinr, (uploads.airtime > 0) | uploads.decoded
            uploads.watts = uploads.watts * power
        uploads.deadline = self.uplink.deadline

    def _transmission(self, uploads: Uploads) -> Transmission:
        """What reaches the AP of each upload, and the interference that it meets."""
        links, grant, ues = self.links, uploads.grant, uploads.ues
        signal = self._response(grant) if self.responds and len(ues) else self._of_ues(links.signal, ues)
        estimate = None
        if links.estimate is not None:
            estimate = Estimate(*(self._of_ues(powers, ues) for powers in links.estimate))
        path_gain = self._of_ues(links.path_gain, ues) if self._is_users_uplink else None  # No built-in one reads it.
        if grant.power is not None:
            signal = signal * grant.power
            path_gain = None if path_gain is None else path_gain * grant.power
            estimate = estimate and Estimate(*(powers * grant.power for powers in estimate))

        # The j-th upload uses subchannel j mod N, unless the policy has granted another.
        count, subchannels = ues.shape[-1], self.cell.num_subchannels
        used = grant.subchannel
        if used is None:
            used = slice(count) if count <= subchannels else np.arange(count) % subchannels
        interference = links.interference[..., used]
        whole_band = links.interference.sum(axis=-1) if self._hears_only_the_sum else None
        bits = uploads.bits
        if isinstance(bits, np.ndarray):
            bits = bits.copy()  # An uplink that was written for one number may add a header with +=.
            self.uplink._usual_bits = uploads.workload.bits
        return Transmission(
            ues,
            signal,
            interference,
            uploads.ready,
            bits,
            grant.bandwidth,
            whole_band,
            estimate,
            grant,
            links.state,
            path_gain,
        )

    def _response(self, grant: Grant) -> np.ndarray:
        """Ask the channel for the power of each UE of ``grant``, and check the answer."""
        links = self.links
        conditions = Conditions(links.signal, links.interference, links.path_gain, dict(links.state))
        answer = self.channel.respond(conditions, grant)
        powers = np.asarray(answer)
        if powers.shape != grant.ues.shape or powers.dtype.kind not in "fiu" or not powers.min() >= 0:
            raise PluginError(
                f"Channel {type(self.channel).__name__} must return from respond a linear power for each of the "
                f"{len(grant.ues)} UEs of the grant, neither negative nor NaN, but gave {powers.dtype} of shape "
                f"{powers.shape}."
            )
        return powers.astype(float)

    def _next_links(self) -> Links:
        (links,) = self._as_the_ap_finds(draw_one_round(self.channel)).each_round()
        return links

    def _as_the_ap_finds(self, links: Links) -> Links:
        """Add the AP's estimates, and the noise from its own broadcast under full duplex."""
        state = links.state
        if self.estimator:
            links = links._replace(estimate=self.estimator.estimate(links.signal, links.path_gain))
        if self.downlink.noise_rise != 1:
            links = links._replace(interference=self.downlink.noise_rise * links.interference)
        return links.with_state(state)

    def _of_ues(self, values: np.ndarray, ues: np.ndarray) -> np.ndarray:
        return values[ues]

    def _deliver(self, transmission: Transmission) -> Delivery:
        return checked_delivery(self.uplink, transmission)
