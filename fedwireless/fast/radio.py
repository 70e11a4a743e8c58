"""The radio of many rounds at once. It applies ``AirInterface`` to arrays with a first axis of rounds."""

from collections.abc import Iterator

import numpy as np

from fedwireless.core.components import is_built_in
from fedwireless.core.fast_paths import usable_fast_path
from fedwireless.core.geometry import NUM_NEIGHBOURS
from fedwireless.core.needs import Parts
from fedwireless.core.streams import Streams
from fedwireless.radio.air_interface import AirInterface
from fedwireless.radio.cell import Cell
from fedwireless.radio.channels.base import Links, checked_links, draw_one_round
from fedwireless.radio.uplinks.base import Delivery, Transmission, checked_delivery

_DRAWS_AT_ONCE = 100_000  # So many numbers still fit in the processor's cache.


class FastRadio(AirInterface):
    """Uses the ``@fast_path`` methods of the channel and the uplink, where they have them.

    Attributes:
        draws_blocks: Whether the channel draws many rounds in one call.
        sends_blocks: Whether the uplink carries many rounds in one call.
        largest_block: The most rounds to draw at once.
    """

    def __init__(self, cell: Cell, parts: Parts, streams: Streams) -> None:
        super().__init__(cell, parts, streams)
        self.draws_blocks = usable_fast_path(self.channel, "draw") is not None
        self._trusts_uplink = usable_fast_path(self.uplink, "deliver") is not None
        self.sends_blocks = self._trusts_uplink and not (self.responds or self.uplink._superposes)
        draws_in_a_round = cell.num_ues + NUM_NEIGHBOURS * cell.num_subchannels * cell.layers
        self.largest_block = max(1, _DRAWS_AT_ONCE // draws_in_a_round)
        # Any other downlink may ask the channel where the UEs are now, so the channel must not run ahead.
        self.draws_ahead = self.draws_blocks and usable_fast_path(self.downlink, "broadcast") is not None
        if self.responds and not is_built_in(self.channel.respond):  # It too may ask where the UEs are, or draw.
            self.draws_ahead = False
        self._ahead: Iterator[Links] = iter(())

    def draw_block(self, rounds: int) -> Links:
        """Move the channel on by ``rounds``, and return its state in each."""
        if self.draws_blocks:
            links = checked_links(self.channel, self.channel.draw(rounds), rounds)
        else:
            links = _stacked([draw_one_round(self.channel) for _ in range(rounds)])
        self.links = self._as_the_ap_finds(links)
        return self.links

    def draw_ahead(self, rounds: int) -> None:
        """Draw a block for :meth:`draw` to hand out round by round. Use it all before the state is saved."""
        if self.draws_ahead:
            self._ahead = self.draw_block(rounds).each_round()

    def _next_links(self) -> Links:
        return next(self._ahead, None) or super()._next_links()

    def _of_ues(self, values: np.ndarray, ues: np.ndarray) -> np.ndarray:
        return values[ues] if ues.ndim == 1 else values[np.arange(len(ues))[:, None], ues]

    def _deliver(self, transmission: Transmission) -> Delivery:
        if self._trusts_uplink:  # Its declaration vouches for the shapes, so they are not checked.
            return self.uplink.deliver(transmission)
        return checked_delivery(self.uplink, transmission)


def _stacked(singles: list[Links]) -> Links:
    """Join the links of several calls of the channel into one block."""
    signal, interference, path_gain, powers, _ = zip(*singles, strict=True)
    power = None if powers[0] is None else np.vstack(powers)
    state = {name: np.concatenate([links.state[name] for links in singles]) for name in singles[0].state}
    return Links(np.vstack(signal), np.vstack(interference), np.vstack(path_gain), power).with_state(state)
