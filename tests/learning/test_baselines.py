"""FedProx, FedNova, FedDyn and compression=sign against plain loops."""

import numpy as np
import pytest
import torch
from helpers import finish, held, make_trial, transmit
from torch import nn

import fedwireless
from fedwireless.core.components import resolve
from fedwireless.fast.compiled_forms import compiled_forms
from fedwireless.learning.algorithms.fednova import FedNova
from fedwireless.learning.compression.sign import Sign

K, XI, LR, MU, STEPS = 6, 0.1, 0.05, 0.5, 3
NAMES = ["fedprox", "fednova", "feddyn"]


@pytest.fixture
def least_squares(blobs):
    """Settings with unequal sizes and whole batches, so that a plain loop needs no random numbers."""

    def settings(name, **keys):
        algorithm = {"name": name, "lr": LR, "steps": STEPS, "batch_size": 100}
        if name in ("fedprox", "feddyn"):
            algorithm["prox"] = MU
        problem = {"data": blobs[None], "model": "linreg", "partition": "quantity", "xi": XI}
        return problem | {"K": K, "N": 3, "rounds": 12, "algorithm": algorithm} | keys

    return settings


class PlainLoop:
    """The rules of the manual, for one UE and one step at a time."""

    def __init__(self, name, weights, sizes, gradient, signs=False):
        self.name, self.w, self.sizes, self.gradient, self.signs = name, weights, sizes, gradient, signs
        self.g, self.errors = np.zeros((2, K, len(weights)))
        self.h = np.zeros(len(weights))

    def received_update(self, k, steps):
        local = self.w
        for _ in range(steps):
            gradient = self.gradient(k, local) + XI * self.w
            if self.name == "fedprox":
                gradient += MU * (local - self.w)
            if self.name == "feddyn":
                gradient += (MU * (local - self.w) - self.g[k]) * self.sizes.sum() / (K * self.sizes[k])
            local = local - LR * gradient
        if not self.signs:
            return local - self.w
        wanted = local - self.w + self.errors[k]
        sent = np.array([1 if entry >= 0 else -1 for entry in wanted]) * np.abs(wanted).mean()
        self.errors[k] = wanted - sent
        return sent

    def step(self, decoded, steps, probability=None):
        if not len(decoded):
            return
        updates = np.array([self.received_update(k, tau) for k, tau in zip(decoded, steps, strict=True)])
        p = self.sizes[decoded] / self.sizes[decoded].sum()
        if probability:
            p = self.sizes[decoded] / (self.sizes.sum() * probability)
        if self.name == "fednova":
            self.w = self.w + (p @ steps) / p.sum() * (p / steps) @ updates
        elif self.name == "feddyn":
            self.g[decoded] -= MU * updates
            self.h -= MU / K * updates.sum(axis=0)
            self.w = (self.w + updates).mean(axis=0) - self.h / MU
        else:
            self.w = self.w + p @ updates


def linear_loop(name, task, signs=False):
    x, y = task.samples.x[task.samples.rows], task.samples.y
    parts = np.split(np.arange(len(y)), task.samples.offsets[1:-1])
    assert len(set(task.sizes)) > 2

    def gradient(k, w):
        return (x[parts[k]] @ w - y[parts[k], 0]) @ x[parts[k]] / len(parts[k])

    return PlainLoop(name, np.zeros(x.shape[1]), task.sizes, gradient, signs)


def follow(settings, loop, grants_steps=True, probability=None, atol=1e-12):
    """Play a trial beside the plain ``loop``. Return how many uploads were decoded in each round."""
    simulation, rng, counts = fedwireless.Simulation(**settings), np.random.default_rng(0), []
    while not simulation.done:
        ues = rng.permutation(K)[:3]
        steps = rng.integers(1, 6, 3) if grants_steps else np.full(3, STEPS)
        simulation.observe()
        outcome = simulation.act(fedwireless.Grant(ues, steps=steps if grants_steps else None, probability=probability))
        is_decoded = np.isin(ues, outcome.decoded)
        loop.step(ues[is_decoded], steps[is_decoded], probability)
        np.testing.assert_allclose(simulation.weights, loop.w, atol=atol)
        counts.append(is_decoded.sum())
    return counts


