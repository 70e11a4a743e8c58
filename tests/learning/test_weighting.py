import numpy as np
import pytest
from helpers import make_trial

import fedwireless
from fedwireless.learning.task import Penalty


def two_ues(blobs, sizes, **options):
    """FedAvg over two UEs whose local models are always 0 and 4."""
    algorithm = make_trial(data=blobs[2], K=2, N=2, algorithm={"name": "fedavg", **options}).algorithm
    algorithm.task.sizes = np.array(sizes)
    algorithm.task.train = lambda weights, ues, *_: 4.0 * ues[:, None] + 0 * weights
    return algorithm


def test_models_are_weighted_by_their_samples(blobs):
    algorithm = two_ues(blobs, [100, 300])
    algorithm.step(np.array([0, 1]))
    assert algorithm.weights == pytest.approx(3)


@pytest.mark.parametrize(("weighting", "expected"), [("size", 0.4), ("inverse_probability", 2)])
def test_inverse_probability_removes_the_bias_toward_the_ue_that_is_heard(blobs, weighting, expected):
    # UE 0 is always heard, and UE 1 one time in five: a plain mean is 2 then, and 0 otherwise.
    algorithm, rng, path = two_ues(blobs, [50, 50], weighting=weighting, server_lr=0.01), np.random.default_rng(0), []
    for _ in range(6000):
        algorithm.learn(np.array([[0, 1]]), np.array([[True, rng.random() < 0.2]]))
        path.append(algorithm.weights[0])
    assert np.mean(path[1000:]) == pytest.approx(expected, abs=0.12)


@pytest.mark.parametrize(("max_weight", "share"), [(5, 0.75), (0.5, 0.5)])
def test_an_inverse_probability_weight_is_the_share_of_the_samples_up_to_the_cap(blobs, max_weight, share):
    # Both UEs are heard, so p is 1 and UE 1's weight is 300/400.
    algorithm = two_ues(blobs, [100, 300], weighting="inverse_probability", max_weight=max_weight)
    algorithm.step(np.array([0, 1]))
    assert algorithm.weights == pytest.approx(4 * share)


def test_inverse_probability_is_the_plain_mean_when_all_are_heard(tiny):
    settings = tiny | {"N": 12, "channel": "ideal", "partition": "quantity", "algorithm": "fedavg"}
    weighted = fedwireless.run(**settings, **{"algorithm.weighting": "inverse_probability"})
    assert weighted.metrics["objective"] == pytest.approx(fedwireless.run(**settings).metrics["objective"])


def test_mcp_is_l1_near_zero_and_flat_far_out():
    mcp = Penalty(l1=0.5, concavity=1 / 3)
    assert mcp.value(np.array([-0.3])) == pytest.approx(0.5 * 0.3 - 0.3**2 / 6)
    assert mcp.value(np.array([2.0])) == mcp.value(np.array([9.0])) == pytest.approx(3 * 0.5**2 / 2)
