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


Turn = dict[str, dict[str, float]]


def taking_turns(commands: Mapping[str, Command], repeats: int) -> list[Turn]:
    """So that a slow spell of the machine hits the contenders alike."""
    return [{name: timed(command) for name, command in commands.items()} for _ in range(repeats)]


def medians(commands: Mapping[str, Command], repeats: int) -> Turn:
    return medians_of(taking_turns(commands, repeats))


def medians_of(turns: Sequence[Turn]) -> Turn:
    return {
        name: {key: statistics.median(turn[name][key] for turn in turns) for key in own}
        for name, own in turns[0].items()
    }


def with_range(ratios: Sequence[float]) -> str:
    """The median of the turns' ratios."""
    return f"{statistics.median(ratios):.3g}× ({min(ratios):.3g} to {max(ratios):.3g})"


def print_table(head: Sequence[str], rows: Sequence[Sequence[str]]) -> None:
    print("", *(f"| {' | '.join(row)} |" for row in (head, ["---"] * len(head), *rows)), sep="\n", flush=True)
