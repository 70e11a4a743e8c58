"""SCAFFOLD and FedVARP against their equations, and against the optimum."""

import numpy as np
import pytest
from helpers import held, make_trial, transmit

import fedwireless

K, XI, LR, STEPS = 6, 0.1, 0.05, 3


def least_squares(blobs, name, **settings):
    algorithm = {"name": name, "lr": LR, "steps": STEPS, "batch_size": 100}
    return {
        "data": blobs[None],
        "model": "linreg",
        "partition": "quantity",
        "K": K,
        "N": 3,
        "xi": XI,
        "algorithm": algorithm,
    } | settings


def transcribe(trial, step):
    (x, y), task = held(trial), trial.algorithm.task
    parts = np.split(np.arange(len(y)), task.samples.offsets[1:-1])

    def update(k, w, correction=0):
        local, own = w, parts[k]
        for _ in range(STEPS):
            local = local - LR * ((x[own] @ local - y[own, 0]) @ x[own] / len(own) + XI * w + correction)
        return local - w

    w, counts = np.zeros(x.shape[1]), set()
    for _ in range(15):
        ues, decoded = transmit(trial, 1)
        trial.algorithm.learn(ues, decoded)
        counts.add(decoded.sum())
        if decoded.any():
            w = w + step(w, ues[decoded], update, task.sizes)
        np.testing.assert_allclose(trial.algorithm.weights, w, atol=1e-12)
    assert len(counts) > 1


def test_scaffold(blobs):
    controls = np.zeros((K, 5))

    def step(w, decoded, update, sizes):
        c = np.average(controls, axis=0, weights=sizes)
        updates = np.array([update(k, w, c - controls[k]) for k in decoded])
        controls[decoded] = controls[decoded] - c - updates / (STEPS * LR)
        return np.average(updates, axis=0, weights=sizes[decoded])

    trial = make_trial(**least_squares(blobs, "scaffold"))
    transcribe(trial, step)
    assert trial.algorithm.payload == 2 and trial.first_cell.constants.threshold == pytest.approx(3)


def test_fedvarp(blobs):
    latest = np.zeros((K, 5))

    def step(w, decoded, update, sizes):
        updates = np.array([update(k, w) for k in decoded])
        change = np.average(latest, 0, sizes) + np.average(updates - latest[decoded], 0, sizes[decoded])
        latest[decoded] = updates
        return change

    transcribe(make_trial(**least_squares(blobs, "fedvarp")), step)


class Uneven(fedwireless.Channel):
    def draw(self, rounds):
        signal = np.geomspace(0.6, 30, K) * self.rng.exponential(size=(rounds, K))
        return fedwireless.Conditions(signal, np.ones((rounds, self.cell.num_subchannels)))


@pytest.mark.parametrize(("name", "steps"), [("scaffold", 3), ("fedvarp", 1), ("fedavg", 1)])
def test_they_reach_the_optimum_where_fedavg_does_not(blobs, name, steps):
    algorithm = {"name": name, "lr": LR / steps, "steps": steps, "batch_size": 100}
    theta = 10 * np.log10(np.sqrt(2) - 1) if name == "scaffold" else 0  # The same uploads get through.
    settings = {"data": blobs[2], "partition": "shards", "channel": Uneven, "algorithm": algorithm, "theta": theta}
    trial = make_trial(**least_squares(blobs, name) | settings)
    x, y = held(trial)
    best = np.linalg.solve(x.T @ x / len(x) + XI * np.eye(5), x.T @ y[:, 0] / len(x))
    trial.algorithm.learn(*transmit(trial, 1500))
    error = np.linalg.norm(trial.algorithm.weights - best)
    assert trial.ledger.times_decoded.max() > 3 * trial.ledger.times_decoded.min()
    assert error > 0.02 if name == "fedavg" else error < 1e-6


@pytest.mark.parametrize("name", ["scaffold", "fedvarp"])
@pytest.mark.parametrize("model", ["svm", "mlp"])
def test_they_compress_and_resume(tiny, name, model):
    settings = tiny | {"algorithm": name, "model": model, "compression": "topk", "policy": "update_norm"}
    fedwireless.run(**settings | {"rounds": 7}, folder="run")
    resumed, whole = fedwireless.run(resume="run", rounds=20), fedwireless.run(**settings)
    for column in ("objective", "joules"):
        np.testing.assert_array_equal(resumed.final(column), whole.final(column))


def test_state_for_every_ue_has_a_limit():
    with pytest.raises(fedwireless.FedWirelessError, match="limit of 4 GB"):
        fedwireless.run(algorithm="fedvarp", model="logreg", K=100_000, data={"samples_per_ue": 1})
