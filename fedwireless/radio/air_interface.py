"""One cell's channel, uplink and downlink: the steps of a round that need neither a policy nor a model."""

from dataclasses import replace

import numpy as np

from fedwireless.core.needs import Feature, Need, Parts
from fedwireless.core.streams import Streams
from fedwireless.core.uploads import Uploads
from fedwireless.radio.cell import Cell, RadioSettings
from fedwireless.radio.channels.base import Channel, Links, draw_one_round
from fedwireless.radio.channels.estimation import Estimate, Estimator
from fedwireless.radio.downlinks.base import Downlink
from fedwireless.radio.uplinks.base import Delivery, Transmission, Uplink, checked_delivery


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
        fix = "Use channel=ppp or cell, or one antenna."
        parts.require("uplink", Need(Feature.ANTENNAS, f"receives on {cell.antennas} antennas", fix))
    return cell


class AirInterface:
    """Draws the state of the channel for each round, and sends the uploads over it.

    Attributes:
        links: The signals and the interference of the round that was last drawn.
        measured_interference: The interference plus noise that the AP last measured on each subchannel, shape (N,).
        estimator: Makes the AP's imperfect estimates of the signals, or is None if the AP knows them.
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

    def draw(self) -> Links:
        """Move the channel on by one round, and return its new state."""
        self.links = self._next_links()
        if self.measured_interference is None:  # The AP listens once before it first schedules.
            self.measured_interference = self.links.interference.copy()
        return self.links

    def add_interference(self, interference: np.ndarray) -> None:
        """Add to this round what the UEs of the other training cells put on each subchannel, shape (N,)."""
        links = self.links
        self.links = Links(links.signal, links.interference + interference, *links[2:])

    def send(self, uploads: Uploads) -> None:
        """Have the uplink carry the uploads, and fill in their SINR, their fate, their airtime and their power."""
        links, ues = self.links, uploads.ues
        signal = self._received(uploads, links.signal)
        estimate = None
        if links.estimate is not None:
            estimate = Estimate(*(self._received(uploads, powers) for powers in links.estimate))

        # The j-th upload uses subchannel j mod N.
        count, subchannels = ues.shape[-1], self.cell.num_subchannels
        used = slice(count) if count <= subchannels else np.arange(count) % subchannels
        interference = links.interference[..., used]
        whole_band = links.interference.sum(axis=-1) if self.uplink.sums else None

        delivery = self._deliver(
            Transmission(
                ues, signal, interference, uploads.ready, uploads.bits, uploads.bandwidth, whole_band, estimate
            )
        )
        uploads.decoded, uploads.sinr, uploads.airtime, uploads.sent, uploads.air = delivery
        uploads.deadline = self.uplink.deadline

        uploads.watts = self.cell.watts
        if links.power is not None:  # The channel applies power control.
            uploads.watts = uploads.watts * self._of_ues(links.power, ues)
        if uploads.power is not None:
            uploads.watts = uploads.watts * uploads.power

    def _next_links(self) -> Links:
        (links,) = self._as_the_ap_finds(draw_one_round(self.channel)).each_round()
        return links

    def _as_the_ap_finds(self, links: Links) -> Links:
        """Add the AP's estimates, and the noise from its own broadcast under full duplex."""
        if self.estimator:
            links = links._replace(estimate=self.estimator.estimate(links.signal, links.path_gain))
        if self.downlink.noise_rise != 1:
            links = links._replace(interference=self.downlink.noise_rise * links.interference)
        return links

    def _received(self, uploads: Uploads, at_full_power: np.ndarray) -> np.ndarray:
        """The power that reaches the AP from each scheduled UE, given that from all K UEs at their full power."""
        received = self._of_ues(at_full_power, uploads.ues)
        return received if uploads.power is None else received * uploads.power

    def _of_ues(self, values: np.ndarray, ues: np.ndarray) -> np.ndarray:
        return values[ues]

    def _deliver(self, transmission: Transmission) -> Delivery:
        return checked_delivery(self.uplink, transmission)
