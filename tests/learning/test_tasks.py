"""Losses, targets and inputs of other tasks, against a plain FedAvg loop."""

import numpy as np
import pytest
import torch
from plain_torch import assert_same_state, on_clients, plain_fedavg, split
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import f1_score
from sklearn.svm import LinearSVC
from torch import nn
from torch.nn import functional
from torch.utils.data import StackDataset, TensorDataset

import fedwireless
from fedwireless.core.errors import ConfigError, PluginError


@pytest.fixture(autouse=True)
def seeded():
    torch.manual_seed(0)


class UNet(nn.Module):
    def __init__(self, outputs=1):
        super().__init__()
        self.down, self.middle = nn.Conv2d(1, 4, 3, padding=1), nn.Conv2d(4, 4, 3, padding=1)
        self.up, self.last = nn.ConvTranspose2d(4, 4, 2, 2), nn.Conv2d(8, outputs, 1)

    def forward(self, x):
        fine = self.down(x).relu()
        return self.last(torch.cat([fine, self.up(self.middle(functional.max_pool2d(fine, 2)).relu())], 1))


class NextCharacter(nn.Module):
    def __init__(self, characters=9):
        super().__init__()
        self.embedding, self.lstm = nn.Embedding(characters, 5), nn.LSTM(5, 7, batch_first=True)
        self.last = nn.Linear(7, characters)

    def forward(self, text):
        return self.last(self.lstm(self.embedding(text))[0])


def dice(outputs, masks):
    chances = outputs.sigmoid()
    return 1 - (2 * (chances * masks).sum() + 1) / (chances.sum() + masks.sum() + 1)


def each_token(outputs, targets, **options):
    return functional.cross_entropy(outputs.flatten(0, 1), targets.flatten(), **options)


def multi_label():
    x = torch.randn(40, 6)
    return nn.Linear(6, 3), x, (x[:, :3] > 0).float(), nn.BCEWithLogitsLoss()


def segmentation():
    x = torch.rand(40, 1, 8, 8)
    return UNet(), x, (x > 0.6).float(), dice


def autoencoder():
    x = torch.randn(40, 6)
    return nn.Sequential(nn.Linear(6, 2), nn.Tanh(), nn.Linear(2, 6)), x, x.clone(), nn.MSELoss()


def trained(module, clients, test, **keys):
    result = fedwireless.run(model=module, folder="run", **on_clients(clients, test, **keys))
    return result, fedwireless.load_model("run", module=module)


@pytest.mark.parametrize("task", [multi_label, segmentation, autoencoder])
def test_a_users_loss(task):
    module, x, y, loss = task()
    clients, test = split(x, y)
    result, model = trained(module, clients, test, loss=loss)
    plain = plain_fedavg(module, clients, loss)
    assert_same_state(model.module, plain)
    assert result.final()[0] == pytest.approx(loss(plain(test[0]), test[1]).item(), rel=1e-4)
    assert result.final("objective")[0] == pytest.approx(loss(plain(x[:28]), y[:28]).item(), rel=1e-4)
    np.testing.assert_allclose(model.predict(test[0]), plain(test[0]).detach(), atol=1e-5)


@pytest.mark.parametrize(("loss", "ignored"), [(None, -100), (nn.CrossEntropyLoss(ignore_index=0), 0)])
def test_the_next_character(loss, ignored):
    text, module = torch.randint(1, 9, (40, 7)), NextCharacter()
    targets = text[:, 1:].masked_fill(torch.rand(40, 6) < 0.3, ignored)
    clients, (x, y) = split(text[:, :-1], targets)
    result, model = trained(module, clients, (x, y), loss=loss)
    plain = plain_fedavg(module, clients, lambda outputs, y: each_token(outputs, y, ignore_index=ignored))
    assert_same_state(model.module, plain)
    assert result.final("accuracy")[0] == pytest.approx((plain(x).argmax(2) == y)[y != ignored].float().mean().item())
    np.testing.assert_array_equal(model.predict(x), plain(x).argmax(2))


@pytest.mark.parametrize("classes", [3, 8])
def test_a_class_for_each_pixel_is_on_the_second_axis(classes):
    x, module = torch.rand(40, 1, 8, 8), UNet(classes)
    clients, test = split(x, (classes * x[:, 0]).long())
    result, model = trained(module, clients, test)
    assert_same_state(model.module, plain_fedavg(module, clients, functional.cross_entropy))
    assert any("second axis or" in note for note in result.summary["notes"]) == (classes == 8)


class Masked(nn.Module):
    def __init__(self):
        super().__init__()
        self.embedding, self.last = nn.Embedding(9, 5), nn.Linear(5, 2)

    def forward(self, input_ids, attention_mask):
        return {"logits": self.last((self.embedding(input_ids) * attention_mask[..., None]).sum(1))}


