"""``python -m experiments.benchmark``: speed against the peers, start-up time, scale and launchers."""

import argparse
import importlib.metadata
import importlib.util
import json
import os
import statistics
import tempfile
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from experiments.benchmark.measure import hardware, measure
from fedwireless.data import Mnist

ROUNDS = {"svm": 100, "cnn": 50}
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


def write_peer_data(model: str, path: Path) -> None:
    """The samples of 100 clients, scaled as fedwireless scales them."""
    source = Mnist(classes=[0, 8] if model == "svm" else None)
    data = source.load()
    size, shape = (5, [784]) if model == "svm" else (100, [1, 28, 28])
    scaler = source.scaler(data, standardise_pixels=model == "cnn")
    held = np.resize(np.random.default_rng(0).permutation(len(data.y_train)), (100, size))
    y, y_test = (2 * labels - 1 if model == "svm" else labels for labels in (data.y_train[held], data.y_test))
    x, x_test = scaler(data.x_train[held], np.float32), scaler(data.x_test, np.float32)
    np.savez(path, x=x.reshape(100, size, *shape), y=y, x_test=x_test.reshape(-1, *shape), y_test=y_test)


def peer_commands(model: str, rounds: int, path: Path) -> dict[str, Command]:
    """Each installed peer, in every way of using the cores that it offers."""
    cores, one = os.cpu_count(), {"OMP_NUM_THREADS": "1"}

    def module(name: str) -> list[str]:
        return ["-m", f"experiments.benchmark.{name}", model, str(rounds), str(path)]

    commands: dict[str, Command] = {
        "plain loop, 1 thread": (module("plain_loop"), one),
        f"plain loop, {cores} threads": (module("plain_loop"), {}),
    }
    if importlib.util.find_spec("pfl"):
        torchrun = ["-m", "torch.distributed.run", f"--nproc-per-node={cores}", "--master-addr=127.0.0.1"]
        commands["pfl, 1 thread"] = (module("in_pfl"), one)
        commands[f"pfl, {cores} threads"] = (module("in_pfl"), {})
        commands[f"pfl, {cores} processes"] = (torchrun + module("in_pfl"), one)
    if importlib.util.find_spec("flwr"):
        commands[f"Flower, {cores} actors"] = (module("in_flower"), {})
    return commands


def peers(repeats: int, quick: bool) -> None:
    for model in ROUNDS:
        rounds = 5 if quick else ROUNDS[model]
        own = {"fedwireless": ours(model=model, algorithm="fedavg", rounds=rounds)}
        if model == "svm":
            own["fedwireless, cocoa"] = ours(algorithm="cocoa", rounds=rounds)
        else:
            own["fedwireless, as a plug-in"] = ours(model="experiments.benchmark.work.Cnn", rounds=rounds)
        with tempfile.TemporaryDirectory() as folder:
            write_peer_data(model, path := Path(folder, "data.npz"))
            others = peer_commands(model, rounds, path)
            results = medians(own | others, repeats)
        fastest = min(results[name]["ms"] for name in others)
        print_table(
            [f"{model.upper()}, {rounds} rounds", "ms a round", "Speed over the fastest peer", "Peak MB", "Accuracy"],
            [
                [
                    name,
                    f"{got['ms']:.3g}",
                    f"{fastest / got['ms']:.3g}×",
                    f"{got['megabytes']:.0f}",
                    f"{got['accuracy']:.3f}",
                ]
                for name, got in results.items()
            ],
        )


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


def main() -> None:
    parts = {part.__name__: part for part in (peers, startup, scale, launchers)}
    parser = argparse.ArgumentParser("python -m experiments.benchmark", description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"any of {', '.join(parts)} (default: all)")
    parser.add_argument("--repeats", type=int, default=3, help="runs to take the median of (default: 3)")
    parser.add_argument("--quick", action="store_true", help="a few rounds, once: only to check that it runs")
    options = parser.parse_args()
    if set(options.parts) - set(parts) or options.repeats < 1:
        parser.error(f"a PART is one of {', '.join(parts)}, and --repeats is at least 1")
    found = [name for name in ("torch", "numba", "pfl", "flwr") if importlib.util.find_spec(name)]
    print(
        hardware(), *(f"{name} {importlib.metadata.version(name)}" for name in found), Mnist().load().source, sep=", "
    )
    if len(found) < 4:
        print('A peer is missing, and is left out. Install them with: pip install ".[benchmark]"')
    for name in options.parts or parts:
        parts[name](1 if options.quick else options.repeats, options.quick)


if __name__ == "__main__":
    main()