class Lossy(fedwireless.Uplink):
    """It loses a third of the uploads, and all of every fourth round."""

    rounds = 0

    def deliver(self, transmission):
        self.rounds += 1
        decoded = (self.rng.random(len(transmission.sinr)) < 2 / 3) & (self.rounds % 4 != 0)
        return fedwireless.Delivery(decoded, transmission.sinr, airtime=1.0)


class EncodedSigns(fedwireless.Compression):
    def attach(self, num_ues, size, rng):
        self.errors = np.zeros((num_ues, size))

    def encode(self, ues, updates):
        wanted = updates + self.errors[ues]
        sent = np.where(wanted < 0, -1, 1) * np.abs(wanted).mean(axis=1, keepdims=True)
        self.left_out = wanted - sent
        return sent, updates.shape[1] + 32

    def on_delivery(self, ues, decoded):
        self.errors[ues[decoded]] = self.left_out[decoded]


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize(
    ("compression", "grants_steps", "probability"),
    [("none", False, None), ("none", True, 0.5), ("sign", True, None), (EncodedSigns, True, None)],
)
def test_they_follow_their_rules(least_squares, name, compression, grants_steps, probability):
    settings = least_squares(name, compression=compression, uplink=Lossy)
    loop = linear_loop(name, make_trial(**settings).algorithm.task, signs=compression != "none")
    assert {0, 2} <= set(follow(settings, loop, grants_steps, probability))


def two_layers(num_features, num_classes):
    return nn.Sequential(nn.Linear(num_features, 3), nn.Tanh(), nn.Linear(3, num_classes))


def normalised(num_features, num_classes):
    return nn.Sequential(nn.BatchNorm1d(num_features, momentum=1.0), nn.Linear(num_features, num_classes))


def samples_of_each_ue(trial):
    problem = trial.algorithm.task.problem
    rows = np.split(problem.shares.indices, problem.shares.offsets[1:-1])
    return [(problem.dataset.x_train[part], problem.dataset.y_train[part]) for part in rows]


@pytest.mark.parametrize("name", NAMES)
def test_so_they_do_on_a_network(least_squares, blobs, name):
    settings = least_squares(name, model=two_layers, data=blobs[3], uplink=Lossy, rounds=5, fast=False)
    trial, network = make_trial(**settings), two_layers(4, 3).double()
    samples = samples_of_each_ue(trial)

    def gradient(k, w):
        nn.utils.vector_to_parameters(torch.tensor(w), network.parameters())
        x, y = samples[k]
        loss = nn.functional.cross_entropy(network(torch.tensor(x).double()), torch.tensor(y).long())
        return torch.cat([part.ravel() for part in torch.autograd.grad(loss, list(network.parameters()))]).numpy()

    task = trial.algorithm.task
    assert max(follow(settings, PlainLoop(name, task.initial.astype(float), task.sizes, gradient), atol=1e-5)) > 1


@pytest.mark.parametrize("name", ["fednova", "feddyn"])
def test_statistics_are_averaged_by_samples_and_not_compressed(least_squares, blobs, name):
    settings = least_squares(name, model=normalised, data=blobs[3], channel="ideal", compression="sign", fast=False)
    trial = make_trial(**settings)
    samples, first = samples_of_each_ue(trial), trial.algorithm.task.num_trainable
    ues = np.argsort(trial.algorithm.task.sizes)[-3:]
    simulation = fedwireless.Simulation(**settings)
    simulation.observe()
    simulation.act(fedwireless.Grant(ues, steps=[1, 2, 4]))
    mean = np.concatenate([samples[k][0] for k in ues]).mean(axis=0)
    np.testing.assert_allclose(simulation.weights[first : first + 4], mean, atol=1e-6)


