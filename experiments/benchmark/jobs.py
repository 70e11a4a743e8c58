"""How the cost of a sweep grows with its jobs. Ten times the jobs should cost at most about eleven times as much."""

import contextlib
import io
import json
import sys
import tempfile
import time

import numpy as np

import fedwireless
from experiments.benchmark.contest import Command, medians, print_table
from fedwireless.cli.command import main

# The jobs are tiny, so that the sweep's own work shows.
_KEYS = {"data": "file", "data.path": "tiny.npz", "K": 6, "N": 2, "rounds": 2, "trials": 2, "plot": False}


def jobs(repeats: int, quick: bool) -> None:
    """Sweeps over θ into a new folder. The times leave out start-up, and the command's include its closing report."""
    rows = []
    for way, fewest in (("Python", 20), ("command line", 4)):  # Hydra takes a while to compose each job's config.
        counts = (1, 2) if quick else (fewest, 10 * fewest)
        commands: dict[str, Command] = {
            str(count): (["-m", "experiments.benchmark.jobs", way, str(count)], {}) for count in counts
        }
        few, many = (got["seconds"] for got in medians(commands, repeats).values())
        rows.append([way, f"{counts[0]}", f"{few:.2f}", f"{many:.2f}", f"{many / few:.1f}×"])
    print_table(["Sweep from", "Jobs", "Seconds", "For ten times the jobs", "Ratio"], rows)


def _sweep_seconds(way: str, count: int) -> float:
    thetas = [index / 10 for index in range(count)]
    folder = tempfile.mkdtemp(dir=".")
    started = time.perf_counter()
    if way == "Python":
        fedwireless.sweep({"theta": thetas}, folder=folder, **_KEYS)  # type: ignore[arg-type]
    else:
        words = [f"{key}={value}" for key, value in _KEYS.items()]
        with contextlib.redirect_stdout(io.StringIO()):
            status = main(["-m", *words, f"theta={','.join(map(str, thetas))}", f"hydra.sweep.dir={folder}"])
        if status:
            raise RuntimeError(f"The sweep ended with status {status}.")
    return time.perf_counter() - started


def _measure(way: str, count: str) -> None:
    x = np.random.default_rng(0).standard_normal((100, 4))
    y = (x[:, 0] > 0).astype(int)
    np.savez("tiny.npz", x_train=x[:60], y_train=y[:60], x_test=x[60:], y_test=y[60:])
    _sweep_seconds(way, 1)  # This loads the modules and the compiled code.
    print("RESULT", json.dumps({"seconds": _sweep_seconds(way, int(count))}))


if __name__ == "__main__":
    _measure(*sys.argv[1:])
