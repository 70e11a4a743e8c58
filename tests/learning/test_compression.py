import numpy as np
import pytest
from helpers import assert_mean, finish, held, make_trial

from fedwireless.learning.compression.quantise import Quantise
from fedwireless.learning.compression.topk import TopK

UPDATE = np.array([[0.3, -1.0, 0.05, 2.0, 0.7]])


def attached(compression):
    compression.attach(1, 5, np.random.default_rng(0))
    return compression


def test_quantisation_is_unbiased_on_its_levels():
    sent = attached(Quantise(bits=2)).compress(UPDATE.repeat(4000, axis=0))
    assert set(sent.ravel()) == {-1, 0, 1, 2}
    assert_mean(sent, UPDATE[0])


def test_top_k_keeps_the_largest_and_feeds_back_the_rest():
    compression, ue = attached(TopK(fraction=0.4)), np.array([0])
    assert compression.send(ue, UPDATE).tolist() == [[0, -1, 0, 2, 0]]
    assert compression.send(ue, 0 * UPDATE).tolist() == [[0.3, 0, 0, 0, 0.7]]


@pytest.mark.parametrize(
    ("compression", "bits"), [({"name": "quantise", "bits": 4}, 4 * 785 + 64), ({"name": "topk"}, 79 * (32 + 10))]
)
def test_the_true_payload_lowers_the_threshold(compression, bits):
    cell = make_trial(compression=compression, theta=20).first_cell.constants
    assert cell.threshold == pytest.approx(101 ** (bits / (32 * 785)) - 1)


@pytest.mark.parametrize("compression", [{"name": "quantise", "bits": 3}, {"name": "topk", "fraction": 0.4}])
def test_with_cocoa_v_plus_the_residuals_is_xa(blobs, compression):
    trial = make_trial(data=blobs[3], compression=compression, K=6, N=3, theta=5, rounds=60, eval_every=1)
    x, algorithm = held(trial)[0], trial.algorithm
    for _ in trial.advance():
        owed = algorithm.compression.residuals.sum(axis=0)
        implied = (algorithm.duals.T @ x / (0.1 * len(x))).ravel()
        np.testing.assert_allclose(algorithm.shared.ravel() + owed, implied, atol=1e-10, rtol=0)
    assert np.abs(owed).max() > 1e-6
    assert min(row["duality_gap"] for row in trial.rows) >= 0


@pytest.mark.parametrize("compression", [{"name": "quantise", "bits": 3}, {"name": "topk", "fraction": 0.4}])
def test_error_feedback_keeps_the_optimum(blobs, compression):
    def gap(**options):
        settings = {"data": blobs[2], "channel": "ideal", "K": 6, "N": 3, "rounds": 1500, "eval_every": 1500}
        return finish(make_trial(compression=compression | options, **settings)).rows[-1]["duality_gap"]

    assert gap() < 1e-8 < gap(error_feedback=False)
