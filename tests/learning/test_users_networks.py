"""Modules and inputs as people bring them."""

import multiprocessing
import random
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import torch
import zoo
from helpers import finish, make_trial
from plain_torch import data_of
from torch import nn

import fedwireless
from fedwireless.core.errors import ConfigError, PluginError
from fedwireless.fast.networks.trainer import FastTrainer
from fedwireless.results.summary import report

QUICK = {"K": 4, "N": 4, "channel": "ideal"}


def saved(x, y):
    np.savez("own.npz", x_train=x, y_train=y)
    return {"name": "file", "path": "own.npz", "samples_per_ue": None}


def bag():
    return nn.Sequential(nn.Embedding(40, 8), nn.Flatten(), nn.Linear(24, 4))


def test_tokens_reach_an_embedding_as_they_are():
    tokens = np.random.default_rng(0).integers(40, size=(1000, 3))
    data, algorithm = saved(tokens, tokens[:, 0] % 4), {"lr": 0.2}
    result = fedwireless.run(model=bag, data=data, algorithm=algorithm, rounds=15, folder="run", plot=False, **QUICK)
    assert result.final()[0] > 0.95 and any("unscaled" in note for note in result.summary["notes"])
    assert (fedwireless.load_model("run", module=bag).predict(tokens) == tokens[:, 0] % 4).mean() > 0.95
    with pytest.raises(ConfigError, match="spoil the indices"):
        fedwireless.run(model=bag, data=data | {"scale": "standard"}, **QUICK)


@pytest.mark.parametrize("channels", [1, 3])
def test_images_with_channels_last_train_as_those_with_channels_first(channels):
    images, y = np.random.default_rng(0).integers(256, size=(60, 20, 18, channels), dtype="u1"), np.arange(60) % 3
    last, first = (
        fedwireless.run(model="cnn", data=saved(x, y), rounds=2, **QUICK) for x in (images, np.moveaxis(images, -1, 1))
    )
    np.testing.assert_allclose(last.metrics["objective"], first.metrics["objective"], rtol=1e-5)
    assert any("channels last" in note for note in last.summary["notes"])


@pytest.mark.parametrize("model", ["zoo.Dropped", "zoo.grouped", "zoo.Coin"])
def test_runs_in_two_threads_give_the_numbers_of_one(model):
    settings = {"model": model, "rounds": 3, "theta": -20, **data_of((16, 16))}
    before, alone = random.getstate(), fedwireless.run(**settings).final("objective")
    with ThreadPoolExecutor(2) as pool:
        both = list(pool.map(lambda _: fedwireless.run(**settings).final("objective"), range(2)))
    assert both == [alone, alone] and random.getstate() == before


def _objective(settings):
    return fedwireless.run(**settings).final("objective")[0]


@pytest.mark.skipif(sys.platform != "linux", reason="needs fork")
@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
@pytest.mark.parametrize("model", ["zoo.Dropped", "zoo.grouped"])
def test_a_forked_worker_runs_after_its_parent(model):
    settings = {"model": model, "rounds": 2, "threads": 2, **data_of((16, 16))}
    (torch.ones(500, 500) @ torch.ones(500, 500)).exp()  # Starts torch's own threads.
    expected, context = _objective(settings), multiprocessing.get_context("fork")
    got = context.Queue()
    worker = context.Process(target=lambda: got.put(_objective(settings)), daemon=True)
    worker.start()
    assert got.get(timeout=60) == expected


@pytest.mark.release
def test_a_torchvision_model_gets_its_classes_and_three_channels():
    model = {"_target_": "torchvision.models.googlenet", "init_weights": False}
    result = fedwireless.run(model=model, rounds=1, theta=-25, **data_of((32, 32), [3, 2]))
    notes = " ".join(result.summary["notes"])
    assert "several outputs" in notes and "three channels" in notes
    assert result.metrics["objective"][1] != result.metrics["objective"][0]


def test_pretrained_weights_are_refused_before_any_download():
    with pytest.raises(ConfigError, match="replaces its last layer"):
        fedwireless.run(model={"_target_": "torchvision.models.resnet18", "weights": "DEFAULT"}, **data_of((32, 32)))


