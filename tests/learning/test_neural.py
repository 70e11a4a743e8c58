import copy

import numpy as np
import pytest
import torch
from helpers import finish, make_trial
from torch.nn import functional
from torch.nn.utils import parameters_to_vector

import fedwireless
from fedwireless.core.errors import ConfigError, PluginError
from fedwireless.learning.neural.task import NeuralTask
from fedwireless.learning.task import LocalSgd

UES = np.array([4, 0, 2, 5, 1, 3])


@pytest.fixture
def images(request):
    """Random images of the given shape, in three classes."""
    rng = np.random.default_rng(0)
    np.savez("images.npz", x_train=rng.standard_normal((120, *request.param)), y_train=np.arange(120) % 3)
    return {"name": "file", "path": "images.npz"}


def plain_client(task, ue, sgd, xi=0.0):
    """One client in ordinary PyTorch."""
    task.network.write(task.initial)
    module = copy.deepcopy(task.network.module).train()
    start, optimiser = parameters_to_vector(module.parameters()).detach(), torch.optim.SGD(module.parameters(), sgd.lr)
    for batch in task.batches(ue, 0, sgd):
        rows, weights = batch[batch >= 0], parameters_to_vector(module.parameters())
        optimiser.zero_grad()
        penalty = xi * (weights @ weights / 2 if sgd.regularise_locally else start @ weights)
        loss = functional.cross_entropy(module(task.x[rows]), task.y[rows])
        (loss + penalty + sgd.prox / 2 * (weights - start).square().sum()).backward()
        optimiser.step()
    return module


@pytest.mark.parametrize("images", [(28, 28), (3, 19, 22)], indirect=True)
@pytest.mark.parametrize(
    ("xi", "sgd"),
    [(0, LocalSgd(0.05, 4, 0, 1)), (0.1, LocalSgd(0.05, 3, 2, 0, prox=1.0)), (0.1, LocalSgd(0.05, 3, 2, 0, 0.0, True))],
)
def test_compiled_and_stacked_cnn_clients_match_a_loop(images, xi, sgd):
    task = make_trial(model="cnn", data=images, partition="quantity", K=6, N=6, xi=xi).algorithm.task
    expected = np.array([parameters_to_vector(plain_client(task, ue, sgd, xi).parameters()).detach() for ue in UES])
    assert task.layers and np.abs(expected - task.initial).max() > 1e-2
    np.testing.assert_allclose(task.train(task.initial, UES, 0, sgd), expected, atol=2e-5)
    np.testing.assert_allclose(NeuralTask.train(task, task.initial, UES, 0, sgd), expected, atol=2e-5)
    for part in ("", "features"):
        np.testing.assert_allclose(
            task.apply(expected[0], part)[1], NeuralTask.apply(task, expected[0], part)[1], atol=1e-5
        )


@pytest.mark.parametrize("loss", ["cross_entropy", "squared"])
def test_stacked_mlp_clients_match_the_fallback(blobs, loss):
    task = make_trial(model={"name": "mlp", "loss": loss}, data=blobs[3], partition="quantity", K=6, N=6).algorithm.task
    stacked, task.layers = task.train(task.initial, UES, 0, LocalSgd(0.05, 4, 0, 2)), None
    np.testing.assert_allclose(stacked, task.train(task.initial, UES, 0, LocalSgd(0.05, 4, 0, 2)), atol=1e-6)


def test_batch_norm_statistics_are_averaged_and_counters_stay_integers(blobs):
    model = {"_target_": "networks.Normalised", "dropout": 0}
    trial = make_trial(model=model, data=blobs[3], K=3, N=3, rounds=1, channel="ideal")
    task = trial.algorithm.task
    clients = [plain_client(task, ue, trial.algorithm.sgd).state_dict() for ue in range(3)]
    saved = finish(trial).algorithm.export()[0]
    for name in clients[0]:
        np.testing.assert_allclose(saved[f"module.{name}"], np.mean([one[name] for one in clients], axis=0), atol=1e-6)
    assert saved["module.features.1.num_batches_tracked"].dtype == np.int64


def test_dropout_is_seeded_acts_in_training_only_and_leaves_torchs_generator(blobs):
    task = make_trial(model="networks.Normalised", data=blobs[3], K=3, N=3).algorithm.task
    plain = make_trial(model={"_target_": "networks.Normalised", "dropout": 0}, data=blobs[3], K=3, N=3).algorithm.task
    state, work = torch.get_rng_state(), (task.initial, UES[1:2], 0, LocalSgd(0.1, 20, 1))
    np.testing.assert_array_equal(task.train(*work), task.train(*work))
    assert not np.allclose(task.train(*work), plain.train(*work))
    assert task.evaluate(task.initial) == plain.evaluate(task.initial)
    assert torch.equal(state, torch.get_rng_state())


def test_threads_do_not_change_the_result():
    for model in ("cnn", "mlp"):
        settings = {"model": model, "K": 12, "N": 12, "rounds": 2, "data": {"samples_per_ue": 20, "test_samples": 100}}
        one, two = (fedwireless.run(threads=threads, **settings).final("objective") for threads in (1, 2))
        assert one == two


@pytest.mark.parametrize("algorithm", ["fedavg", "cocoa", "cocoa_paper"])
def test_the_cnn_learns_digits(algorithm):
    result = fedwireless.run(model="cnn", algorithm=algorithm, K=10, N=5, policy="rr", theta=-25, rounds=30)
    assert result.final()[0] > 0.7
    has_gap = np.isfinite(result.metrics["duality_gap"]).tolist()
    assert has_gap == [False, False, False, algorithm != "fedavg"]


def test_a_module_that_breaks_the_contract_is_named(tiny):
    with pytest.raises(PluginError, match=r"Linear must map .* \(2, 2\)"):
        fedwireless.run(model="networks.one_output", **tiny)
    with pytest.raises(ConfigError, match=r"module.features"):
        fedwireless.run(model="networks.shallow", algorithm="cocoa", **tiny)
    with pytest.raises(ConfigError, match="needs images"):
        fedwireless.run(model="cnn", **tiny)
    with pytest.raises(ConfigError, match="device=abacus"):
        fedwireless.run(model="mlp", device="abacus", **tiny)


def test_a_module_may_change_its_input(tiny):
    results = fedwireless.sweep({"model.in_place": [True, False]}, model="networks.Shifted", **tiny)
    np.testing.assert_equal(*(result.metrics for result in results))
