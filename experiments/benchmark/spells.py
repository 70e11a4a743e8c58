"""How the cost of ``availability=trace`` grows with the spells in its table."""

import statistics
import tempfile
import time
from pathlib import Path

import numpy as np

import fedwireless
from experiments.benchmark.contest import print_table
from fedwireless.devices.availability.trace import AvailabilityTrace

_NUM_UES = 100
_SPELLS_PER_ROUND = 100


def _write_table(path: Path, num_spells: int) -> None:
    """Write spells and pauses of 60 s on average, in which the UEs come and go independently."""
    lengths = np.random.default_rng(0).exponential(60, (_NUM_UES, 2 * num_spells // _NUM_UES))
    starts, ends = lengths.cumsum(axis=1).reshape(-1, 2).T
    ues = np.repeat(np.arange(_NUM_UES), num_spells // _NUM_UES)
    np.savetxt(path, np.column_stack([ues, starts, ends]), ["%d", "%.4f", "%.4f"], ",", header="ue,start,end")


def _seconds(folder: Path, num_spells: int) -> tuple[float, float]:
    """The seconds to read and sort a new table, and those to play a round for each 100 of its spells."""
    path = Path(tempfile.mkdtemp(dir=folder), "spells.csv")  # No cache knows a new file.
    _write_table(path, num_spells)
    started = time.perf_counter()
    AvailabilityTrace(str(path)).check(_NUM_UES)
    reading = time.perf_counter() - started

    rounds = num_spells // _SPELLS_PER_ROUND
    availability = {"name": "trace", "path": str(path)}
    simulation = fedwireless.Simulation(K=_NUM_UES, rounds=rounds, eval_every=rounds, availability=availability)
    started = time.perf_counter()
    while not simulation.done:
        simulation.observe()
        simulation.act()
    return reading, time.perf_counter() - started


def spells(repeats: int, quick: bool) -> None:
    """Each row has ten times the spells and the rounds of the row before it."""
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        _seconds(Path(folder), 1_000)  # This imports pandas, and compiles the kernels.
        before = None
        for num_spells in (1_000, 10_000) if quick else (10_000, 100_000, 1_000_000):
            turns = [_seconds(Path(folder), num_spells) for _ in range(repeats)]
            reading, playing = map(statistics.median, zip(*turns, strict=True))
            growth = [f"{reading / before[0]:.1f}×", f"{playing / before[1]:.1f}×"] if before else ["", ""]
            sizes = [f"{num_spells:,}", f"{num_spells // _SPELLS_PER_ROUND:,}"]
            rows.append([*sizes, f"{reading:.3f}", growth[0], f"{playing:.3f}", growth[1]])
            before = reading, playing
    print_table(["Spells", "Rounds", "Seconds to read", "Growth", "Seconds for the rounds", "Growth"], rows)
