"""A run reads each trace once, and the next run reads it again."""

import os
import pickle
from pathlib import Path

import numpy as np
import pytest

import fedwireless
from fedwireless.simulation.config import configure

TRACES = {
    "channel": {"name": "trace", "path": "sinr.csv", "repeat": True},
    "availability": {"name": "trace", "path": "spells.csv"},
}


def write(sinr_db, ue):
    """Give both UEs this SINR, and let only ``ue`` be there. The files keep their size and their time."""
    Path("sinr.csv").write_text(f"a_db,b_db\n{sinr_db:+},{sinr_db:+}\n")
    Path("spells.csv").write_text(f"ue,start,end\n{ue},0,inf\n")
    for name in ("sinr.csv", "spells.csv"):
        os.utime(name, (0, 0))


@pytest.fixture
def keys(tiny):
    write(30, ue=0)
    return tiny | TRACES | {"K": 2, "N": 1, "rounds": 3, "trials": 2, "theta": 0, "fast": False, "algorithm": "fedavg"}


def test_an_edit_reaches_only_the_next_run(keys):
    class Editor(fedwireless.Callback):
        def on_start(self, config):
            write(-30, ue=1)

    first = fedwireless.run(**keys, callbacks=[Editor()], folder="run", save_masks=True)
    assert first.per_ue["decoded"].tolist() == [3, 0, 3, 0]
    second = fedwireless.run(**keys)
    assert second.per_ue["scheduled"].tolist() == [0, 3, 0, 3] and not second.per_ue["decoded"].any()
    assert all(first.summary[key] != second.summary[key] for key in ("channel_checksum", "availability_checksum"))


def test_a_reset_needs_no_file(keys):
    simulation = fedwireless.Simulation(**keys | {"trials": 1})
    os.remove("sinr.csv")
    os.remove("spells.csv")
    simulation.reset(1)
    simulation.observe()
    assert simulation.act().decoded.tolist() == [0]


def test_a_worker_gets_the_traces_with_the_config(keys):
    config = configure(keys)
    parts = config.new_parts()
    notes = parts["channel"].input_notes()
    parts["availability"].check(2)
    write(-30, ue=1)
    parts = pickle.loads(pickle.dumps(config)).new_parts()
    parts["availability"].attach(range(2), np.random.default_rng(0))
    assert parts["channel"].input_notes() == notes and parts["availability"].next_return(0.0).tolist() == [0, np.inf]
