"""A table of every UE in every round."""

from typing import NamedTuple

import numpy as np

from fedwireless.core.errors import ConfigError
from fedwireless.radio.channel import Links
from fedwireless.radio.uplink import power_ratio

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


def empty_masks(rounds: int, num_ues: int) -> Masks:
    shape = (rounds, num_ues)
    return Masks(np.zeros(shape, bool), np.zeros(shape, bool), np.empty(shape))


def fill_masks(masks: Masks, first: int, ues: np.ndarray, decoded: np.ndarray, sinr: np.ndarray, links: Links) -> None:
    """Enter the rounds from ``first`` on. ``ues``, ``decoded`` and ``sinr`` have a column for each slot."""
    home = np.arange(links.signal.shape[1]) % links.interference.shape[1]
    everyone = power_ratio(links.signal, links.interference[:, home])
    rows, slots = np.nonzero(ues >= 0)
    senders = ues[rows, slots]
    everyone[rows, senders] = sinr[rows, slots]
    masks.scheduled[first + rows, senders] = True
    masks.decoded[first + rows, senders] = decoded[rows, slots]
    with np.errstate(divide="ignore"):
        masks.sinr_db[first : first + len(everyone)] = 10 * np.log10(everyone)


def check_mask_size(rounds: int, num_ues: int) -> None:
    """Refuse a table of rounds × UEs that would not fit in memory."""
    if not 0 <= rounds * num_ues <= MAX_MASK_ENTRIES:
        raise ConfigError(
            f"Masks for rounds={rounds} and K={num_ues} are outside the limit: rounds·K must be from 0 to "
            f"{MAX_MASK_ENTRIES:,}."
        )
