"""Solutions against scikit-learn and reference values, and what holds on a lossy channel."""

import numpy as np
import pytest
from helpers import finish, held, make_trial
from sklearn.cluster import KMeans
from sklearn.linear_model import ElasticNet, Lasso, LogisticRegression, Ridge
from sklearn.svm import LinearSVC

import fedwireless

IDEAL = {"channel": "ideal", "K": 6, "N": 3, "rounds": 3000, "eval_every": 3000, "xi": 0.1}
EXACT = {"fit_intercept": False, "tol": 1e-12, "max_iter": 100_000}


def svm_objective(x, y, w, xi):
    return np.mean(np.maximum(0, 1 - y * (x @ w)) ** 2) / 2 + xi * w @ w / 2


def svm_optimum(x, y, xi):
    w = LinearSVC(C=1 / (2 * xi * len(y)), dual=False, **EXACT).fit(x, y).coef_[0]
    return svm_objective(x, y, w, xi)


def test_cocoa_reaches_the_svm_optimum_on_digits():
    trial = finish(make_trial(channel="ideal", rounds=12_000, eval_every=12_000))
    x, y = held(trial)
    assert trial.rows[-1]["objective"] == pytest.approx(svm_optimum(x, y[:, 0], 0.1), abs=1e-8)
    assert -1e-12 < trial.rows[-1]["duality_gap"] < 1e-8


@pytest.mark.parametrize(
    ("classes", "settings", "oracle"),
    [
        (3, {"model": "svm"}, LinearSVC(C=1 / 12, dual=False, **EXACT)),
        (2, {"model": "logreg"}, LogisticRegression(C=1 / 6, **EXACT)),
        (None, {"model": "linreg"}, Ridge(6, fit_intercept=False)),
        (None, {"model": "linreg", "regulariser": "elastic_net"}, ElasticNet(0.1, l1_ratio=0.5, **EXACT)),
    ],
)
def test_cocoa_reaches_scikit_learns_weights(blobs, classes, settings, oracle):
    trial = finish(make_trial(data=blobs[classes], **IDEAL, **settings))
    x, y = held(trial)
    oracle.fit(x, y.argmax(axis=1) if classes == 3 else y[:, 0])
    np.testing.assert_allclose(trial.algorithm.weights, oracle.coef_.ravel(), atol=1e-6)
    assert abs(trial.rows[-1]["duality_gap"]) < 1e-10


def test_fedavg_with_l1_comes_near_the_lasso(blobs):
    algorithm = {"name": "fedavg", "steps": 1, "batch_size": 10}
    trial = finish(
        make_trial(data=blobs[None], model="linreg", regulariser="l1", algorithm=algorithm, **IDEAL | {"N": 6})
    )
    x, y = held(trial)
    np.testing.assert_allclose(trial.algorithm.weights, Lasso(0.1, **EXACT).fit(x, y[:, 0]).coef_, atol=5e-3)


def test_kmeans_comes_near_scikit_learns_inertia():
    trial = finish(make_trial(model="kmeans", channel="ideal", data={"samples_per_ue": 10}, rounds=600, eval_every=600))
    oracle = KMeans(10, n_init=3, random_state=0).fit(held(trial)[0])
    assert 2 * trial.rows[-1]["objective"] == pytest.approx(oracle.inertia_ / 1000, rel=0.03)


@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"model": "logreg", "policy": "ns"},
        {"regulariser": "elastic_net", "policy": "pf"},
        {"data.samples_per_ue": 200},
    ],
)
def test_on_a_lossy_channel_v_is_xa_and_the_dual_never_falls(settings):
    trial = make_trial(K=20, N=5, theta=-5, rounds=60, eval_every=1, **settings)
    x, algorithm = held(trial)[0], trial.algorithm
    for _ in trial.advance():
        np.testing.assert_allclose(
            algorithm.shared, algorithm.duals.T @ x / (algorithm.xi * len(x)), atol=1e-10, rtol=0
        )
    assert 0 < trial.rows[-1]["decoded"] < trial.rows[-1]["scheduled"]
    duals = [row["objective"] - row["duality_gap"] for row in trial.rows]
    assert np.diff(duals).min() > -1e-12 and duals[-1] > duals[0]


@pytest.mark.parametrize(
    ("algorithm", "expected"),
    [
        ({"name": "cocoa_paper"}, [1.4, 1.0]),
        ({"name": "cocoa_paper", "eta_over": "K"}, [0.74, 0.077]),
        ({"name": "fedavg"}, [0.14, 0.056]),
        ({"name": "cocoa"}, [0.069, 0.0003]),
    ],
)
@pytest.mark.release
def test_suboptimality_has_the_reference_size(algorithm, expected):
    """(P − P*)/P* at rounds 100 and 1000. The reference is a median of an independent prototype."""
    errors = []
    for index in range(5):
        trial = finish(make_trial(index, algorithm=algorithm, theta=-10, rounds=1000, eval_every=100))
        x, y = held(trial)
        best = svm_optimum(x, y[:, 0], 0.1)
        errors.append([trial.rows[row]["objective"] / best - 1 for row in (1, 10)])
    assert np.all(np.abs(np.log10(np.median(errors, axis=0) / expected)) < [0.5, 0.7])


def test_beta_is_met_and_measured(tiny):
    def beta(**options):
        return fedwireless.run(algorithm=options, xi=0.001, **tiny).final("beta").mean()

    assert 0.01 < beta(beta=0.3) <= 0.3
    assert beta(beta=0.001) <= 0.001
    assert beta(measure_beta=True, passes=1) > 3 * beta(measure_beta=True, passes=30)
