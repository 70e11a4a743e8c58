"""How the cost of ``stop.patience`` grows with the rows of metrics."""

import statistics
import time

from experiments.benchmark.contest import print_table, with_range
from fedwireless.simulation.stopping import Limits


def patience(repeats: int, quick: bool) -> None:
    """Ask the rule after each row of a trial that keeps improving, as a run does."""
    few = 100 if quick else 20_000
    turns = [(_seconds(few), _seconds(10 * few)) for _ in range(repeats)]
    seconds = statistics.median(short for short, _ in turns)
    row = [f"{few:,}", f"{seconds:.3f}", with_range([long / short for short, long in turns])]
    print_table(["Rows under stop.patience", "Seconds", "Cost of ten times the rows"], [row])


def _seconds(count: int) -> float:
    rule, rows = Limits(patience=count // 10), []
    started = time.perf_counter()
    for number in range(count):
        rows.append({"validation_loss": 1 / (1 + number)})
        rule.reason(rows)
    return time.perf_counter() - started
