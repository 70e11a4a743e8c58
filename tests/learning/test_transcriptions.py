"""Each algorithm against a plain transcription of its equations, step for step."""

import numpy as np
import pytest
from helpers import held, make_trial, transmit
from scipy.optimize import minimize

from fedwireless.learning.algorithms.base import Algorithm
from fedwireless.learning.kernels import draws

K, N, XI = 6, 2, 0.3
SLOPES = {
    "svm": lambda u, y: -y * np.maximum(0, 1 - y * u),
    "logreg": lambda u, y: -y / (1 + np.exp(y * u)),
    "linreg": lambda u, y: u - y,
}
PENALTY_SLOPES = {
    "l2": lambda w: XI * w,
    "l1": lambda w: XI * np.sign(w),
    "elastic_net": lambda w: XI * (w + np.sign(w)) / 2,
    "mcp": lambda w: np.where(abs(w) < 3 * XI, XI * np.sign(w) - w / 3, 0),
}


def rounds_of(trial, count=12):
    """Train a round at a time, and give each round's number and decoded UEs."""
    sizes = set()
    for t in range(count):
        ues, decoded = transmit(trial, 1)
        trial.algorithm.learn(ues, decoded)
        sizes.add(decoded.sum())
        yield t, ues[decoded]
    assert len(sizes) > 1  # Uploads were lost.


def owners(trial):
    offsets = trial.algorithm.task.samples.offsets
    return [np.arange(offsets[k], offsets[k + 1]) for k in range(K)]


@pytest.mark.parametrize(
    ("model", "classes", "regulariser", "options"),
    [
        ("svm", 2, "l2", {}),
        ("svm", 3, "l1", {"batch_size": 4, "epochs": 2}),
        ("logreg", 2, "mcp", {"prox": 2.0, "regularise_at": "local"}),
        ("linreg", None, "elastic_net", {"server": "momentum", "server_lr": 0.5}),
        ("svm", 2, "l2", {"server": "adam"}),
    ],
)
def test_fedavg(blobs, model, classes, regulariser, options):
    settings = {"model": model, "regulariser": regulariser, "algorithm": {"name": "fedavg", **options}}
    trial = make_trial(data=blobs[classes], partition="quantity", K=K, N=N, xi=XI, **settings)
    (x, y), parts, sgd = held(trial), owners(trial), trial.algorithm.sgd
    w, m, v, eta = *np.zeros((3, y.shape[1], x.shape[1])), 1.0
    for t, decoded in rounds_of(trial):
        models = []
        for k in decoded:
            local, key = w, draws.ue_key(trial.algorithm.task.key, t, k)
            for batch in draws.batches(key, len(parts[k]), sgd.batch_size, sgd.steps, sgd.epochs):
                i = parts[k][batch[batch >= 0]]
                gradient = SLOPES[model](x[i] @ local.T, y[i]).T @ x[i] / len(i)
                gradient += PENALTY_SLOPES[regulariser](local if "regularise_at" in options else w)
                local = local - 0.01 * (gradient + options.get("prox", 0) * (local - w))
            models.append(local)
        if models:
            change = np.average(models, axis=0, weights=[len(parts[k]) for k in decoded]) - w
            if options.get("server") == "momentum":
                m = 0.9 * m + change
                change = 0.5 * m
            elif options.get("server") == "adam":
                m, v = 0.9 * m + 0.1 * change, 0.99 * v + 0.01 * change**2
                change = 0.01 * m / (np.sqrt(v) + 1e-3)
            w = w + change
        eta = (t * eta + len(decoded) / N) / (t + 1)
        np.testing.assert_allclose(trial.algorithm.weights, w.ravel(), atol=1e-12)
        assert trial.algorithm.tracked_eta == pytest.approx(eta)


