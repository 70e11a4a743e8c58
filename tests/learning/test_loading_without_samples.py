"""A module that trained can be loaded, whatever it makes of invented inputs."""

from pathlib import Path

import numpy as np
import pytest
import torch
from torch import nn

import fedwireless

RNG = np.random.default_rng(0)
X = RNG.uniform(2, 3, size=(24, 5))
LENGTHS = RNG.integers(2, 6, size=24)
LABELS = np.arange(24) % 2
KEYS = {"K": 2, "N": 2, "rounds": 1, "trials": 1, "channel": "ideal", "plot": False, "fast": False, "folder": "run"}


class LastTwo(nn.Module):
    """It reads the last two values of each sequence, so it refuses lengths of 0 and 1."""

    def __init__(self, is_lazy=False):
        super().__init__()
        self.head = nn.LazyLinear(2) if is_lazy else nn.Linear(2, 2)

    def forward(self, values, lengths):
        if (lengths < 2).any():
            raise LookupError("too short")
        return self.head(values.gather(1, lengths[:, None] - torch.tensor([1, 2])))


class BuildsItsHead(nn.Module):
    def __init__(self):
        super().__init__()
        self.first = nn.Linear(5, 3)
        self.head = None

    def forward(self, x):
        if not x.any():
            raise LookupError("all zeros")
        if self.head is None:
            self.head = nn.Linear(3, 2)
        return self.head(self.first(x))


class StartsFromItsData(nn.Module):
    def __init__(self):
        super().__init__()
        self.head = nn.Linear(5, 2)
        self.has_started = False

    def forward(self, x):
        if not self.has_started:
            self.head.bias.data.fill_(float(x.mean()))
            self.has_started = True
        return self.head(x)


class KeepsModel(fedwireless.Callback):
    def on_trial(self, trial):
        self.model = trial.model()


def saved(name):
    with np.load(next(Path("run").rglob("model.npz"))) as archive:
        return archive[f"module.{name}"]


@pytest.mark.parametrize("is_lazy", [False, True])
def test_a_module_that_refuses_invented_inputs(is_lazy):
    callback = KeepsModel()
    fedwireless.run(model=LastTwo(is_lazy), data=((X, LENGTHS), LABELS), callbacks=[callback], **KEYS)
    last_two = np.array([[row[length - 1], row[length - 2]] for row, length in zip(X, LENGTHS, strict=True)])
    expected = last_two @ saved("head.weight").T + saved("head.bias")
    for model in (callback.model, fedwireless.load_model("run", module=LastTwo(is_lazy))):
        np.testing.assert_allclose(model.scores((X, LENGTHS)), expected, atol=1e-5)


def test_a_module_that_makes_a_layer_in_its_first_call():
    fedwireless.run(model=BuildsItsHead, data={"_target_": (X, LABELS), "scale": "none"}, **KEYS)
    module = fedwireless.load_model("run", module=BuildsItsHead).module
    np.testing.assert_array_equal(module.head.weight.detach(), saved("head.weight"))


def test_a_first_call_does_not_overwrite_the_saved_weights():
    fedwireless.run(model=StartsFromItsData, data={"_target_": (X, LABELS), "scale": "none"}, **KEYS)
    scores = fedwireless.load_model("run", module=StartsFromItsData).scores(X)
    np.testing.assert_allclose(scores, X @ saved("head.weight").T + saved("head.bias"), atol=1e-5)


def test_a_compression_is_checked_at_the_size_of_its_run(blobs):
    class KeepsSeven(fedwireless.Compression):
        def send(self, ues, updates, used=1.0):
            seventh = np.sort(np.abs(updates), axis=1)[:, [-7]]
            return np.where(np.abs(updates) >= seventh, updates, 0)

    fedwireless.check(KeepsSeven, data=blobs[3], model="logreg", rounds=2)
