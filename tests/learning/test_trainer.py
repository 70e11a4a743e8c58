"""Every way of training against a loop in ordinary PyTorch."""

import copy

import numpy as np
import pytest
import torch
from helpers import make_trial
from plain_torch import SIZES, data_of, plain_client

import fedwireless
from fedwireless import LocalSgd
from fedwireless.fast.networks.trainer import COMPILED, PARALLEL, SERIAL, STACKED

UES = np.array([4, 0, 2, 5, 1, 3])
EPOCHS = LocalSgd(0.05, 4, 0, 2)


def check(task, sgd, xi=0.0, corrections=None, ues=UES, tolerance=2e-5):
    rows = [None] * len(ues) if corrections is None else corrections
    modules, expected = zip(
        *(plain_client(task, ue, sgd, xi, row) for ue, row in zip(ues, rows, strict=True)), strict=True
    )
    assert np.abs(expected - task.initial)[:, : task.num_trainable].max() > 100 * tolerance
    np.testing.assert_allclose(task.train(task.initial, ues, 0, sgd, corrections), expected, atol=tolerance, rtol=1e-4)
    scores = modules[0].eval()(task.x_test[np.arange(9)]).detach()
    got = torch.from_numpy(task.trainer.scores(expected[0], task.x_test))
    np.testing.assert_allclose(got.log_softmax(1), scores.log_softmax(1), atol=10 * tolerance)


@pytest.mark.parametrize(
    ("model", "shape", "way"),
    [
        ("cnn", (28, 28), COMPILED),
        ("cnn", (3, 19, 22), COMPILED),
        *((f"zoo.{name}", (16, 16), COMPILED) for name in ("Viewed", "Dropped", "perceptron", "BySize", "Squeezed")),
        *((f"zoo.{name}", (16, 16), STACKED) for name in ("normalised", "Tied")),
        *((f"zoo.{name}", (16, 16), PARALLEL) for name in ("Aliased", "grouped", "frozen", "Branching", "Detached")),
        *((f"zoo.{name}", (16, 16), COMPILED) for name in ("Residual", "Bottleneck", "averaged", "doubly_convolved")),
        *((f"zoo.{name}", (16, 16), PARALLEL) for name in ("Auxiliary", "doubled")),
        *((f"zoo.{name}", "tokens", PARALLEL) for name in ("Lstm", "Transformer")),
        *((f"zoo.{name}", (16, 16), SERIAL) for name in ("Checkpointed", "Coin")),
    ],
)
def test_a_module_trains_as_in_a_plain_loop_on_any_number_of_threads(model, shape, way):
    one, two = (make_trial(model=model, threads=threads, **data_of(shape)).algorithm.task for threads in (1, 2))
    assert two.trainer.way == way and two.sizes.tolist() == SIZES and two.problem.threads == 2
    check(two, EPOCHS._replace(lr=0.01))
    np.testing.assert_array_equal(*(task.train(task.initial, UES, 0, EPOCHS) for task in (one, two)))
    assert one.evaluate(one.initial) == two.evaluate(two.initial)


@pytest.mark.release
@pytest.mark.parametrize("model", ["Dropped", "Tied", "Residual", "grouped"])
@pytest.mark.parametrize(
    ("xi", "options"),
    [
        (0.1, {"prox": 1.0, "momentum": 0.9, "weight_decay": 0.1, "lr": 0.01}),
        (0.1, {"regularise_locally": True, "clip": 0.5}),
        (0.0, {"adam": True, "lr": 1e-3, "weight_decay": 0.1}),
    ],
)
def test_each_way_has_the_optimisers_of_torch(model, xi, options):
    task = make_trial(model=f"zoo.{model}", xi=xi, **data_of((16, 16))).algorithm.task
    corrections = 0.1 * np.random.default_rng(0).standard_normal((6, task.num_trainable))
    check(task, EPOCHS._replace(**options), xi, corrections, tolerance=5e-5 if "adam" in options else 2e-5)


@pytest.mark.release
def test_rounding_in_a_deep_network_is_no_reason_to_leave_the_kernel():
    task = make_trial(model="experiments.benchmark.networks.ResNet20", K=2, N=2, data={"test_samples": 10}).task
    assert task.way == COMPILED


@pytest.mark.release
def test_resnet_18():
    task = make_trial(model="torchvision.models.resnet18", **data_of((3, 64, 64), [6, 5])).algorithm.task
    assert task.trainer.way == PARALLEL and task.trainer.channels_last
    check(task, LocalSgd(0.005, 6, 1), ues=np.arange(2), tolerance=5e-5)


@pytest.mark.parametrize("model", ["Viewed", "Residual"])
def test_bfloat16_is_close_and_not_the_same(model):
    settings = {"model": f"zoo.{model}", **data_of((16, 16))}
    tasks = [make_trial(precision=precision, **settings).algorithm.task for precision in ("float32", "bfloat16")]
    full, half = (task.train(task.initial, UES, 0, LocalSgd(0.05, 4, 1)) - task.initial for task in tasks)
    assert 1e-4 < np.linalg.norm(full - half) / np.linalg.norm(full) < 0.15


@pytest.mark.parametrize("model", ["Dropped", "normalised", "Residual", "grouped", "Coin"])
def test_a_stopped_run_resumes_to_the_same_numbers(model):
    algorithm = {"local_momentum": 0.5, "local_lr_decay": 0.9}
    settings = {"model": f"zoo.{model}", "algorithm": algorithm, "plot": False, "theta": -20, **data_of((16, 16))}
    fedwireless.run(**copy.deepcopy(settings), rounds=2, threads=1, folder="run")
    resumed, whole = fedwireless.run(resume="run", rounds=4, threads=2), fedwireless.run(**settings, rounds=4)
    assert resumed.final("objective") == whole.final("objective")
