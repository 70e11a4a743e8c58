"""Modules that do unusual things train as in a plain loop, and are billed for what they send and compute."""

import copy
import random

import numpy as np
import pytest
import torch
from helpers import make_trial
from plain_torch import EPOCHS, ROUNDS, assert_same_state, data_of, on_clients, plain_fedavg, split
from torch import nn
from torch.nn.functional import cross_entropy
from torch.nn.utils import prune

import fedwireless
from fedwireless.core.errors import PluginError
from fedwireless.fast.networks import trainer
from fedwireless.learning.neural.trainer import Trainer

pytestmark = pytest.mark.filterwarnings("ignore::FutureWarning", "ignore::DeprecationWarning")

Y = torch.arange(40) % 4
X = torch.eye(6)[Y] + torch.randn(40, 6, generator=torch.Generator().manual_seed(1)) / 2
CLIENTS, TEST = split(X, Y)


class Rule(nn.Module):
    def __init__(self, rule, **parts):
        super().__init__()
        self.rule = rule
        for name, part in parts.items():
            setattr(self, name, part)

    def forward(self, x):
        return self.rule(self, x)


def layers():
    return nn.Sequential(nn.Linear(6, 10), nn.ReLU(), nn.Linear(10, 4))


def binarised(self, x):
    self.layer.weight.data = self.layer.weight.data.clamp(-0.2, 0.2)
    return self.layer(x)


def hooked():
    module = layers()
    module[2].weight.register_hook(lambda gradient: -gradient / 2)
    return module


MODULES = {
    "complex": lambda: Rule(lambda self, x: self.layer(x + 1j).abs(), layer=nn.Linear(6, 4, dtype=torch.cfloat)),
    "rebound": lambda: Rule(binarised, layer=nn.Linear(6, 4)),
    "hooked": hooked,
    "unused": lambda: Rule(lambda self, x: self.used(x), used=layers(), unused=nn.Linear(2, 2)),
    "branching": lambda: Rule(lambda self, x: self.many(x) if len(x) > 5 else self.few(x), many=layers(), few=layers()),
    "weight_norm": lambda: nn.Sequential(nn.utils.weight_norm(nn.Linear(6, 4))),
    "pruned": lambda: nn.Sequential(prune.random_unstructured(nn.Linear(6, 4), "weight", 0.3)),
    "scripted": lambda: torch.jit.script(layers()),
    "observed": lambda: nn.Sequential(torch.ao.quantization.MinMaxObserver(), layers()),
}


def run(module, **keys):
    result = fedwireless.run(model=module, **on_clients(CLIENTS, TEST, **keys))
    return result, " ".join(result.summary["notes"])


@pytest.mark.parametrize("fast", [True, False])
@pytest.mark.parametrize("name", MODULES)
def test_it_trains_as_in_a_plain_loop(name, fast):
    torch.manual_seed(0)
    module, clients = MODULES[name](), CLIENTS[:1] if name == "observed" else CLIENTS  # An infinity has no mean.
    keys = on_clients(clients, TEST, algorithm={"local_weight_decay": 0.05}, fast=fast)
    result = fedwireless.run(model=module, folder="run", **keys)
    ours = fedwireless.load_model("run", module=module).module
    plain = plain_fedavg(module, clients, cross_entropy, weight_decay=0.05)
    if name == "observed":
        assert ours[0].min_val == plain[0].min_val == clients[0][0].min()
    else:
        assert_same_state(ours, plain)
    x, y = map(torch.cat, zip(*clients, strict=True))
    assert result.final("objective")[0] == pytest.approx(cross_entropy(plain(x), y).item(), rel=1e-4)


def test_a_bfloat16_module_trains():
    module = layers().bfloat16()
    final = run(module)[0].final("objective")[0]
    plain = plain_fedavg(module, CLIENTS, cross_entropy, lambda module, x: module(x.bfloat16()).float())
    assert final == pytest.approx(cross_entropy(plain(X[:28].bfloat16()).float(), Y[:28]).item(), rel=0.02)


@pytest.mark.parametrize(("way", "module"), [("train_compiled", "zoo.Dropped"), ("train_stack", "zoo.Tied")])
def test_a_fast_way_that_errs_is_left(monkeypatch, way, module):
    settings = {"model": module, "rounds": 2, "channel": "ideal", **data_of((16, 16))}
    right, original = fedwireless.run(**settings), getattr(trainer, way)

    def erring(*arguments):
        original(*arguments)
        for client in arguments[-1] if isinstance(arguments[-1], list) else arguments[-1:]:
            client.model[-3:] += 0.01

    monkeypatch.setattr(trainer, way, erring)
    assert "another result than a plain loop" in make_trial(**settings).task.way
    np.testing.assert_allclose(fedwireless.run(**settings).metrics["objective"], right.metrics["objective"], rtol=1e-4)


