"""A FedAvg round against pfl, Flower and a plain loop."""

import importlib.util
import os
import tempfile
from pathlib import Path

import numpy as np

from experiments.benchmark.contest import Command, medians, ours, print_table
from fedwireless.data import Mnist
from fedwireless.learning.neural.task import has_bfloat16

ROUNDS = {"svm": 100, "Cnn": 15, "DropoutCnn": 15, "LeNet5": 15, "TanhLeNet5": 15, "Perceptron": 25, "ResNet8": 6}
"""The SVM, and the classes of ``networks.py``."""


def write_peer_data(model: str, path: Path) -> None:
    """The samples of 100 clients, scaled as fedwireless scales them."""
    source = Mnist(classes=[0, 8] if model == "svm" else None)
    data = source.load()
    size, shape = (5, [784]) if model == "svm" else (100, [1, 28, 28])
    scaler = source.scaler(data, standardise_pixels=model != "svm")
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


def own_commands(model: str, rounds: int) -> dict[str, Command]:
    if model == "svm":
        longer = 10 * rounds  # So that a trial's last evaluation, which the clock includes, counts for little.
        return {f"svm, {name}": ours(algorithm=name, rounds=longer, threads=1) for name in ("fedavg", "cocoa")}
    target = f"experiments.benchmark.networks.{model}"
    commands = {model: ours(model=target, rounds=rounds)}
    if model == "Cnn":
        commands["model=cnn"] = ours(model="cnn", rounds=rounds)
    if model == "ResNet8" and has_bfloat16():
        commands["ResNet8, bfloat16"] = ours(model=target, rounds=rounds, precision="bfloat16")
    return commands


def peers(repeats: int, quick: bool) -> None:
    for model in ("svm", "Cnn") if quick else ROUNDS:
        against_peers(model, repeats, quick)


def against_peers(model: str, repeats: int, quick: bool) -> None:
    """Every peer runs once, and the fastest then takes turns with fedwireless."""
    rounds = 5 if quick else ROUNDS[model]
    with tempfile.TemporaryDirectory() as folder:
        write_peer_data(model, path := Path(folder, "data.npz"))
        others = peer_commands(model, rounds, path)
        heat = medians(others, 1)
        peer = min(others, key=lambda name: heat[name]["ms"])
        final = medians(own_commands(model, rounds) | {peer: others[peer]}, repeats)
    rows = [
        [
            name,
            f"{got['ms']:.3g}",
            f"{final[peer]['ms'] / got['ms']:.3g}×",
            f"{got['megabytes']:.0f}",
            f"{got['accuracy']:.3f}",
        ]
        for name, got in (final | heat | final).items()
    ]
    print_table([f"{model}, {rounds} rounds", "ms a round", f"Speed over {peer}", "Peak MB", "Accuracy"], rows)
