import numpy as np
import pytest

from fedwireless import theory

AT = {"theta": 5, "K": 60, "N": 4, "C": 3, "beta": 0.2, "family": "paper"}


def test_required_rounds_are_the_printed_corollaries():
    v, z, groups, target = theory.V(**AT), theory.Z(**AT), 15, np.log(0.01 / 300)
    whole_band = theory.V(theta=5 - 10 * np.log10(4))
    expected = {
        "rs": target / np.log(1 - 0.8 / groups / (1 + v)),
        "rr": groups * target / np.log(1 - 0.8 / (1 + v)),
        "pf": target / np.log(1 - 0.8 * theory.success_probability("pf", **AT)),
        "ns": target / np.log(1 - 0.8 / (1 + z)),
        "one_shot": 60 * target / np.log(1 - 0.8 / (1 + whole_band)),
        "multi_round": 3 * target / np.log(1 - 0.8 * 3 / groups / (1 + v)),
    }
    for policy, rounds in expected.items():
        assert theory.required_rounds(policy, n=300, epsilon=0.01, **AT) == pytest.approx(rounds)
        assert theory.normalised_rounds(policy, **AT) == pytest.approx(-rounds / target)


@pytest.mark.parametrize("family", theory.FAMILIES)
@pytest.mark.parametrize("policy", theory.POLICIES)
def test_rounds_tend_to_their_limits(policy, family):
    low, high = (AT | {"theta": theta, "family": family} for theta in (-200, 1000))
    limit = theory.low_threshold_rounds(policy, **AT)
    assert theory.normalised_rounds(policy, **low) == pytest.approx(limit)
    if (policy, family) != ("pf", "paper"):
        asymptote = theory.high_threshold_rounds(policy, **high)
        assert theory.normalised_rounds(policy, **high) == pytest.approx(asymptote)


def test_low_limit_of_ns_is_positive():
    assert theory.low_threshold_rounds("ns", **AT) == pytest.approx(-1 / np.log(0.2))


def test_printed_high_limit_of_pf_overstates_its_gain():
    at = {"theta": 15, "family": "paper"}
    printed = (1 + theory.V(**at)) / 0.95 / (10 * (1 - 1 / 10) + 1 / 10)
    assert theory.high_threshold_rounds("pf", **at) == pytest.approx(printed)
    assert theory.high_threshold_rounds("rs", **at) / printed == pytest.approx(91)
    assert 2.6 < theory.normalised_rounds("rs", **at) / theory.normalised_rounds("pf", **at) < 2.7
