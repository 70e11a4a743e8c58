"""``python -m fedwireless.leaderboard [my_module.MyPolicy ...] [key=value ...]``: ranks the policies."""

import argparse
import shutil
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from hydra.core.override_parser.overrides_parser import OverridesParser

from fedwireless.cli.arguments import as_override
from fedwireless.core.console import exit_status
from fedwireless.core.errors import ConfigError, Interrupted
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


class _Notes(Callback):
    """Each note once, though every run has it."""

    def __init__(self) -> None:
        self.told: set[str] = set()

    def on_note(self, text: str) -> None:
        if text.startswith("Using a sample of"):  # It names a folder that the user never chose.
            text = "Using the packaged sample of MNIST digits. Set data.root or data.download=true for the full set."
        if text not in self.told:
            self.told.add(text)
            print(text, file=sys.stderr, flush=True)


def _settings(words: Sequence[str]) -> dict[str, Any]:
    settings = {}
    for override in OverridesParser.create().parse_overrides([as_override(word) for word in words]):
        key = override.key_or_group
        if override.is_sweep_override() or override.is_delete():
            raise ConfigError(f"{override.input_line}: the leaderboard takes one value for each key.")
        if key == "resume" or key.startswith("hydra"):
            raise ConfigError(f"{key} is not for the leaderboard. Name its folder, new or to resume, with --out DIR.")
        settings[key] = override.value()
    return settings


def _rank(options: argparse.Namespace) -> int:
    if options.target is not None and not 0 < options.target <= 1:
        raise ConfigError("--target is an accuracy: give a fraction above 0 and at most 1, such as 0.7.")
    own = [word for word in options.words if "=" not in word]
    settings = _settings([word for word in options.words if "=" in word])
    checked = scenarios(list(dict.fromkeys(options.scenario or TARGETS)), own, settings)
    folder = options.out.expanduser() if options.out else new_folder()
    try:
        return _run(checked, options.target, folder)
    except KeyboardInterrupt as stop:
        message = f"Interrupted. To continue, run the same command with --out {folder}"
        raise Interrupted(message, getattr(stop, "signal_number", 2)) from None
    finally:
        if not options.out and not any(folder.glob("*/*/summary.json")):
            shutil.rmtree(folder, ignore_errors=True)


def _run(checked: Sequence[Scenario], target: float | None, folder: Path) -> int:
    boards, callbacks, has_diverged = [], [_Notes(), *[Progress()] * sys.stderr.isatty()], False
    for scenario in checked:
        results = scenario.run(folder, callbacks)
        has_diverged |= any(result.status == "diverged" for result in results.values())
        boards.append(ranking.board(scenario.name, results, target or TARGETS[scenario.name], scenario.skipped))
        print(f"{ranking.as_text(boards[-1])}\n", flush=True)
    ranking.write(boards, folder)
    print(f"{ranking.LEGEND}\nIn {folder}: leaderboard.csv, leaderboard.png and .pdf, and the runs of each scenario")
    return int(has_diverged)


def main(arguments: Sequence[str]) -> int:
    """The exit status is 1 if a run diverged, 2 for bad input, and 128 + n after signal n."""
    return exit_status(lambda: _rank(_parser().parse_intermixed_args(arguments)))
