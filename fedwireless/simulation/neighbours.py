"""The interference between cells that train side by side."""

import functools
from collections.abc import Sequence

import numpy as np

from fedwireless.core.uploads import Uploads
from fedwireless.radio.channels.base import Channel


def interference_between(
    channels: Sequence[Channel], tables: Sequence[Uploads], rng: np.random.Generator
) -> np.ndarray:
    """The power that each AP receives on each of its subchannels from the other cells' uploads, shape (cells, N).

    Each cell lays its subchannels on the N shared frequencies in a random order, so the first upload of one cell does
    not always meet the first of another.

    Args:
        channels, tables: Each cell's channel, and the uploads that it has scheduled.
    """
    num_cells = len(channels)
    num_ues, num_subchannels = channels[0].cell.num_ues, channels[0].cell.num_subchannels
    frequencies = rng.random((num_cells, num_subchannels)).argsort()  # That of each subchannel of each cell.

    # The senders of all cells stand in one list. UE k of cell m has the number m·K + k.
    cells, subchannels = _cells_and_subchannels(tuple(len(uploads.ues) for uploads in tables), num_subchannels)
    if any(uploads.grant.subchannel is not None for uploads in tables):
        subchannels = subchannels.copy()
        for cell, uploads in enumerate(tables):
            if uploads.grant.subchannel is not None:
                subchannels[cells == cell] = uploads.grant.subchannel
    senders = cells * num_ues + np.concatenate([uploads.ues for uploads in tables])
    received = np.array([channel.received_from(senders) for channel in channels])  # Shape (cells, senders).
    grants = [uploads.grant for uploads in tables]
    if any(grant.power is not None for grant in grants):
        shares = [np.ones(len(grant.ues)) if grant.power is None else grant.power for grant in grants]
        received *= np.concatenate(shares)

    # Each AP has N bins, one for each frequency. The powers add up in them, and are then read by subchannel.
    first_bins = num_subchannels * np.arange(num_cells)[:, None]
    bins = first_bins + frequencies[cells, subchannels]
    totals = np.bincount(bins.ravel(), received.ravel(), frequencies.size)
    return totals.take(first_bins + frequencies)


@functools.lru_cache(maxsize=1)
def _cells_and_subchannels(counts: tuple[int, ...], num_subchannels: int) -> tuple[np.ndarray, np.ndarray]:
    """The cell and the subchannel of each sender, where the cells schedule ``counts`` UEs."""
    places = np.concatenate([np.arange(count) for count in counts])
    return np.arange(len(counts)).repeat(counts), places % num_subchannels
