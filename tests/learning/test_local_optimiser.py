"""The keys of the UEs' optimiser on linear models and k-means, against torch.optim."""

import numpy as np
import pytest
import torch
from helpers import finish, held, make_trial

import fedwireless
from fedwireless.core.errors import ConfigError
from fedwireless.simulation.config import configure

LOSSES = {
    "svm": lambda x, y, w: (1 - y * (x @ w.T)).relu().square().sum(1) / 2,
    "logreg": lambda x, y, w: torch.nn.functional.softplus(-y * (x @ w.T)).sum(1),
    "linreg": lambda x, y, w: (y - x @ w.T).square().sum(1) / 2,
    "kmeans": lambda x, y, w: (x[:, None] - w).square().sum(2).min(1).values / 2,
}
OPTIONS = [
    {"local_momentum": 0.8},
    {"local_weight_decay": 0.3},
    {"local_clip": 0.2},
    {"local_lr_decay": 0.7},
    {"local_optimiser": "adam", "local_clip": 0.5, "local_weight_decay": 0.1, "local_lr_decay": 0.9},
]
UES, ROUNDS, STEPS, LR, XI = 3, 3, 4, 0.05, 0.1


def local_model(loss, x, y, start, round, options):
    weights = start.clone().requires_grad_()
    shared = {
        "lr": LR * options.get("local_lr_decay", 1) ** round,
        "weight_decay": options.get("local_weight_decay", 0),
    }
    if "local_optimiser" in options:
        optimiser = torch.optim.Adam([weights], **shared)
    else:
        optimiser = torch.optim.SGD([weights], momentum=options.get("local_momentum", 0), **shared)
    for _ in range(STEPS):
        optimiser.zero_grad()
        (loss(x, y, weights).mean() + XI * (start * weights).sum()).backward()
        torch.nn.utils.clip_grad_norm_([weights], options.get("local_clip", np.inf))
        optimiser.step()
    return weights.detach()


@pytest.mark.parametrize("options", OPTIONS)
@pytest.mark.parametrize(
    ("model", "algorithm"), [*((model, "fedavg") for model in LOSSES), ("svm", "fedvarp"), ("svm", "scaffold")]
)
def test_training_follows_torch(blobs, model, algorithm, options):
    """Every UE is heard and takes whole batches. So FedVARP is FedAvg, as SCAFFOLD is for one UE."""
    ues = 1 if algorithm == "scaffold" else UES
    work = {"name": algorithm, "lr": LR, "steps": STEPS, "batch_size": 100, **options}
    settings = {"model": model, "algorithm": work, "data": blobs[3], "channel": "ideal", "xi": XI}
    if algorithm == "scaffold" and options.keys() & {"local_momentum", "local_clip"}:
        with pytest.raises(ConfigError, match="distort"):
            configure(settings)
        return
    trial = make_trial(K=ues, N=ues, rounds=ROUNDS, **settings)
    task = trial.algorithm.task
    weights = torch.tensor(task.initial.reshape(task.shape))
    xs, ys = (torch.tensor(part).chunk(ues) for part in held(trial))
    for round in range(ROUNDS):
        models = [local_model(LOSSES[model], x, y, weights, round, options) for x, y in zip(xs, ys, strict=True)]
        weights = torch.stack(models).mean(0)
    np.testing.assert_allclose(finish(trial).algorithm.weights, weights.ravel(), rtol=1e-7, atol=1e-10)


@pytest.mark.parametrize("algorithm", ["cocoa", "cocoa_paper"])
@pytest.mark.parametrize("options", OPTIONS)
def test_a_linear_model_in_the_dual_refuses_them(algorithm, options):
    with pytest.raises(ConfigError, match="takes no SGD steps"):
        configure({"algorithm": {"name": algorithm, **options}})


@pytest.mark.parametrize("options", [OPTIONS[0], OPTIONS[-1]])
def test_the_warm_up_of_a_dual_head_is_fedavg_with_them(tiny, options):
    settings, work = tiny | {"model": "mlp", "rounds": 3, "theta": -20}, {"steps": 3, **options}
    warm = finish(make_trial(algorithm={"name": "cocoa", **work}, **settings)).algorithm.body
    plain = finish(make_trial(algorithm={"name": "fedavg", **work}, **settings)).algorithm
    np.testing.assert_array_equal(warm.weights, plain.weights)


def test_scaffold_outlasts_a_step_size_that_decays_to_zero(tiny):
    algorithm = {"name": "scaffold", "local_lr_decay": 1e-30, "local_weight_decay": 0.1}
    assert fedwireless.run(algorithm=algorithm, **tiny).status == "complete"


def test_the_momentum_of_the_ap_points_to_that_of_the_ues():
    with pytest.raises(ConfigError, match="local_momentum"):
        configure({"algorithm": {"name": "fedavg", "momentum": 0.5}})
