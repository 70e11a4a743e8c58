"""Module instances and partials as choices."""

import copy
from functools import partial

import numpy as np
import pytest
import torch
import torchvision
from torch import nn

import fedwireless
from fedwireless.core.checksums import code_checksum, object_checksum
from fedwireless.core.errors import ConfigError, PluginError, StorageError
from fedwireless.simulation.config import configure

RNG = np.random.default_rng(0)
Y = np.arange(40) % 2
X = RNG.standard_normal((40, 4)) + Y[:, None]
SMALL = {"K": 4, "N": 4, "rounds": 2, "theta": -30, "plot": False}
TABLE = SMALL | {"data": (X, Y)}


class Net(nn.Sequential):
    def __init__(self, width, activation=nn.ReLU):
        super().__init__(nn.Linear(4, width), activation(), nn.Linear(width, 2))


class Counting(Net):
    starts = []  # noqa: RUF012

    def forward(self, x):
        self.starts.append(id(self))
        return super().forward(x)


def test_each_trial_starts_from_a_copy_of_the_instance():
    net = Counting(3)
    before = copy.deepcopy(net.state_dict())
    fedwireless.run(model=net, trials=2, folder="trained", **TABLE)
    assert id(net) not in Counting.starts and net.training
    fedwireless.run(model=net, trials=2, folder="idle", **TABLE | {"theta": 100})  # Nothing is decoded.
    trained, idle = (fedwireless.load_model(name, 1, module=net).module.state_dict() for name in ("trained", "idle"))
    assert all(
        torch.equal(before[key], idle[key]) and torch.equal(before[key], net.state_dict()[key]) for key in before
    )
    assert not torch.equal(before["0.weight"], trained["0.weight"])
    with pytest.raises(StorageError, match="module="):
        fedwireless.load_model("trained")


def test_an_instance_that_cannot_be_copied_is_refused():
    net = Net(3)
    net.kept = net[0].weight * 2
    with pytest.raises(PluginError, match="cannot be copied"):
        fedwireless.run(model=net, **TABLE)


def test_the_checksum_covers_weights_layers_and_what_is_frozen():
    net = Net(3)
    other_layer, frozen, other_weights = (copy.deepcopy(net) for _ in range(3))
    other_layer[1] = nn.Tanh()
    frozen[0].requires_grad_(False)
    other_weights[0].bias.data += 1
    assert len(set(map(object_checksum, (net, copy.deepcopy(net), other_layer, frozen, other_weights)))) == 4
    assert len({code_checksum(eval("lambda: net", {"net": one})) for one in (net, other_weights)}) == 2


@pytest.mark.parametrize(
    ("model", "other"), [(Net(3), Net(3)), (partial(Net, 3, activation=nn.Tanh), partial(Net, 3, activation=nn.ELU))]
)
def test_a_resume_asks_for_the_same_object(model, other):
    fedwireless.run(model=model, folder="a", **TABLE)
    with pytest.raises(ConfigError, match="Pass the same one again"):
        fedwireless.run(resume="a", rounds=4, data=(X, Y))
    with pytest.raises(ConfigError, match="has changed"):
        fedwireless.run(resume="a", rounds=4, data=(X, Y), model=other)
    resumed = fedwireless.run(resume="a", rounds=4, data=(X, Y), model=copy.deepcopy(model))
    assert resumed.final("objective") == fedwireless.run(model=model, **TABLE | {"rounds": 4}).final("objective")
    assert fedwireless.load_model("a", module=model).predict(X).shape == (40,)


def test_a_partial_is_its_class_with_options():
    assert configure({"model": partial(Net, 3)}) == configure({"model": Net, "model.width": 3})
    policy = configure({"policy": "multi_round", "policy.C": 3}).policy
    assert configure({"policy": partial(policy.factory, C=3)}).policy == policy
    fedwireless.run(model=partial(Net, width=3), folder="a", **TABLE)
    assert fedwireless.load_model("a").module[0].out_features == 3
    with pytest.raises(ConfigError, match=r"model\.width=4"):
        fedwireless.run(resume="a", data=(X, Y), model=partial(Net, width=4))
    with pytest.raises(ConfigError, match="built already"):
        configure({"model": Net(3), "model.width": 4})


def test_sweeps_name_objects_and_refuse_another_in_their_folder():
    grid = {"model": [partial(Net, width=3), partial(Net, width=5), Net(3)]}
    assert len({result.folder for result in fedwireless.sweep(grid, folder="s", **TABLE)}) == 3
    with pytest.raises(ConfigError, match="has changed"):
        fedwireless.sweep({"model": [Net(3)]}, folder="s", **TABLE)
    with pytest.raises(ConfigError, match="same name"):
        fedwireless.sweep({"model": [Net(3), Net(5)]}, **TABLE)


@pytest.mark.parametrize(
    ("model", "x"),
    [
        (nn.Sequential(nn.Embedding(50, 3), nn.Flatten(), nn.Linear(15, 2)), RNG.integers(50, size=(40, 5))),
        (nn.Sequential(nn.Conv2d(3, 2, 6), nn.Flatten()), RNG.integers(256, size=(40, 6, 6, 3), dtype=np.uint8)),
        (torchvision.models.squeezenet1_1, RNG.integers(256, size=(40, 3, 20, 20), dtype=np.uint8)),
    ],
)
def test_a_loaded_model_repeats_the_accuracy_of_its_run(model, x):
    result = fedwireless.run(model=model, data=(x[:8], Y[:8], x[8:], Y[8:]), folder="a", **SMALL)
    loaded = fedwireless.load_model("a", module=model if isinstance(model, nn.Module) else None)
    assert np.mean(loaded.predict(x[8:]) == Y[8:]) == result.final("accuracy")
