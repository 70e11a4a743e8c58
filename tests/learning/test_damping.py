"""``algorithm.damping=search``."""

import numpy as np
import pytest
from helpers import finish, held, make_trial, transmit
from scipy.optimize import minimize_scalar
from scipy.special import xlogy

import fedwireless
from fedwireless.core.errors import ConfigError

SEARCH = {"name": "cocoa", "damping": "search"}
PROBLEMS = [
    (2, {"model": "svm"}),
    (3, {"model": "logreg"}),
    (None, {"model": "linreg"}),
    (3, {"model": "svm", "regulariser": "elastic_net"}),
    (2, {"model": "logreg", "regulariser": "elastic_net"}),
]
LOSSY = {"K": 12, "N": 6, "theta": -3, "xi": 0.05, "partition": "quantity", "algorithm": SEARCH}


def conjugate(model, a, y):
    """Σℓ*(−a)."""
    if model == "logreg":
        share = np.clip(a * y, 0, 1)
        return np.sum(xlogy(share, share) + xlogy(1 - share, 1 - share))
    return np.sum(a**2 / 2 - a * y)


@pytest.mark.parametrize(("classes", "problem"), PROBLEMS, ids=str)
def test_the_step_maximises_the_bound(blobs, classes, problem):
    trial = make_trial(data=blobs[classes], **LOSSY, **problem)
    (x, y), algorithm, model = held(trial), trial.algorithm, problem["model"]
    offsets, n, zeta = algorithm.task.samples.offsets, len(x), 0.5 if "regulariser" in problem else 1

    def bound(step, a, move):
        v = (a + step * move).T @ x / (0.05 * n)
        rise = conjugate(model, a, y) - conjugate(model, a + move, y)
        bend = (4 if model == "logreg" else 1) / 2 * step * (1 - step) * np.sum(move**2)
        return (step * rise + bend) / n - 0.05 * np.sum(np.maximum(abs(v) - (1 - zeta), 0) ** 2) / (2 * zeta)

    steps = []
    for _ in range(12):
        ues, decoded = transmit(trial, 1)
        before, move = algorithm.duals.copy(), np.zeros_like(algorithm.duals)
        for ue in ues[decoded]:
            own = slice(offsets[ue], offsets[ue + 1])
            move[own] = algorithm.solve(np.array([ue]), 1 / zeta)[own]
        best = minimize_scalar(lambda *at: -bound(*at), bounds=(0, 1), args=(before, move), options={"xatol": 1e-9})
        algorithm.learn(ues, decoded)
        np.testing.assert_allclose(algorithm.duals, before + best.x * move, atol=1e-6)
        steps.append(best.x)
    assert np.ptp(steps) > 0.1


@pytest.mark.parametrize(("classes", "problem"), PROBLEMS, ids=str)
def test_the_dual_rises_to_the_optimum_on_both_paths(blobs, classes, problem):
    settings = {"data": blobs[classes], "rounds": 40, "eval_every": 1} | LOSSY | problem
    fast, plain = finish(make_trial(**settings)), make_trial(fast=False, **settings)
    x, algorithm = held(plain)[0], plain.algorithm
    for _ in plain.advance():
        np.testing.assert_allclose(algorithm.shared, algorithm.duals.T @ x / (0.05 * len(x)), atol=1e-10, rtol=0)
    gaps = [[row["duality_gap"] for row in trial.rows] for trial in (fast, plain)]
    np.testing.assert_allclose(*gaps, atol=1e-9)
    assert np.diff([row["objective"] - row["duality_gap"] for row in plain.rows]).min() > -1e-12

    ideal = {key: value for key, value in settings.items() if key != "theta"} | {"channel": "ideal", "rounds": 1000}
    assert abs(finish(make_trial(**ideal)).rows[-1]["duality_gap"]) < 1e-9


@pytest.mark.parametrize("theta", [-25, -10])
def test_it_needs_a_third_of_the_rounds(theta):
    def rounds(damping):
        result = fedwireless.run(algorithm={"damping": damping}, policy="rs", theta=theta, trials=6, **budget)
        return fedwireless.compare(result, metric="duality_gap", target=1e-3).table()["median_rounds_to_target"][0]

    budget = {"rounds": 600, "eval_every": 4}
    assert 3 * rounds("search") <= rounds("fixed") < 600


def test_the_two_numbers_count_in_the_payload(tiny):
    fixed, search = (fedwireless.run(**tiny, algorithm={"damping": damping}) for damping in ("fixed", "search"))
    assert np.all(search.final("bits") - fixed.final("bits") == 2 * 32 * fixed.final("scheduled"))


def test_a_dual_head_gains_too(tiny):
    def gap(damping):
        algorithm = {"name": "cocoa", "damping": damping, "warmup": 3}
        return fedwireless.run(**tiny | {"rounds": 300}, model="mlp", algorithm=algorithm, theta=-25, xi=0.01)

    assert np.all(gap("search").final("duality_gap") < gap("fixed").final("duality_gap"))


def test_it_resumes_with_a_reshuffled_order(tiny):
    settings = tiny | {"algorithm": SEARCH, "policy": {"name": "rr", "reshuffle": True}, "N": 5}
    fedwireless.run(folder="run", **settings | {"rounds": 10})
    resumed = fedwireless.run(resume="run", rounds=20)
    np.testing.assert_array_equal(resumed.final("objective"), fedwireless.run(**settings).final("objective"))


def test_compression_is_refused(tiny):
    with pytest.raises(ConfigError, match="exact updates"):
        fedwireless.run(**tiny, algorithm=SEARCH, compression="topk")
