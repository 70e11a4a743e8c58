"""Decoding rates against independent Monte Carlo references, and against the theory."""

import numpy as np
import pytest
from helpers import assert_mean

from fedwireless import make_radio, theory

THETAS = np.array([-25, -10, 0, 10, 20])
# 6,000 Voronoi layouts with K = 100, N = 10, alpha = 3.8 and no noise; standard errors are at most 0.0021.
REFERENCE = {
    "rs": [0.986, 0.832, 0.522, 0.218, 0.073],
    "rr": [0.986, 0.832, 0.522, 0.218, 0.073],
    "pf": [0.999, 0.970, 0.792, 0.408, 0.146],
    "ns": [0.590, 0.175, 0.058, 0.018, 0.005],
}


def rates(policy, layouts, **settings):
    """Each layout's share of decoded uploads at each threshold. PF first gets rounds to settle its means."""
    result = []
    for trial in range(layouts):
        radio = make_radio(policy=policy, trial=trial, **settings)
        if policy == "pf":
            radio.run(100)
        masks = radio.run(2 if policy == "ns" else 20)
        result.append((masks.sinr_db[masks.scheduled, None] > THETAS).mean(axis=0))
    return np.array(result)


@pytest.mark.release
@pytest.mark.parametrize("policy", REFERENCE)
def test_rates_agree_with_the_reference(policy):
    measured = rates(policy, 400)
    assert_mean(measured, REFERENCE[policy], slack=np.hypot(measured.std(axis=0) / np.sqrt(6000), 0.0005))


@pytest.mark.parametrize(("policy", "alpha", "noise"), [("rs", 3, 0), ("pf", 3, 1e-5), ("rr", 3.8, 1e-7)])
@pytest.mark.release
def test_refined_theory_is_within_two_hundredths(policy, alpha, noise):
    measured = rates(policy, 300, alpha=alpha, noise=noise)
    gap = np.abs(measured.mean(axis=0) - theory.decoding_rate(policy, theta=THETAS, alpha=alpha, noise=noise))
    assert np.all(gap < 0.02 + 3 * measured.std(axis=0) / np.sqrt(len(measured)))
