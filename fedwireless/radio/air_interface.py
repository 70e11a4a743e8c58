"""One cell's channel, uplink and downlink: the steps of a round that need neither a policy nor a model."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from fedwireless.core.fast_paths import chosen
from fedwireless.core.geometry import NUM_NEIGHBOURS
from fedwireless.core.needs import Feature, Lineup, Need
from fedwireless.core.stateful import Stateful, saves
from fedwireless.core.streams import Streams
from fedwireless.radio.cell import Cell, RadioSettings
from fedwireless.radio.channels.base import Channel, Links, draw_links
from fedwireless.radio.channels.estimation import Estimate, Estimator
from fedwireless.radio.downlinks.base import Downlink
from fedwireless.radio.policies.grant import Grant
from fedwireless.radio.uplinks.base import Delivery, Transmission, Uplink, checked_delivery

_DRAWS_AT_ONCE = 100_000  # Small enough for the processor's cache.


def fitted_cell(
    settings: RadioSettings, parts: Lineup, payload: float = 1.0, bits: float | None = None, cells: int = 1
) -> Cell:
    """The cell as the policy, the channel and the uplink use its spectrum."""
    policy, channel = parts["policy"], parts["channel"]
    subchannels = 1 if policy.uses_whole_band else settings.N
    cell = settings.cell(subchannels, payload, policy.everyone_transmits, parts["uplink"].keeps_theta)
    cell = replace(cell, sharers_interfere=not channel.sinr_is_final, training_cells=cells)
    cell = parts["uplink"].fit_cell(channel.fit_cell(cell), bits)
    if cell.antennas > 1:
        fix = "Use channel=ppp or cell, or one antenna."
        parts.require("uplink", Need(Feature.ANTENNAS, f"receives on {cell.antennas} antennas", fix))
    return cell


@saves(
    "channel",
    added=("uplink", "downlink", "estimator", "measured"),
    unsaved=("_ahead", "_draws_blocks", "_deliver_block", "_has_steady_downlink"),
)
class AirInterface(Stateful):
    """Draws the links, and sends the uploads over them.

    Attributes:
        measured: The interference plus noise that the AP last measured, in a round that was scheduled on its own.

    Args:
        fast: If false, no fast path is taken.
    """

    def __init__(self, cell: Cell, parts: Lineup, streams: Streams, fast: bool) -> None:
        self.cell = cell
        self.channel: Channel = parts["channel"]
        self.uplink: Uplink = parts["uplink"]
        self.downlink: Downlink = parts["downlink"]
        self.uplink.attach(cell, streams("uplink"))
        self.channel.attach(cell, streams)
        self.downlink.attach(cell, self.channel, streams("downlink"))
        error = self.channel.estimation_error()
        self.estimator = Estimator(error, cell.antennas, streams) if error else None
        self.measured: np.ndarray | None = None
        self._draws_blocks = fast and chosen(self.channel, "draw") is not None
        self._deliver_block = chosen(self.uplink, "deliver") if fast else None
        self._has_steady_downlink = chosen(self.downlink, "broadcast") is not None
        self._ahead: Iterator[Links] = iter(())

    @property
    def sends_blocks(self) -> bool:
        return self._deliver_block is not None

    @property
    def largest_block(self) -> int:
        """The most rounds to draw at once."""
        cell = self.cell
        return max(1, _DRAWS_AT_ONCE // (cell.num_ues + NUM_NEIGHBOURS * cell.num_subchannels * cell.layers))

    def draw(self, rounds: int | None = None) -> Links:
        """The links in the next round, or in a block of ``rounds``."""
        if rounds:
            links, rise = draw_links(self.channel, rounds, self._draws_blocks), self.downlink.noise_rise
            if self.estimator:
                links = links._replace(estimate=self.estimator.estimate(links.signal, links.path_gain))
            return links if rise == 1 else links._replace(interference=rise * links.interference)
        links = next(self._ahead, None) or next(self.draw(1).each_round())
        if self.measured is None:
            self.measured = links.interference.copy()
        return links

    def draw_ahead(self, rounds: int) -> None:
        """Draw a block for :meth:`draw` to hand out, if the channel can. Use it all before the state is saved."""
        if self._draws_blocks and self._has_steady_downlink:  # Any other may ask the channel where the UEs are now.
            self._ahead = self.draw(rounds).each_round()

    def send(self, grant: Grant, links: Links, ready: np.ndarray, bits: float) -> Delivery:
        """The uploads of one round or of a block. Each has ``bits``, and starts after its ``ready`` seconds."""
        ues, slots, subchannels = grant.ues, grant.ues.shape[-1], self.cell.num_subchannels
        signal = _as_sent(grant, links.signal)
        estimate = links.estimate and Estimate(*(_as_sent(grant, values) for values in links.estimate))
        used = slice(slots) if slots <= subchannels else np.arange(slots) % subchannels
        band = links.interference.sum(axis=-1) if self.uplink.sums else None
        interference = links.interference[..., used]
        transmission = Transmission(ues, signal, interference, ready, bits, grant.bandwidth, band, estimate)
        if ues.ndim == 1:
            self.measured = links.interference.copy()
        if self._deliver_block:
            return self._deliver_block(transmission)
        return checked_delivery(self.uplink, transmission)

    def watts(self, grant: Grant, links: Links, used: np.ndarray | None) -> np.ndarray | float:
        """The power of each upload, after power control, the grant, and the share that its update ``used``."""
        watts: np.ndarray | float = self.cell.watts
        for share in (None if links.power is None else _of(grant.ues, links.power), grant.power, used):
            if share is not None:
                watts = watts * share
        return watts


def _as_sent(grant: Grant, powers: np.ndarray) -> np.ndarray:
    return _of(grant.ues, powers) if grant.power is None else _of(grant.ues, powers) * grant.power


def _of(ues: np.ndarray, values: np.ndarray) -> np.ndarray:
    """The ``values`` of ``ues`` in one round, or in each of many."""
    return values[ues] if ues.ndim == 1 else values[np.arange(len(ues))[:, None], ues]