def subproblem(x, y, a, w, kappa, n):
    """The exact maximiser of the SVM's local subproblem, by a general solver."""
    quadratic = np.eye(len(a)) + kappa / (XI * n) * x @ x.T
    linear = a - y + x @ w
    bounds = [(-own, None) if label > 0 else (None, -own) for own, label in zip(a, y, strict=True)]

    def loss(d):
        return d @ quadratic @ d / 2 + linear @ d, quadratic @ d + linear

    return minimize(loss, 0 * a, jac=True, bounds=bounds, options={"ftol": 0, "gtol": 1e-12}).x


@pytest.mark.parametrize("eta_over", ["N", "K"])
def test_cocoa_paper(blobs, eta_over):
    trial = make_trial(
        data=blobs[2], K=K, N=N, xi=XI, algorithm={"name": "cocoa_paper", "passes": 500, "eta_over": eta_over}
    )
    (x, y), parts = held(trial), owners(trial)
    y, n = y[:, 0], len(y)
    a, v, eta = np.zeros(n), np.zeros(x.shape[1]), K / (2 * N)
    for t, decoded in rounds_of(trial):
        moves = [subproblem(x[i], y[i], a[i], v, K, n) for i in parts]
        a = y * np.maximum(y * (a + eta * np.concatenate(moves)), 0)
        v = v + sum(moves[k] @ x[parts[k]] for k in decoded) / (XI * n)
        eta = (t * eta + len(decoded) / {"N": N, "K": K}[eta_over]) / (t + 1)
        np.testing.assert_allclose(trial.algorithm.duals[:, 0], a, atol=1e-6)
        np.testing.assert_allclose(trial.algorithm.weights, v, atol=1e-6)
        assert trial.algorithm.tracked_eta == pytest.approx(eta)

    primal = np.mean(np.maximum(0, 1 - y * (x @ v)) ** 2) / 2 + XI * v @ v / 2
    dual = np.mean(a * y - a**2 / 2) - XI / 2 * np.sum((a @ x / (XI * n)) ** 2)
    assert trial.algorithm.metrics()["duality_gap"] == pytest.approx(primal - dual, abs=1e-5)


def test_cocoa(blobs):
    trial = make_trial(data=blobs[2], K=K, N=4, xi=XI, algorithm={"passes": 500})
    (x, y), parts = held(trial), owners(trial)
    a, v, eta, n = np.zeros(len(y)), np.zeros(x.shape[1]), 1.0, len(y)
    for t, decoded in rounds_of(trial):
        kappa = max(1, eta * 4)
        moves = {k: subproblem(x[parts[k]], y[parts[k], 0], a[parts[k]], v, kappa, n) for k in decoded}
        for k, move in moves.items():
            gamma = min(1, kappa / len(decoded))
            a[parts[k]] += gamma * move
            v = v + gamma * move @ x[parts[k]] / (XI * n)
        eta = (t * eta + len(decoded) / 4) / (t + 1)
        np.testing.assert_allclose(trial.algorithm.weights, v, atol=1e-6)


@pytest.mark.parametrize(
    "settings", [{}, {"model": "logreg", "regulariser": "elastic_net"}, {"algorithm": "fedavg"}, {"model": "kmeans"}]
)
def test_the_compiled_round_loop_is_the_plain_one(blobs, settings):
    fast, plain = (make_trial(data=blobs[3], partition="quantity", K=K, N=3, **settings) for _ in range(2))
    uploads = transmit(fast, 30)
    fast.algorithm.learn(*uploads)
    Algorithm.learn(plain.algorithm, *uploads)
    assert not np.allclose(plain.algorithm.weights, plain.algorithm.task.initial)
    np.testing.assert_allclose(fast.algorithm.weights, plain.algorithm.weights, atol=1e-12)


def test_an_epoch_visits_each_sample_once_and_steps_are_uniform():
    epochs = draws.batches(7, 10, 4, 0, 2)
    assert sorted(epochs[:3].ravel()) == sorted(epochs[3:].ravel()) == [-1, -1, *range(10)]
    counts = np.bincount(draws.batches(7, 5, 1, 5000, 0).ravel())
    assert np.abs(counts - 1000).max() < 4 * np.sqrt(5000 * 0.2 * 0.8)
