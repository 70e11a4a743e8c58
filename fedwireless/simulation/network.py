"""Several cells that train. Each has an engine, and they share the clock and the spectrum."""

import functools
from collections.abc import Iterator, Sequence

import numpy as np

from fedwireless.core.stateful import Stateful, saves
from fedwireless.devices.ledger import Ledger
from fedwireless.radio.policies.grant import Grant
from fedwireless.simulation.aggregations.sync import wait_for_first_return
from fedwireless.simulation.cloud import SeparateCells
from fedwireless.simulation.engine import Engine, Played


@saves("cells", "rng", "is_stranded", unsaved=("_fleets",))
class Network(Stateful):
    """It stands where one cell has its :class:`Engine`. All cells schedule before any sends."""

    plays_blocks = False

    def __init__(self, cells: Sequence[Engine], learning: SeparateCells, rng: np.random.Generator) -> None:
        self.cells, self.learning, self.rng = list(cells), learning, rng
        self.is_stranded = False
        self._fleets = [cell.fleet for cell in cells]

    @property
    def ledger(self) -> Ledger:
        return Ledger.of_cells([cell.ledger for cell in self.cells])

    @property
    def notes(self) -> list[str]:
        return [note for cell in self.cells for note in cell.notes]

    def play(self, rounds: int) -> Iterator[Played]:
        """For each round, what the first cell played, with the others as its ``neighbours``."""
        for cell in self.cells:
            cell.radio.draw_ahead(rounds)
        for _ in range(rounds):
            first, *others = self._play_round()
            yield Played._make((*first[:-1], tuple(others)))
            if self.is_stranded:
                return

    def _play_round(self) -> list[Played]:
        has_someone = wait_for_first_return(self._fleets)
        grants = [cell.select(cell.open_round()) for cell in self.cells]
        played = list(map(Engine.act, self.cells, grants, self._interference(grants)))
        end = max(fleet.now for fleet in self._fleets) + self.learning.end_round(self.cells[0].ledger.round)
        for fleet in self._fleets:
            fleet.wait_until(end)
        self.is_stranded = not has_someone or all(cell.is_stranded for cell in self.cells)
        return played

    def _interference(self, grants: Sequence[Grant]) -> np.ndarray:
        """What each AP gets from the UEs that the others scheduled, on each subchannel as it numbers them."""
        cell = self.cells[0].cell
        sizes = tuple(len(grant.ues) for grant in grants)
        first_ues, own_subchannels, rows = _seating(sizes, cell.num_ues, cell.num_subchannels)
        orders = self.rng.random((len(sizes), cell.num_subchannels)).argsort()  # Where each cell's subchannels lie.
        senders = first_ues + np.concatenate([grant.ues for grant in grants])
        received = np.array([cell.radio.channel.received_from(senders) for cell in self.cells])
        if any(grant.power is not None for grant in grants):
            received *= np.concatenate([np.ones(len(own.ues)) if own.power is None else own.power for own in grants])
        totals = np.bincount((rows + orders.take(own_subchannels)).ravel(), received.ravel(), orders.size)
        return totals.take(rows + orders)


@functools.lru_cache(maxsize=1)
def _seating(sizes: tuple[int, ...], num_ues: int, subchannels: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For cells that schedule so many UEs: each sender's cell's first UE, and its subchannel among those of all cells;
    and a column of each cell's first subchannel."""
    cells = np.arange(len(sizes))
    owners, slots = cells.repeat(sizes), np.concatenate([np.arange(size) for size in sizes])
    return owners * num_ues, owners * subchannels + slots % subchannels, subchannels * cells[:, None]
