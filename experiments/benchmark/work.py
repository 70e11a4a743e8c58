"""The work that every peer does, in plain PyTorch: K = 100, N = 10 and SGD with step 0.01."""

import functools
import json
from typing import NamedTuple

import numpy as np
import torch
from torch import nn
from torch.nn import functional

from experiments.benchmark import networks

K, N, LR = 100, 10, 0.01
WARM_UP = 3
"""Rounds before the clock starts."""


class Svm(nn.Linear):
    batch_size, xi = 1, 0.1

    def __init__(self) -> None:
        super().__init__(784, 1)
        nn.init.zeros_(self.weight), nn.init.zeros_(self.bias)

    def loss(self, x: torch.Tensor, y: torch.Tensor) -> torch.Tensor:
        return (1 - y * self(x)[:, 0]).relu().square().mean() / 2

    def metrics(self, x: torch.Tensor, y: torch.Tensor) -> dict[str, float]:
        return {"accuracy": (self(x)[:, 0].sign() == y).float().mean().item()}


class Classifier(nn.Sequential):
    batch_size, xi = 10, 0.0

    def loss(self, x: torch.Tensor, y: torch.Tensor) -> torch.Tensor:
        return functional.cross_entropy(self(x), y.long())

    def metrics(self, x: torch.Tensor, y: torch.Tensor) -> dict[str, float]:
        with torch.no_grad():
            guesses = torch.cat([self.eval()(piece).argmax(dim=1) for piece in x.split(100)])
        return {"accuracy": (guesses == y).float().mean().item()}


def new_model(name: str) -> Svm | Classifier:
    torch.manual_seed(0)
    return Svm() if name == "svm" else Classifier(getattr(networks, name)())


class Data(NamedTuple):
    """``x`` and ``y`` have a first axis of K clients."""

    x: torch.Tensor
    y: torch.Tensor
    x_test: torch.Tensor
    y_test: torch.Tensor


@functools.cache
def load(path: str) -> Data:
    with np.load(path) as archive:
        return Data(*(torch.from_numpy(archive[name]) for name in Data._fields))


def train_client(model: Svm | Classifier, x: torch.Tensor, y: torch.Tensor) -> None:
    """One pass over a client's samples."""
    optimiser = torch.optim.SGD(model.parameters(), lr=LR, weight_decay=model.xi)
    for batch in torch.randperm(len(x)).split(model.batch_size):
        optimiser.zero_grad()
        model.loss(x[batch], y[batch]).backward()
        optimiser.step()


def report(model: Svm | Classifier, data: Data, round_ends: list[float]) -> None:
    """Print the line that the benchmark reads."""
    seconds, rounds = round_ends[-1] - round_ends[WARM_UP - 1], len(round_ends) - WARM_UP
    print("RESULT", json.dumps({"ms": 1e3 * seconds / rounds, **model.metrics(data.x_test, data.y_test)}), flush=True)
