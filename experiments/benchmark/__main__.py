"""``python -m experiments.benchmark``: speed against the peers, start-up time, scale and launchers."""

import argparse
import functools
import importlib.metadata
import importlib.util
import statistics
import tempfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from experiments.benchmark.contest import medians, ours, print_table
from experiments.benchmark.devices import buffered
from experiments.benchmark.files import files
from experiments.benchmark.grants import grants
from experiments.benchmark.jobs import jobs
from experiments.benchmark.links import links
from experiments.benchmark.measure import hardware, measure
from experiments.benchmark.patience import patience
from experiments.benchmark.peers import ROUNDS, against_peers, peers
from experiments.benchmark.policies import policies, processes
from experiments.benchmark.spells import spells
from experiments.benchmark.trials import threads_or_processes, trials
from experiments.benchmark.variants import variants
from fedwireless.data import Mnist


def compare_commands(commands: Mapping[str, list[str]], repeats: int) -> None:
    """Whole commands, warm, as ratios to the first."""
    turns = [{name: measure(command).seconds for name, command in commands.items()} for _ in range(repeats + 1)]
    seconds = {name: statistics.median(turn[name] for turn in turns[1:]) for name in commands}
    first = next(iter(seconds.values()))
    print_table(
        ["Command", "Seconds", "Ratio"], [[name, f"{s:.1f}", f"{s / first:.2f}"] for name, s in seconds.items()]
    )


def startup(repeats: int, quick: bool) -> None:
    main = ["-m", "fedwireless.train", "policy=rr", "theta=-25"]
    compare_commands({"import torchvision": ["-c", "import torchvision"], "policy=rr theta=-25": main}, repeats)


def launchers(repeats: int, quick: bool) -> None:
    sweep = [
        "-m",
        "fedwireless.train",
        "-m",
        "model=cnn",
        "policy=rs,rr,pf",
        "theta=-25,0",
        f"rounds={2 if quick else 100}",
    ]
    compare_commands({"6 CNN jobs, serial": sweep, "6 CNN jobs, joblib": [*sweep, "hydra/launcher=joblib"]}, repeats)


def scale(repeats: int, quick: bool) -> None:
    everything = {"classes": None, "samples_per_ue": None}
    cases: dict[str, dict[str, Any]] = {
        **{f"K={k:,}, N={k // 100:,}": {"K": k, "N": k // 100, "rounds": 300} for k in (1_000, 10_000, 100_000)},
        "K=100, 1,000 rounds": {"rounds": 1_000},
        "K=100, 100,000 rounds": {"rounds": 100_000},
        "All digits on K=100": {"data": everything, "rounds": 30},
        "All digits on K=2": {"data": everything, "K": 2, "N": 2, "rounds": 3},
    }
    commands = {name: ours(**case | {"trials": 1} | ({"rounds": 1} if quick else {})) for name, case in cases.items()}
    print_table(
        ["SVM with cocoa, one trial", "Rounds", "Seconds", "ms a round", "Peak MB", "Accuracy"],
        [
            [
                name,
                f"{1 if quick else cases[name]['rounds']:,}",
                f"{got['seconds']:.2f}",
                f"{got['ms']:.4g}",
                f"{got['megabytes']:.0f}",
                f"{got['accuracy']:.3f}",
            ]
            for name, got in medians(commands, repeats).items()
        ],
    )


def resnet18(repeats: int, quick: bool) -> None:
    """Its peak memory, on random images of the size of CIFAR-10."""
    rng, count, rounds = np.random.default_rng(0), 2_000 if quick else 50_000, 1 if quick else 2
    x, y = rng.integers(256, size=(count + 1_000, 3, 32, 32), dtype=np.uint8), rng.integers(10, size=count + 1_000)
    with tempfile.TemporaryDirectory() as folder:
        np.savez(
            path := Path(folder, "images.npz"), x_train=x[:count], y_train=y[:count], x_test=x[count:], y_test=y[count:]
        )
        settings = ["model=torchvision.models.resnet18", "data=file", f"data.path={path}", "data.samples_per_ue=null"]
        settings += ["algorithm.batch_size=50", "theta=-25", f"rounds={rounds}"]
        got = measure(["-m", "fedwireless.train", *settings])
    row = [f"{count:,} images, K=100, N=10, {rounds} rounds", f"{got.seconds:.0f}", f"{got.megabytes:.0f}"]
    print_table(["ResNet-18", "Seconds", "Peak MB"], [row])


def main() -> None:
    parts: dict[str, Any] = {
        part.__name__: part
        for part in (
            peers,
            trials,
            threads_or_processes,
            policies,
            processes,
            grants,
            variants,
            buffered,
            links,
            files,
            spells,
            startup,
            scale,
            patience,
            resnet18,
            launchers,
            jobs,
        )
    }
    choices = parts | {model: functools.partial(against_peers, model) for model in ROUNDS}
    parser = argparse.ArgumentParser("python -m experiments.benchmark", description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"any of {', '.join(choices)} (default: all)")
    parser.add_argument("--repeats", type=int, default=3, help="runs to take the median of (default: 3)")
    parser.add_argument("--quick", action="store_true", help="a few rounds, once: only to check that it runs")
    parser.add_argument("--peers", default="", metavar="REGEX", help="only the peers whose names match, such as pfl")
    options = parser.parse_args()
    if set(options.parts) - set(choices) or options.repeats < 1:
        parser.error(f"a PART is one of {', '.join(choices)}, and --repeats is at least 1")
    found = [name for name in ("torch", "numba", "pfl", "flwr") if importlib.util.find_spec(name)]
    print(
        hardware(), *(f"{name} {importlib.metadata.version(name)}" for name in found), Mnist().load().source, sep=", "
    )
    if len(found) < 4:
        print('A peer is missing, and is left out. Install them with: pip install ".[benchmark]"')
    for name in options.parts or parts:
        only = {"only": options.peers} if name == "peers" or name in ROUNDS else {}
        choices[name](1 if options.quick else options.repeats, options.quick, **only)


if __name__ == "__main__":
    main()
