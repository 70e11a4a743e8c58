"""What a second core gains for trials of the SVM, on threads or in processes, and what evaluating every round costs."""

import json
import statistics
import sys
import tempfile
import time
from typing import Any
from unittest import mock

import fedwireless
from experiments.benchmark.contest import print_table, with_range
from experiments.benchmark.measure import measure

ALGORITHMS = ("cocoa", "fedavg")


def trials(repeats: int, quick: bool) -> None:
    """Print the median seconds of whole calls of ``fedwireless.run``, and their ratios."""
    count, rounds = (4, 50) if quick else (20, 1500)
    print(f"\n{count} SVM trials of {rounds:,} rounds, in seconds\n")
    print("| Algorithm | Folder | 1 thread | 2 threads | Gain | Every round, 1 thread | Cost | Every round, 2 | Cost |")
    print("|---" * 9 + "|")
    for algorithm in ALGORITHMS:
        for writes in (False, True):
            settings = {"algorithm": algorithm, "trials": count, "rounds": rounds}
            output = measure(["-m", "experiments.benchmark.trials", json.dumps([settings, writes, repeats])]).output
            one, two, dense_one, dense_two = json.loads(output.partition("RESULT ")[2].splitlines()[0])
            cells = [algorithm, "yes" if writes else "no", f"{one:.2f}", f"{two:.2f}", f"{one / two:.2f}×"]
            cells += [f"{dense_one:.2f}", f"{dense_one / one:.2f}×", f"{dense_two:.2f}", f"{dense_two / two:.2f}×"]
            print(f"| {' | '.join(cells)} |", flush=True)


def threads_or_processes(repeats: int, quick: bool) -> None:
    """Print what each of the two ways to run trials in parallel gains, for the default run at several lengths."""
    _seconds({"trials": 1, "rounds": 20}, False)  # Loads the compiled code.
    rows = []
    for rounds in (20,) if quick else (300, 1500, 5000):
        settings = {"trials": 20, "rounds": rounds}
        alone, on_threads, in_processes = [], [], []
        for _ in range(repeats):
            alone.append(_seconds(settings | {"threads": 1}, False))
            on_threads.append(alone[-1] / _seconds(settings | {"threads": 2}, False))
            with mock.patch("fedwireless.runs.runner.workers_for", return_value=1):
                in_processes.append(alone[-1] / _seconds(settings | {"threads": 2, "processes": True}, False))
        rows.append(
            [f"{rounds:,}", f"{statistics.median(alone):.2f}", with_range(on_threads), with_range(in_processes)]
        )
    print_table(["Rounds of 20 SVM trials", "Seconds on one core", "Gain of threads", "Gain of processes"], rows)


def _seconds(settings: dict[str, Any], writes: bool) -> float:
    with tempfile.TemporaryDirectory() as folder:
        started = time.perf_counter()
        fedwireless.run(folder=folder if writes else None, plot=False, **settings)
        return time.perf_counter() - started


def _medians(settings: dict[str, Any], writes: bool, repeats: int) -> list[float]:
    """The cases take turns, so that a slow spell of the machine hits them alike."""
    cases = [{"eval_every": every, "threads": threads} for every in (settings["rounds"], 1) for threads in (1, 2)]
    _seconds(settings | {"trials": 1, "rounds": 20}, writes)  # Loads the compiled code.
    turns = [[_seconds(settings | case, writes) for case in cases] for _ in range(repeats)]
    return [statistics.median(seconds) for seconds in zip(*turns, strict=True)]


if __name__ == "__main__":
    print("RESULT", json.dumps(_medians(*json.loads(sys.argv[1]))))
