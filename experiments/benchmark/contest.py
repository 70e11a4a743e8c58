"""Contenders that take turns, and the table of their results."""

import json
import statistics
from collections.abc import Mapping, Sequence
from typing import Any

from experiments.benchmark.measure import measure

Command = tuple[list[str], dict[str, str]]


def timed(command: Command) -> dict[str, float]:
    measured = measure(*command)
    return json.loads(measured.output.partition("RESULT ")[2].splitlines()[0]) | {"megabytes": measured.megabytes}


def ours(**settings: Any) -> Command:
    return ["-m", "experiments.benchmark.in_fedwireless", json.dumps(settings)], {}


def medians(commands: Mapping[str, Command], repeats: int) -> dict[str, dict[str, float]]:
    """Contenders take turns, so that a slow spell of the machine hits them alike."""
    turns = [{name: timed(command) for name, command in commands.items()} for _ in range(repeats)]
    return {
        name: {key: statistics.median(turn[name][key] for turn in turns) for key in turns[0][name]} for name in commands
    }


def print_table(head: Sequence[str], rows: Sequence[Sequence[str]]) -> None:
    print("", *(f"| {' | '.join(row)} |" for row in (head, ["---"] * len(head), *rows)), sep="\n", flush=True)
