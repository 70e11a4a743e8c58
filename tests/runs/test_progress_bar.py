"""The progress bar says when Numba compiles, and estimates the rest from the time of the rounds alone."""

import time

import pytest
import tqdm.std
from numba.core import event

from fedwireless.runs.callbacks import Progress


@pytest.mark.parametrize("compiles", [True, False])
def test_the_estimate_leaves_out_the_time_of_numba(monkeypatch, capsys, compiles):
    clock = [1000.0]
    monkeypatch.setattr(time, "time", lambda: clock[0])
    monkeypatch.setattr(tqdm.std, "time", time.time)
    progress = Progress()
    progress.on_start({"rounds": 50, "trials": 2})
    clock[0] += 1
    with event.trigger_event("numba:compiler_lock"):
        with event.trigger_event("numba:compile" if compiles else "numba:compiler_lock"):
            clock[0] += 400
            progress.on_progress(0, 5)  # Another thread may report meanwhile.
        clock[0] += 100
    clock[0] += 1
    progress.on_progress(0, 10)
    progress.on_end()
    lines = capsys.readouterr().err.split("\r")
    assert any(line.startswith("Compiling") for line in lines) == compiles
    (estimate,) = [line for line in lines if "rounds/s" in line and "?" not in line]
    assert "10/100 [00:02<00:18" in estimate  # Ten rounds took two seconds.
