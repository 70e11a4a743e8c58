"""``python -m fedwireless.plot DIR...`` makes tables and figures of runs and sweeps."""

import argparse
import math
from collections.abc import Sequence
from pathlib import Path

from fedwireless.core.console import exit_status
from fedwireless.core.errors import ConfigError


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        "python -m fedwireless.plot",
        description="Compare runs: curves with 95% bands as PNG and PDF, a summary table and paired differences.",
    )
    parser.add_argument("folders", nargs="+", type=Path, metavar="DIR", help="a run, or a folder with runs below it")
    parser.add_argument("--metric", help="a column of metrics.csv, or decoding_rate (default: the model's own)")
    parser.add_argument("--target", type=float, help="the value to reach (default: 95%% of the best comparable gain)")
    parser.add_argument(
        "--against",
        default="round",
        metavar="AXIS",
        help="what the figures measure progress in: round (default), seconds, joules or bits",
    )
    parser.add_argument(
        "--x",
        action="append",
        metavar="KEY",
        help="draw the final metric and the rounds, or AXIS, to target against KEY "
        "(default: numeric keys with 3 or more values)",
    )
    parser.add_argument("--line", metavar="KEY", help="the key that gets a line for each value (default: policy)")
    parser.add_argument(
        "--network", type=int, metavar="TRIAL", help="draw only this trial's UEs and classes, for one run"
    )
    parser.add_argument("--out", type=Path, help="where to write (default: DIR, or a new folder for several)")
    return parser


def _plot(options: argparse.Namespace) -> int:
    if options.target is not None and not math.isfinite(options.target):
        raise ConfigError("--target must be a finite number.")
    if options.network is None:
        _write_comparison(options)
    else:
        _write_network_map(options)
    return 0


def _write_comparison(options: argparse.Namespace) -> None:
    # These imports are slow, and --help does not need them.
    from fedwireless.core.storage import new_folder
    from fedwireless.results.comparison import compare

    comparison = compare(
        *options.folders, metric=options.metric, target=options.target, line=options.line, against=options.against
    )
    if options.out:
        folder = options.out
    elif len(options.folders) == 1:
        folder = options.folders[0]
    else:
        folder = new_folder()
    written = comparison.write(folder, options.x)
    print(f"{comparison}\nIn {folder}: {', '.join(path.name for path in written)}, and each figure as PDF")


def _write_network_map(options: argparse.Namespace) -> None:
    """Draw the UEs of the trial that ``--network`` names."""
    from fedwireless.results.network_figure import draw_network
    from fedwireless.results.result import load_run

    if len(options.folders) > 1:
        raise ConfigError("--network draws one run. Give one folder.")
    if options.against != "round":
        raise ConfigError("--network draws a map, which has no axis for --against. Give one of them.")
    run_folder = options.folders[0]
    stem = (options.out or run_folder) / f"network_{options.network}"
    draw_network(load_run(run_folder), options.network, stem)
    print(f"Wrote {stem}.png and .pdf")


def main(arguments: Sequence[str]) -> int:
    """Run the plot command, and return its exit status."""
    return exit_status(lambda: _plot(_parser().parse_args(arguments)))
