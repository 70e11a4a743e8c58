"""A FedAvg round against pfl, Flower and a plain loop."""

import importlib.util
import os
import re
import tempfile
import timeit
from pathlib import Path

import numpy as np
import torch

from experiments.benchmark import work
from experiments.benchmark.contest import Command, medians, medians_of, ours, print_table, taking_turns, with_range
from fedwireless.data import Mnist
from fedwireless.learning.neural.arithmetic import cycles_per_sample
from fedwireless.learning.neural.flat_network import FlatNetwork
from fedwireless.learning.neural.task import has_bfloat16

ROUNDS = {"svm": 100, "Cnn": 15, "DropoutCnn": 15, "LeNet5": 15, "TanhLeNet5": 15, "Perceptron": 25, "ResNet8": 6}
ROUNDS |= {"McMahan": 6, "Emnist": 6, "NormedCnn": 9, "Vgg6": 6, "Lstm": 8, "ResNet20": 5}
"""The SVM, and the classes of ``networks.py``."""

_PEAK_SIDE = 2048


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
    if model == "ResNet8" and has_bfloat16():
        commands["ResNet8, bfloat16"] = ours(model=target, rounds=rounds, precision="bfloat16")
    return commands


def peers(repeats: int, quick: bool, only: str = "") -> None:
    for model in ("svm", "Cnn") if quick else ROUNDS:
        against_peers(model, repeats, quick, only)


def against_peers(model: str, repeats: int, quick: bool, only: str = "") -> None:
    """Every peer whose name matches ``only`` runs once, and the fastest then takes turns with fedwireless."""
    rounds = 5 if quick else ROUNDS[model]
    with tempfile.TemporaryDirectory() as folder:
        write_peer_data(model, path := Path(folder, "data.npz"))
        others = {
            name: command for name, command in peer_commands(model, rounds, path).items() if re.search(only, name)
        }
        heat = medians(others, 1)
        peer = min(others, key=lambda name: heat[name]["ms"])
        turns = taking_turns(own_commands(model, rounds) | {peer: others[peer]}, repeats)
    final, rows = medians_of(turns), []
    least_ms = 1e3 * _operations_in_a_round(model) / _peak_operations()
    for name, got in (final | heat | final).items():
        ratios = [turn[peer]["ms"] / turn.get(name, got)["ms"] for turn in turns]
        figures = [f"{got['ms']:.4g}", with_range(ratios), f"{least_ms / got['ms']:.0%}", f"{got['megabytes']:.0f}"]
        rows.append([name, *figures, f"{got['accuracy']:.3f}"])
    head = [f"{model}, {rounds} rounds", "ms a round", f"Speed over {peer}", "Of the peak", "Peak MB", "Accuracy"]
    print_table(head, rows)


def _operations_in_a_round(model: str) -> float:
    """Those of a plain loop. The kernel skips what a pool or a ReLU has dropped, so it can pass the peak."""
    if model == "svm":
        return work.N * 5 * 4 * 785
    return work.N * 100 * cycles_per_sample(FlatNetwork(work.new_model(model), ()), torch.zeros(2, 1, 28, 28))


def _peak_operations() -> float:
    """In a second, in the best of several large matrix products on all cores."""
    matrix = torch.randn(_PEAK_SIDE, _PEAK_SIDE)
    return 2 * _PEAK_SIDE**3 / min(timeit.repeat(lambda: matrix @ matrix, number=1, repeat=5))
