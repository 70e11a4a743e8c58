"""``python -m fedwireless.leaderboard [my_module.MyPolicy ...] [key=value ...]`` ranks the policies."""

import argparse
import shutil
import signal
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from fedwireless.cli.arguments import parse_overrides
from fedwireless.core.console import exit_status
from fedwireless.core.errors import ConfigError, Interrupted
from fedwireless.core.quoting import shell_path
from fedwireless.core.storage import new_folder
from fedwireless.results import leaderboard as ranking
from fedwireless.runs.callbacks import Callback, Progress
from fedwireless.runs.leaderboard import TARGETS, Scenario, scenarios


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        "python -m fedwireless.leaderboard",
        description="Run every policy that applies on preset scenarios, in paired trials, and rank them by the "
        "rounds, seconds and joules to a target accuracy.",
        allow_abbrev=False,
    )
    parser.add_argument(
        "words",
        nargs="*",
        metavar="module.Class | key=value",
        help="a policy of your own, or a key of fedwireless.train for every run, such as trials=20",
    )
    parser.add_argument("--scenario", action="append", choices=list(TARGETS), help="only this one; may be repeated")
    parser.add_argument("--target", type=float, help="the accuracy to reach (default: each scenario's own)")
    parser.add_argument("--out", type=Path, metavar="DIR", help="where to write, or to resume (default: a new folder)")
    return parser


class _DistinctNotePrinter(Callback):
    """Prints each note on standard error only once, although many runs have the same notes."""

    def __init__(self) -> None:
        self.printed: set[str] = set()

    def on_note(self, text: str) -> None:
        if text.startswith("Using a sample of"):  # That note names a folder that the user never chose.
            text = "Using the packaged sample of MNIST digits. Set data.root or data.download=true for the full set."
        if text not in self.printed:
            self.printed.add(text)
            print(text, file=sys.stderr, flush=True)


def _read_settings(words: Sequence[str]) -> dict[str, Any]:
    """Turn ``key=value`` words into the settings that every run gets."""
    settings = {}
    for override in parse_overrides(words):
        key = override.key_or_group
        if override.is_sweep_override() or override.is_delete():
            raise ConfigError(f"{override.input_line}: the leaderboard takes one value for each key.")
        if key == "resume" or key.startswith("hydra"):
            raise ConfigError(f"{key} is not for the leaderboard. Name its folder, new or to resume, with --out DIR.")
        settings[key] = override.value()
    return settings


def _rank(options: argparse.Namespace) -> int:
    """Check the command line, run the scenarios and return the exit status."""
    if options.target is not None and not 0 < options.target <= 1:
        raise ConfigError("--target is an accuracy: give a fraction above 0 and at most 1, such as 0.7.")
    plug_ins = [word for word in options.words if "=" not in word]
    settings = _read_settings([word for word in options.words if "=" in word])
    names = list(dict.fromkeys(options.scenario or TARGETS))
    checked_scenarios = scenarios(names, plug_ins, settings)
    folder = options.out.expanduser() if options.out else new_folder()
    try:
        return _run_scenarios(checked_scenarios, options.target, folder)
    except KeyboardInterrupt as stop:
        message = f"Interrupted. To continue, run the same command with --out {shell_path(folder)}"
        raise Interrupted(message, getattr(stop, "signal_number", signal.SIGINT)) from None
    finally:
        if not options.out and not any(folder.glob("*/*/summary.json")):  # Leave no empty folder in outputs/.
            shutil.rmtree(folder, ignore_errors=True)


def _run_scenarios(checked_scenarios: Sequence[Scenario], target: float | None, folder: Path) -> int:
    """Run each scenario and print its ranking, then write the files. Return 1 if a run diverged, and otherwise 0."""
    callbacks: list[Callback] = [_DistinctNotePrinter()]
    if sys.stderr.isatty():
        callbacks.append(Progress())
    boards = []
    has_diverged = False
    for scenario in checked_scenarios:
        results = scenario.run(folder, callbacks)
        if any(result.status == "diverged" for result in results.values()):
            has_diverged = True
        board = ranking.board(scenario.name, results, target or TARGETS[scenario.name], scenario.skipped)
        print(f"{ranking.as_text(board)}\n", flush=True)
        boards.append(board)
    ranking.write(boards, folder)
    print(f"{ranking.LEGEND}\nIn {folder}: leaderboard.csv, leaderboard.png and .pdf, and the runs of each scenario")
    return 1 if has_diverged else 0


def main(arguments: Sequence[str]) -> int:
    """Run the leaderboard command, and return its exit status.

    The status is 1 if a run diverged, 2 for bad input, and 128 + n after signal n.
    """
    return exit_status(lambda: _rank(_parser().parse_intermixed_args(arguments)))