def test_a_squeezed_batch_of_one_is_named():
    class Squeezing(zoo.Tied):
        def forward(self, x):
            return self.last(self.first(x.flatten(1).squeeze())).log_softmax(dim=1)

    with pytest.raises(PluginError, match=r"squeeze\(\) without a dimension"):
        fedwireless.run(model=Squeezing, rounds=1, channel="ideal", **data_of((16, 16)))


def test_a_sparse_embedding_trains_as_a_dense_one_under_prox():
    settings = {"algorithm": {"prox": 0.5, "batch_size": 4}, "rounds": 2, "channel": "ideal", **data_of("tokens")}
    sparse, dense = (
        finish(make_trial(model={"_target_": "zoo.Lstm", "sparse": sparse}, **settings)).algorithm.weights
        for sparse in (True, False)
    )
    np.testing.assert_allclose(sparse, dense, atol=1e-6)


class Logit(nn.Linear):
    def __init__(self, num_features):
        super().__init__(num_features, 1)

    def forward(self, x):
        return super().forward(x).squeeze(1)


def test_one_logit_is_logistic_regression(blobs):
    settings = {"data": blobs[2], "xi": 0.1, "trials": 1, **QUICK}
    settings["data"] = settings["data"] | {"samples_per_ue": 20, "scale": "standard"}
    logit = fedwireless.run(model=Logit, algorithm={"lr": 0.5, "batch_size": 20}, rounds=100, **settings)
    convex = fedwireless.run(model="logreg", rounds=300, **settings)
    np.testing.assert_allclose(logit.final("objective"), convex.final("objective"), rtol=1e-3)
    assert logit.final() == convex.final()


@pytest.mark.parametrize("model", ["cnn", "zoo.normalised", "zoo.Residual"])
def test_a_default_dtype_of_float64_trains_in_it(model):
    torch.set_default_dtype(torch.float64)
    try:
        trial = finish(make_trial(model=model, rounds=2, channel="ideal", **data_of((16, 16))))
    finally:
        torch.set_default_dtype(torch.float32)
    assert trial.algorithm.weights.dtype == np.float64
    assert trial.rows[-1]["objective"] != trial.rows[0]["objective"]


@pytest.mark.parametrize(("last", "warns"), [(nn.Softmax(1), True), (nn.Sigmoid(), True), (nn.LogSoftmax(1), False)])
def test_a_last_softmax_is_warned_of(last, warns):
    result = fedwireless.run(model=lambda: zoo.perceptron().append(last), rounds=1, **data_of((16, 16)))
    assert any("applies again" in note for note in result.summary["notes"]) == warns


def test_a_frozen_part_in_eval_keeps_its_statistics():
    trial = finish(make_trial(model="zoo.frozen", rounds=2, channel="ideal", **data_of((16, 16))))
    arrays = trial.algorithm.export()[0]
    assert not arrays["module.norm.running_mean"].any() and arrays["module.norm.num_batches_tracked"] == 0


def test_a_lambda_that_returns_one_module_starts_each_trial_afresh():
    module, settings = zoo.perceptron(), {"rounds": 2, "trials": 2, "channel": "ideal", **data_of((16, 16))}
    before = module[1].weight.clone()
    metrics = fedwireless.run(model=lambda: module, **settings).metrics
    first, second = metrics["objective"][metrics["round"] == 0]
    assert first == pytest.approx(second) and torch.equal(module[1].weight, before)


def test_a_device_other_than_the_cpu_is_used_from_one_thread():
    task = make_trial(model="zoo.Residual", threads=2, **data_of((16, 16))).algorithm.task
    on_cpu = task.trainer
    blueprint = on_cpu.blueprint

    class Elsewhere:
        device, seed = torch.device("mps"), blueprint.seed
        network, example = blueprint.network, blueprint.example

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(FastTrainer, "chain", lambda *_: None)
        elsewhere = FastTrainer(Elsewhere(), on_cpu.encoding, task.criterion, "float32", threads=2)
    assert (on_cpu.threads, elsewhere.threads) == (2, 1)


def test_the_report_says_how_clients_were_trained():
    assert "trained one by one, as it draws" in report(fedwireless.run(model="zoo.Coin", rounds=1, **data_of((16, 16))))