@pytest.mark.parametrize("fast", [True, False])
def test_where_no_way_agrees_it_stops(monkeypatch, fast):
    monkeypatch.setattr(Trainer, "train_client", lambda self, network, work, client: client.model.fill(0))
    with pytest.raises(PluginError, match=r"another result here than in a plain PyTorch loop, for '.*weight'"):
        run(hooked(), fast=fast)


def test_the_check_leaves_no_trace():
    module = nn.Sequential(nn.Linear(6, 4), nn.BatchNorm1d(4), nn.Dropout())
    before, states = copy.deepcopy(module), (random.getstate(), torch.get_rng_state())
    task = make_trial(model=module, **on_clients(CLIENTS, TEST)).task
    assert_same_state(module, before, 0)
    np.testing.assert_array_equal(task.initial, np.hstack([own.ravel() for own in before.state_dict().values()]))
    assert random.getstate() == states[0] and torch.equal(torch.get_rng_state(), states[1])


def test_a_tensor_that_is_no_buffer_gives_the_same_on_any_threads_and_a_warning():
    def drifting(self, x):
        if self.training:
            self.level = (self.level + x.mean()) / 2
        return self.body(x - self.level)

    module = Rule(drifting, body=layers(), level=torch.zeros(()))
    (one, said), (two, _) = (run(module, threads=threads) for threads in (1, 2))
    assert one.final("objective") == two.final("objective") and "register_buffer" in said


def test_what_is_documented_but_surprising_gets_a_note():
    assert "are in eval()" in run(nn.Sequential(nn.Sequential(layers(), nn.Dropout()).eval(), nn.Identity()))[1]
    assert "data.scale=none" in run(layers(), data={"scale": "auto"})[1]
    assert "eval()" not in (said := run(layers())[1]) and "data.scale" not in said


def test_the_ue_that_gave_a_nan_is_named():
    clients = [CLIENTS[0], (0 * CLIENTS[1][0], CLIENTS[1][1]), CLIENTS[2]]
    module = Rule(lambda self, x: self.layer(x).abs().sqrt(), layer=nn.Linear(6, 4, bias=False))
    result = fedwireless.run(model=module, **on_clients(clients, TEST))
    assert "training of UE 1 in" in " ".join(result.summary["notes"])


def test_a_missing_input_is_named():
    with pytest.raises(PluginError, match="several inputs"):
        run(nn.Bilinear(6, 6, 4))


def test_only_buffers_that_change_are_sent():
    module = Rule(lambda self, x: self.norm(self.layer(x + self.table[0])), layer=nn.Linear(6, 4))
    module.norm = nn.BatchNorm1d(4)
    module.register_buffer("table", torch.rand(100, 6))
    numbers = (6 * 4 + 4) + 2 * 4 + (2 * 4 + 1)
    assert run(module)[0].final("bits")[0] == 32 * numbers * len(CLIENTS) * ROUNDS


def frozen(module):
    return module.requires_grad_(False)


def attention(self, x):
    tokens = self.embed(x).view(-1, 5, 8)
    return self.head(nn.functional.scaled_dot_product_attention(*[tokens[:, None]] * 3).flatten(1))


@pytest.mark.parametrize(
    ("module", "operations"),
    [
        (lambda: nn.Sequential(frozen(nn.Linear(6, 50)), nn.Linear(50, 4)), 2 * 300 + 6 * 200),
        (lambda: nn.Sequential(nn.Linear(6, 50), frozen(nn.Linear(50, 4))), 6 * 300 + 4 * 200),
        (lambda: Rule(attention, embed=nn.Linear(6, 40), head=nn.Linear(40, 4)), 6 * (240 + 2 * 5 * 5 * 8 + 160)),
    ],
)
def test_the_seconds_follow_the_arithmetic(module, operations):
    busy, free = (run(module(), compute=compute)[0].final("seconds")[0] for compute in ({"ghz": 1e-6}, "none"))
    assert busy - free == pytest.approx(ROUNDS * EPOCHS * 12 * operations / 1e3)


def test_a_list_of_two_sets_and_an_augmenting_dataset_get_notes():
    class Jittered(torch.utils.data.TensorDataset):
        def __getitem__(self, index):
            return X[index] + torch.rand(6), Y[index]

    def notes(data):
        return " ".join(fedwireless.run(model=layers, data=data, K=2, N=2, rounds=1).summary["notes"])

    assert "If they are two clients" in notes([torch.utils.data.TensorDataset(*own) for own in CLIENTS[:2]])
    assert "augmented too" in notes(Jittered(X, Y))
