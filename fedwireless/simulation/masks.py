"""Tables of who was scheduled and decoded, with an entry for every UE in every round."""

from typing import NamedTuple

import numpy as np

from fedwireless.core.errors import ConfigError
from fedwireless.core.uploads import Uploads
from fedwireless.radio.channels.base import Links
from fedwireless.radio.uplinks.base import power_ratio
from fedwireless.simulation.engine import Engine

MAX_MASK_ENTRIES = 200_000_000


class Masks(NamedTuple):
    """What happened to each UE on the uplink. Each array has shape (K,) for one round, or (rounds, K).

    Attributes:
        scheduled: Whether the UE transmitted.
        decoded: Whether its upload was decoded.
        sinr_db: Its SINR. For a UE k that was not scheduled, what it would have had alone on subchannel k mod N.
    """

    scheduled: np.ndarray
    decoded: np.ndarray
    sinr_db: np.ndarray


def play_masks(engine: Engine, rounds: int) -> Masks:
    """Play the next ``rounds`` rounds, and return their masks. The UEs of further cells follow those of the first."""
    num_cells, num_ues = len(engine.cells), engine.cells[0].constants.num_ues
    check_mask_size(rounds, num_cells * num_ues)
    shape = (rounds, num_cells, num_ues)
    masks = Masks(np.zeros(shape, bool), np.zeros(shape, bool), np.empty(shape))
    for index, tables in engine.play_rounds(rounds):
        for cell, uploads in zip(engine.cells, tables, strict=True):
            _fill(Masks(*(mask[index, cell.index] for mask in masks)), cell.radio.links, uploads)
    return Masks(*(mask.reshape(rounds, num_cells * num_ues) for mask in masks))


def _fill(masks: Masks, links: Links, uploads: Uploads) -> None:
    """Write one cell's uploads into ``masks``. It works along the last axis, so it also takes a block of rounds."""
    subchannels = np.arange(links.signal.shape[-1]) % links.interference.shape[-1]
    sinr = power_ratio(links.signal, links.interference[..., subchannels])
    np.put_along_axis(sinr, uploads.ues, uploads.sinr, axis=-1)
    np.put_along_axis(masks.scheduled, uploads.ues, True, axis=-1)
    np.put_along_axis(masks.decoded, uploads.ues, uploads.decoded, axis=-1)
    with np.errstate(divide="ignore"):
        masks.sinr_db[:] = 10 * np.log10(sinr)


def check_mask_size(rounds: int, num_ues: int) -> None:
    """Refuse a table of rounds × UEs that would not fit in memory."""
    if not 0 <= rounds * num_ues <= MAX_MASK_ENTRIES:
        raise ConfigError(
            f"Masks for rounds={rounds} and K={num_ues} are outside the limit: rounds·K must be from 0 to "
            f"{MAX_MASK_ENTRIES:,}."
        )
