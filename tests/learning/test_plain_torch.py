"""Under fast=false a network trains in plain PyTorch, and gets the numbers of the fast trainer to rounding."""

import ast
import threading

import numpy as np
import pytest
import torch
import zoo
from helpers import ROOT, make_trial
from plain_torch import data_of, plain_client
from torch.nn import functional

import fedwireless
from fedwireless import LocalSgd
from fedwireless.fast.networks.trainer import COMPILED, PARALLEL, SERIAL, STACKED, FastTrainer
from fedwireless.learning.neural.trainer import Trainer
from fedwireless.results.summary import report

UES = np.array([4, 0, 2, 5, 1, 3])
SGD = LocalSgd(lr=0.01, batch_size=4, steps=0, epochs=2)

# Each of these has dropout or other random draws.
MODEL_OF_WAY = {COMPILED: "zoo.Dropped", STACKED: "zoo.normalised", PARALLEL: "zoo.grouped", SERIAL: "zoo.Coin"}


def plain_and_fast(shape=(16, 16), **settings):
    plain, fast = (make_trial(fast=fast, threads=2, **data_of(shape), **settings).task for fast in (False, True))
    assert type(plain.trainer) is Trainer and type(fast.trainer) is FastTrainer
    return plain, fast


def assert_same_training(plain, fast, sgd=SGD, corrections=None, tolerance=2e-5):
    np.testing.assert_array_equal(plain.initial, fast.initial)
    assert (plain.num_sent, plain.cycles_per_sample, plain.notes) == (fast.num_sent, fast.cycles_per_sample, fast.notes)
    models = plain.train(plain.initial, UES, 3, sgd, corrections)
    assert np.abs(models - plain.initial)[:, : plain.num_trainable].max() > 100 * tolerance
    np.testing.assert_allclose(fast.train(fast.initial, UES, 3, sgd, corrections), models, atol=tolerance, rtol=1e-4)
    assert fast.evaluate(models[0]) == pytest.approx(plain.evaluate(models[0]), rel=1e-4)
    np.testing.assert_allclose(fast.losses(models[0], UES), plain.losses(models[0], UES), rtol=1e-4)


@pytest.mark.parametrize(
    ("model", "shape", "way"),
    [
        *((model, (16, 16), way) for way, model in MODEL_OF_WAY.items()),
        ("cnn", (28, 28), COMPILED),
        ("zoo.Bottleneck", (16, 16), COMPILED),
        ("zoo.frozen", (16, 16), PARALLEL),
        ("zoo.doubled", (16, 16), PARALLEL),
        ("zoo.Lstm", "tokens", PARALLEL),
        ("zoo.Checkpointed", (16, 16), SERIAL),
    ],
)
def test_each_fast_way_gives_the_plain_numbers(model, shape, way):
    plain, fast = plain_and_fast(shape, model=model)
    assert fast.trainer.way == way
    assert_same_training(plain, fast)


@pytest.mark.release
@pytest.mark.parametrize("model", ["zoo.Dropped", "zoo.Tied"])
@pytest.mark.parametrize(
    ("xi", "options"),
    [
        (0.1, {"prox": 1.0, "momentum": 0.9, "weight_decay": 0.1}),
        (0.1, {"regularise_locally": True, "clip": 0.5, "lr": 0.05}),
        (0.0, {"adam": True, "lr": 1e-3, "weight_decay": 0.1}),
    ],
)
def test_both_have_the_optimisers_of_torch(model, xi, options):
    plain, fast = plain_and_fast(model=model, xi=xi)
    sgd = SGD._replace(**options)
    corrections = 0.1 * np.random.default_rng(0).standard_normal((len(UES), plain.num_trainable))
    assert_same_training(plain, fast, sgd, corrections, tolerance=5e-5)
    _, expected = plain_client(plain, UES[0], sgd, xi, corrections[0])
    np.testing.assert_allclose(plain.train(plain.initial, UES, 0, sgd, corrections)[0], expected, atol=5e-5)


def add_noise(x):
    return x + torch.randn_like(x) / 2


@pytest.mark.parametrize("augment", ["crop_flip", add_noise])
@pytest.mark.parametrize("way", [COMPILED, STACKED, PARALLEL])
def test_both_draw_the_same_augmentation(way, augment):
    assert_same_training(*plain_and_fast(model=MODEL_OF_WAY[way], augment=augment))


def noisy_loss(scores, labels):
    return functional.cross_entropy(scores + torch.randn_like(scores), labels)


def test_both_draw_the_same_numbers_in_a_users_loss():
    assert_same_training(*plain_and_fast(model="zoo.Dropped", loss=noisy_loss))


@pytest.mark.parametrize("algorithm", ["fedavg", "scaffold", {"name": "cocoa", "warmup": 2}])
def test_a_whole_run_agrees_and_the_report_names_the_trainer(algorithm):
    settings = {"model": "cnn", "algorithm": algorithm, "rounds": 4, "theta": -20, "plot": False, **data_of((16, 16))}
    plain, fast = (fedwireless.run(fast=fast, **settings) for fast in (False, True))
    for column in ("objective", "bits", "seconds"):
        np.testing.assert_allclose(plain.metrics[column], fast.metrics[column], rtol=1e-4)
    assert "trained one by one in plain PyTorch" in report(plain)
    assert f"trained {COMPILED}" in report(fast)


def test_every_batch_passes_the_module_on_the_calling_thread():
    calls = []

    def build():
        module = zoo.perceptron()
        module.register_forward_pre_hook(lambda _, inputs: calls.append((threading.get_ident(), len(inputs[0]))))
        return module

    task = make_trial(model=build, fast=False, threads=2, **data_of((16, 16))).task
    calls.clear()
    task.train(task.initial, UES, 0, SGD)
    assert {thread for thread, _ in calls} == {threading.get_ident()}
    assert sum(batch_size for _, batch_size in calls) == SGD.epochs * task.sizes.sum()


def test_the_plain_code_does_not_import_the_fast_paths():
    for path in ROOT.glob("fedwireless/learning/neural/*.py"):
        for node in ast.walk(ast.parse(path.read_bytes())):
            if isinstance(node, ast.Import | ast.ImportFrom):
                assert "fedwireless.fast" not in ast.unparse(node), path