@pytest.mark.parametrize("form", ["dict", "tuple", "dataset"])
def test_several_inputs(form):
    both, module = torch.stack([torch.randint(9, (40, 4)), torch.randint(2, (40, 4))], 1), Masked()
    clients, test = split(both, torch.arange(40) % 2)

    def given(x, y):
        named = {"attention_mask": x[:, 1], "input_ids": x[:, 0]}
        return {"dict": (named, y), "tuple": ((x[:, 0], x[:, 1]), y), "dataset": StackDataset(labels=y, **named)}[form]

    model = trained(module, [given(*own) for own in clients], given(*test))[1]
    plain = plain_fedavg(module, clients, functional.cross_entropy, lambda module, x: module(*x.unbind(1))["logits"])
    assert_same_state(model.module, plain)
    inputs = (
        tuple(test[0].unbind(1)) if form == "tuple" else {"input_ids": test[0][:, 0], "attention_mask": test[0][:, 1]}
    )
    np.testing.assert_allclose(model.scores(inputs), plain(*test[0].unbind(1))["logits"].detach(), atol=1e-5)


def test_class_weights_of_a_network():
    y, module = (torch.arange(40) % 5 == 0).long(), nn.Linear(6, 2)
    clients, test = split(torch.randn(40, 6), y)
    model = trained(module, clients, test, class_weights="balanced")[1]
    assert_same_state(model.module, plain_fedavg(module, clients, nn.CrossEntropyLoss(1 / y[:28].bincount())))


@pytest.mark.parametrize(
    ("model", "algorithm"),
    [
        ("logreg", {"name": "cocoa"}),
        ("logreg", {"name": "fedavg", "lr": 0.5, "batch_size": 80, "epochs": 1}),
        ("svm", {"name": "cocoa"}),
        ("svm", {"name": "cocoa", "damping": "search"}),
    ],
)
def test_class_weights_of_a_linear_model_are_scikit_learns(model, algorithm):
    rng, y, xi = np.random.default_rng(0), (np.arange(80) % 5 == 0).astype(int), 0.1
    x = rng.standard_normal((80, 3)) + y[:, None]
    keys = {"data": {"_target_": (x, y, x, y), "scale": "none"}, "K": 2, "N": 2, "channel": "ideal", "trials": 1}
    keys |= {"xi": xi, "rounds": 1500, "eval_every": 1500, "folder": "run", "plot": False}
    fedwireless.run(model=model, algorithm=algorithm, class_weights="balanced", **keys)
    ours = fedwireless.load_model("run").weights[0]
    peer, share = {"logreg": (LogisticRegression, 1), "svm": (LinearSVC, 1 / 2)}[model]
    features = np.c_[x, np.ones(80)][:, : len(ours)]
    fitted = peer(C=share / (80 * xi), class_weight="balanced", fit_intercept=False, tol=1e-9).fit(features, y)
    np.testing.assert_allclose(ours, fitted.coef_[0], atol=2e-3)


def micro_f1(outputs, targets):
    return f1_score(targets, outputs > 0, average="micro")


def test_metrics_and_a_test_set_for_each_ue():
    module, x, y, loss = multi_label()
    clients, tests = split(x, y)[0], split(x[28:], y[28:], (3, 4, 5))[0]
    given = [[TensorDataset(*own) for own in group] for group in (clients, tests)]
    result, model = trained(module, *given, loss=loss, metrics={"f1": micro_f1})
    assert result.final("f1")[0] == pytest.approx(micro_f1(model.module(x[28:]), y[28:]))
    ues = np.genfromtxt("run/ues.csv", delimiter=",", names=True)
    np.testing.assert_allclose(ues["test_loss"], [loss(model.module(x), y).item() for x, y in tests], rtol=1e-4)
    assert ues["samples"].tolist() == [7, 12, 9]


@pytest.mark.parametrize(
    ("keys", "error", "words"),
    [
        ({"loss": None}, ConfigError, "BCEWithLogitsLoss"),
        ({"regress": True}, ConfigError, "regress"),
        ({"model": {"name": "mlp", "loss": "squared"}}, ConfigError, "model.loss"),
        ({"model": "logreg"}, ConfigError, "neural"),
        ({"loss": "torch.nn.Absent"}, ConfigError, "Cannot import"),
        ({"loss": lambda outputs, targets: 0.5}, PluginError, "must return a tensor"),
        ({"model": nn.Linear(6, 1)}, PluginError, "one shape"),
        ({"metrics": {"accuracy": micro_f1}}, ConfigError, "built-in column"),
        ({"metrics": {"all": lambda outputs, targets: outputs}}, PluginError, "one number"),
        ({"augment": "crop_flip"}, ConfigError, "one image"),
        ({"class_weights": "balanced"}, ConfigError, "class_weights"),
        ({"stop": {"patience": 2}}, ConfigError, "validation_fraction"),
        ({"K": 2, "N": 2}, fedwireless.FedWirelessError, "K"),
    ],
)
def test_what_has_no_meaning_is_refused(keys, error, words):
    module, x, y, loss = multi_label()
    with pytest.raises(error, match=words):
        fedwireless.run(**{"model": module, "loss": loss} | on_clients(*split(x, y)) | keys)
