"""Blocks of rounds. ``Engine.play_round`` is the definition, and the tests hold a block against it."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any, cast

import numpy as np

from fedwireless.core.fast_paths import usable_fast_path
from fedwireless.core.needs import Feature
from fedwireless.core.state import saves
from fedwireless.core.uploads import Uploads
from fedwireless.devices.ledger import COSTS, Ledger
from fedwireless.fast.radio import FastRadio
from fedwireless.radio.policies.grant import Grant
from fedwireless.simulation.engine import Engine


@saves()
class FastEngine(Engine):
    """Plays many rounds at once where every part allows it. Otherwise it only draws the channel ahead.

    A block is one table of uploads whose columns have a first axis of rounds. It needs one synchronous cell with every
    UE present, the same work in each round, and a policy and an uplink with a ``@fast_path``.
    """

    air_interface = FastRadio

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self.radios = [cast(FastRadio, cell.radio) for cell in self.cells]
        self.largest_block = self.radios[0].largest_block

        cell, workload = self.cells[0], self.learner.workload(0, 0)
        is_regular = cell.parts.offers(Feature.SYNCHRONY) and cell.parts.offers(Feature.EVERY_UE)
        is_steady = workload.is_steady and not workload.everyone_computes and cell.policy.rounds_per_aggregation == 1
        self.plays_blocks = (
            len(self.cells) == 1
            and is_regular
            and is_steady
            and self.radios[0].sends_blocks
            and not (cell.billing.varies or cell.on_outcome or cell.policy_metrics or self.learner.hears_every_round(0))
            and usable_fast_path(cell.policy, "select_block") is not None
        )

    def play_rounds(self, count: int) -> Iterator[tuple[Any, list[Uploads]]]:
        """A block comes with a slice in place of an index."""
        for first in range(0, count, self.largest_block):
            rounds = min(self.largest_block, count - first)
            if self.plays_blocks:
                yield slice(first, first + rounds), [self.play_block(rounds)]
                continue
            for radio in self.radios:
                radio.draw_ahead(rounds)
            for index in range(first, first + rounds):
                yield index, self.play_round()

    def play_block(self, rounds: int) -> Uploads:
        """Take the steps of ``play_round`` for many ``rounds`` at once. A policy of blocks needs no feedback."""
        cell = self.cells[0]
        workload = self.learner.workload(0, self.round)
        links = self.radios[0].draw_block(rounds)
        cell.aggregation.open_round(workload)

        ues = cast(Any, cell.policy).select_block(self.round, links.known_signal.copy(), links.path_gain)
        grant = Grant(np.asarray(ues))
        uploads = Uploads(grant.ues, grant, broadcast_seconds=cell.aggregation.broadcast_seconds)
        uploads.reports = cell.clients._take_reports()
        self.learner.prepare(0, uploads, self.round)
        cell.billing.price_work(uploads)
        cell.radio.send(uploads)
        self.learner.learn(0, uploads, self.round)
        cell.billing.add_up(uploads)
        _enter_block(cell.ledger, uploads)
        return uploads


def _enter_block(ledger: Ledger, block: Uploads) -> None:
    """Do what ``Ledger.enter`` does for each round of ``block``."""
    ues, num_ues = block.ues, len(ledger.times_scheduled)
    block.begins_at = ledger.seconds
    ledger.round += len(ues)
    ledger.totals = running_totals(ledger.totals, block)[-1]
    ledger.times_scheduled += np.bincount(ues.ravel(), minlength=num_ues)
    ledger.times_decoded += np.bincount(ues[block.decoded], minlength=num_ues)
    np.add.at(ledger.computing_joules, ues.ravel(), block.computing_joules.ravel())
    np.add.at(ledger.sending_joules, ues.ravel(), np.broadcast_to(block.sending_joules, ues.shape).ravel())


def running_totals(before: np.ndarray, block: Uploads) -> np.ndarray:
    """The ledger's totals before a block and after each of its rounds, shape (1 + rounds, 3).

    They are added in turn, so the length of the blocks changes no digit.
    """
    rows = np.empty((1 + len(block.ues), len(COSTS)))
    rows[0] = before
    rows[1:, 0] = block.total_seconds
    rows[1:, 1] = block.total_joules
    rows[1:, 2] = block.total_bits
    return rows.cumsum(axis=0)


def first_rounds_of(block: Uploads, count: int) -> Iterator[Uploads]:
    """Cut a block's first ``count`` rounds into single tables, with the columns that a timeline reads."""
    begins_at = block.begins_at
    for row in range(min(count, len(block.ues))):
        columns = {
            name: np.broadcast_to(getattr(block, name), block.ues.shape)[row]
            for name in ("ues", "ready", "start", "decoded", "airtime")
            if getattr(block, name) is not None
        }
        yield replace(block, **columns, begins_at=begins_at, total_seconds=block.total_seconds[row])
        begins_at += block.total_seconds[row]
