import numpy as np
import pytest
import torch
from helpers import finish, make_trial
from plain_torch import plain_client

import fedwireless
from fedwireless.core.errors import ConfigError, PluginError
from fedwireless.fast.networks.trainer import PARALLEL, STACKED
from fedwireless.learning.task import LocalSgd

UES = np.array([4, 0, 2, 5, 1, 3])


def test_stacked_clients_match_parallel_ones_under_the_squared_loss(blobs):
    model, sgd = {"name": "mlp", "loss": "squared"}, LocalSgd(0.05, 4, 0, 2)
    task = make_trial(model=model, data=blobs[3], partition="quantity", K=6, N=6).algorithm.task
    assert task.trainer.way == STACKED
    stacked, task.trainer.way = task.train(task.initial, UES, 0, sgd), PARALLEL
    np.testing.assert_allclose(stacked, task.train(task.initial, UES, 0, sgd), atol=1e-6)


def test_batch_norm_statistics_are_averaged_and_counters_stay_integers(blobs):
    model = {"_target_": "networks.Normalised", "dropout": 0}
    trial = make_trial(model=model, data=blobs[3], K=3, N=3, rounds=1, channel="ideal")
    task = trial.algorithm.task
    clients = [plain_client(task, ue, trial.algorithm.sgd)[0].state_dict() for ue in range(3)]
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


def test_a_module_that_breaks_the_contract_is_named(tiny, blobs):
    with pytest.raises(PluginError, match=r"Linear must map .* \(2, 3\)"):
        fedwireless.run(model="networks.one_output", **tiny | {"data": blobs[3]})
    with pytest.raises(ConfigError, match=r"module.features"):
        fedwireless.run(model="networks.shallow", algorithm="cocoa", **tiny)
    with pytest.raises(ConfigError, match="needs images"):
        fedwireless.run(model="cnn", **tiny)
    with pytest.raises(ConfigError, match="device=abacus"):
        fedwireless.run(model="mlp", device="abacus", **tiny)


def test_a_module_may_change_its_input(tiny):
    results = fedwireless.sweep({"model.in_place": [True, False]}, model="networks.Shifted", **tiny)
    np.testing.assert_equal(*(result.metrics for result in results))