def test_feddyn_reaches_the_optimum_by_samples(least_squares):
    algorithm = {"name": "feddyn", "prox": 2, "lr": LR, "batch_size": 100}
    trial = make_trial(**least_squares("feddyn", theta=-5, algorithm=algorithm))
    x, y = held(trial)
    best = np.linalg.solve(x.T @ x / len(x) + XI * np.eye(5), x.T @ y[:, 0] / len(x))
    trial.algorithm.learn(*transmit(trial, 600))
    np.testing.assert_allclose(trial.algorithm.weights, best, atol=1e-6)


def test_each_cell_of_feddyn_counts_its_own_ues(least_squares):
    settings = least_squares("feddyn", cells=2, channel="ideal", N=K, rounds=3, cloud={"period": 1})
    trial = make_trial(**settings)
    loops = [linear_loop("feddyn", algorithm.task) for algorithm in trial.learner.algorithms]
    for _ in range(3):
        for loop in loops:
            loop.step(np.arange(K), np.full(K, STEPS))
        average = np.average([loop.w for loop in loops], axis=0, weights=[loop.sizes.sum() for loop in loops])
        for loop in loops:
            loop.w = average
    np.testing.assert_allclose(finish(trial).learner.average(), average, atol=1e-12)


class PerfectSum(fedwireless.Uplink):
    def superpose(self, transmission, updates, shares):
        return fedwireless.Superposition(shares @ updates, airtime=1.0)


@pytest.mark.parametrize("name", ["fedprox", "fednova"])
@pytest.mark.parametrize("uplink", ["analog", PerfectSum])
def test_a_sum_without_noise_follows_the_rule(least_squares, name, uplink):
    settings = least_squares(name, uplink=uplink, channel="ideal", rounds=4)
    assert follow(settings, linear_loop(name, make_trial(**settings).algorithm.task)) == [3] * 4


def test_buffered_fednova_discounts_the_shares_in_both_sums(least_squares):
    steps_seen = []

    class Watched(FedNova):
        def train_ues(self, ues, weights, round):
            models = super().train_ues(ues, weights, round)
            self.trained_updates += zip(ues, models - weights, strict=True)
            return models

        def combine_updates(self, updates):
            self.trained_updates, before = [], self.weights.copy()
            super().combine_updates(updates)
            sizes = self.task.sizes[updates.ues]
            p, tau = sizes / sizes.sum() / (1 + updates.staleness), 2 * np.ceil(sizes / 4)
            # A UE's updates are trained in the order in which they arrived.
            waiting = {k: [update for ue, update in self.trained_updates if ue == k] for k in updates.ues}
            rows = np.array([waiting[k].pop(0) for k in updates.ues])
            np.testing.assert_allclose(self.weights - before, (p @ tau) / p.sum() * (p / tau) @ rows, atol=1e-12)
            steps_seen.append(len(set(updates.ues)) < len(tau) and len(set(updates.staleness)) > 1)

    algorithm = {"_target_": Watched, "epochs": 2, "batch_size": 4}
    aggregation = {"name": "buffered", "buffer": 5, "decay": 1}
    finish(
        make_trial(
            **least_squares("fednova", algorithm=algorithm, aggregation=aggregation, channel="ideal", N=1, rounds=30)
        )
    )
    assert any(steps_seen)  # Some step had a UE twice, and unequal discounts.


def test_fedprox_is_fedavg_with_a_default_and_keeps_its_compiled_forms(tiny):
    proximal, plain = (make_trial(**tiny, algorithm=choice) for choice in ("fedprox", {"name": "fedavg", "prox": 0.01}))
    assert all(compiled_forms(proximal.algorithm))
    np.testing.assert_array_equal(finish(proximal).algorithm.weights, finish(plain).algorithm.weights)


def test_signs_take_a_bit_each_and_zero_is_positive():
    compression, ue = Sign(), np.array([0])
    compression.attach(1, 4, np.random.default_rng(0))
    assert compression.send(ue, np.array([[0.0, -0.0, -1.0, 7.0]])).tolist() == [[2, 2, -2, 2]]
    assert compression.send(ue, np.zeros((1, 4))).tolist() == [[-2.5, -2.5, 2.5, 2.5]]
    assert compression.upload_bits(785) == 817


