"""A table of every UE in every round."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from fedwireless.core.errors import ConfigError
from fedwireless.radio.uplinks.base import power_ratio
from fedwireless.simulation.engine import Engine, Played

if TYPE_CHECKING:
    from fedwireless.simulation.network import Network

MAX_MASK_ENTRIES = 200_000_000


class Masks(NamedTuple):
    """Each has shape (K,) for one round, or (rounds, K).

    Attributes:
        scheduled: Whether the UE transmitted.
        decoded: Whether its upload was decoded.
        sinr_db: Its SINR. For a UE k that was not scheduled, what it would have had alone on subchannel k mod N.
    """

    scheduled: np.ndarray
    decoded: np.ndarray
    sinr_db: np.ndarray


def play_masks(engine: "Engine | Network", rounds: int) -> Masks:
    """Play the next ``rounds`` rounds, and give their masks. Any further cells follow the first."""
    first, done = engine.cells[0], 0
    shape = (rounds, len(engine.cells), first.cell.num_ues)
    check_mask_size(rounds, shape[1] * shape[2])
    masks = Masks(np.zeros(shape, bool), np.zeros(shape, bool), np.empty(shape))
    while done < rounds:
        for played in engine.play(min(first.radio.largest_block, rounds - done)):
            for cell, own in enumerate((played, *played.neighbours)):
                _fill(Masks(*(mask[done : done + played.rounds, cell] for mask in masks)), own)
            done += played.rounds
    return Masks(*(mask.reshape(rounds, shape[1] * shape[2]) for mask in masks))


def _fill(masks: Masks, played: Played) -> None:
    signal, interference = np.atleast_2d(played.links.signal, played.links.interference)
    sinr = power_ratio(signal, interference[:, np.arange(signal.shape[1]) % interference.shape[1]])
    senders = np.arange(played.rounds)[:, None], played.grant.ues
    sinr[senders] = played.delivery.sinr
    masks.scheduled[senders] = True
    masks.decoded[senders] = played.delivery.decoded
    with np.errstate(divide="ignore"):
        masks.sinr_db[:] = 10 * np.log10(sinr)


def check_mask_size(rounds: int, num_ues: int) -> None:
    """Refuse a table of rounds × UEs that would not fit in memory."""
    if not 0 <= rounds * num_ues <= MAX_MASK_ENTRIES:
        raise ConfigError(
            f"Masks for rounds={rounds} and K={num_ues} are outside the limit: rounds·K must be from 0 to "
            f"{MAX_MASK_ENTRIES:,}."
        )