@pytest.mark.parametrize("name", NAMES)
def test_they_resume_with_signs_and_reports(tiny, name):
    settings = tiny | {"algorithm": name, "compression": "sign", "policy": "update_norm", "partition": "quantity"}
    settings |= {"trials": 1, "rounds": 8}
    fedwireless.run(**settings | {"rounds": 3}, folder="run")
    resumed, whole = fedwireless.run(resume="run", rounds=8), fedwireless.run(**settings)
    for column in ("objective", "joules"):
        np.testing.assert_array_equal(resumed.final(column), whole.final(column))


@pytest.mark.parametrize("name", ["fedprox", "fednova"])
def test_a_buffer_of_fresh_updates_gives_the_synchronous_run(least_squares, name):
    algorithm = {"name": name, "epochs": 1, "batch_size": 4}
    settings = least_squares(name, algorithm=algorithm, channel="ideal", compute="none", N=K, rounds=3)
    sync, buffered = (finish(make_trial(**settings, aggregation=kind)) for kind in ("sync", "buffered"))
    np.testing.assert_allclose(buffered.algorithm.weights, sync.algorithm.weights, atol=1e-12)


class Halves(fedwireless.Policy):
    def select(self, view):
        return fedwireless.Grant([0, 1], probability=0.5)


@pytest.mark.parametrize("name", NAMES)
def test_only_feddyn_notes_that_it_ignores_probabilities(tiny, name):
    trial = finish(make_trial(**tiny | {"rounds": 2}, algorithm=name, policy=Halves, channel="ideal"))
    assert any("probabilities" in note for note in trial.learner.notes) == (name == "feddyn")


@pytest.mark.parametrize(
    ("keys", "reason"),
    [
        ({"algorithm": {"name": "fednova", "local_momentum": 0.9}}, "do not count equally"),
        ({"algorithm": {"name": "fednova", "local_optimiser": "adam"}}, "do not count equally"),
        ({"algorithm": {"name": "feddyn", "prox": 0}}, "above 0"),
        ({"algorithm": "feddyn", "uplink": "analog"}, "needs each single update"),
        ({"algorithm": "feddyn", "uplink": PerfectSum}, "needs each single update"),
        ({"algorithm": "feddyn", "aggregation": "buffered"}, "older models, and algorithm=feddyn"),
        ({"compression": "sign", "uplink": "analog"}, "bits of its own"),
    ],
)
def test_what_has_no_meaning_is_refused(tiny, keys, reason):
    with pytest.raises(fedwireless.ConfigError, match=reason):
        make_trial(**tiny, **keys)


def test_the_state_of_feddyn_has_a_limit(tiny, monkeypatch):
    monkeypatch.setattr("fedwireless.learning.algorithms.base.MAX_PER_UE_BYTES", 100)
    with pytest.raises(fedwireless.ConfigError, match="FedDyn keeps 5 numbers for each of 12 UEs"):
        make_trial(**tiny, algorithm="feddyn")


def test_a_sweep_says_that_prox_reaches_fedavg_too(tiny):
    with pytest.warns(UserWarning, match="makes it FedProx"):
        fedwireless.sweep({"algorithm": ["fedavg", "fednova", "feddyn"]}, **tiny | {"rounds": 1, "algorithm.prox": 0.1})


def test_a_plug_in_that_had_one_of_these_names_keeps_it(train, tiny_words, tmp_path):
    assert resolve("compression", {"name": "sign", "_target_": EncodedSigns}).name == "sign"
    assert resolve("compression", {"name": "topk", "_target_": EncodedSigns}).name == "EncodedSigns"
    (tmp_path / "mine/compression").mkdir(parents=True)
    (tmp_path / "mine/compression/sign.yaml").write_text(f"_target_: {__name__}.EncodedSigns")
    status, output = train("--config-dir", "mine", "compression=sign", *tiny_words, "--cfg", "job")
    assert status == 0 and "name: sign" in output and "EncodedSigns" in output
